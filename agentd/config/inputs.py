"""Works out which inputs an agent has, and where they come from."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from datetime import tzinfo
from typing import TYPE_CHECKING

from agentd.config.definition import Definition
from agentd.query.grid import Grid
from agentd.readers.readings.input_file import InputFile

if TYPE_CHECKING:  # an agent with no file starts sooner without the readers
    from agentd.readers.readings.drift import StampWatch


@dataclass(frozen=True)
class Timing:
    """What [network] says that bears on the reading of files."""

    grid: Grid | None
    timezone: tzinfo | None
    steps: int | None


@dataclass(frozen=True)
class Readings:
    """`lengths` has every input; `hints` says, for each wanted name, that the file lacks it."""

    lengths: Mapping[str, int | None] = field(default_factory=dict)
    file: InputFile | None = None
    hints: Mapping[str, str] = field(default_factory=dict)
    stamps: "StampWatch | None" = None  # where rows pair by position


def find_readings(
    agent: Definition,
    asked: Collection[str],
    lengths: Mapping[str, int],
    timing: Timing,
    warnings: list[str],
) -> Readings:
    """`asked` are the names that neighbours may read here; `lengths` are the declared ones."""
    entry, table = agent.entry, agent.table
    for name in table.readings or ():
        agent.define(name, entry.origin("readings"))
    if table.input is None:
        return Readings({name: lengths.get(name) for name in table.readings or ()})
    from agentd.config.input_columns import readings_in_file

    return readings_in_file(agent, table.input, asked, lengths, timing, warnings)


def stamp_warnings(everyones: Iterable[Readings]) -> list[str]:
    """Where rows pair by position, of the files whose time stamps say that they should not."""
    if not (watches := [readings.stamps for readings in everyones if readings.stamps]):
        return []
    from agentd.readers.readings.drift import drift_warnings

    return list(drift_warnings(watches))
