"""Runs a whole scenario from a script or a notebook."""

import warnings
from collections.abc import Iterable, Mapping, Set
from os import PathLike
from pathlib import Path
from typing import SupportsIndex, TypeAlias

from agentd.advice.warnings import warnings_for
from agentd.api.arguments import step_count, whole_number
from agentd.config.scenario import Scenario, load_scenario
from agentd.errors import ConfigError
from agentd.lab import simulate as simulator
from agentd.lab.run_length import steps_of_each
from agentd.lab.up import run_network
from agentd.query.network import Values
from agentd.query.spelling import spelled_as_in
from agentd.query.step import Record
from agentd.readers.readings.live import to_readings

# For each agent and each of its inputs, one value for each step.
Series: TypeAlias = Mapping[str, Mapping[str, Iterable[object]]]
Records: TypeAlias = dict[str, list[Record]]


def simulate(
    scenario: str | PathLike[str],
    *,
    steps: SupportsIndex | None = None,
    readings: Series | None = None,
    absent: Iterable[tuple[str | int, SupportsIndex, SupportsIndex]] = (),
) -> Records:
    """Each agent's records, from plain arithmetic.

    `absent` holds outages: an agent, and the first and last step that it misses.
    """
    loaded, rows, count = _prepare(scenario, steps, readings)
    absences = []
    for absence in absent:
        if not isinstance(absence, tuple | list) or len(absence) != 3:
            raise ConfigError('absent takes a list of outages, as in absent=[("a", 10, 20)]')
        agent, first, last = absence
        start = whole_number("an absence's first step", first, 0)
        end = whole_number("an absence's last step", last, start)
        absences.append(simulator.Absence(str(agent), start, end))
    feeds = {name: dict(enumerate(series)).get for name, series in rows.items()}
    records: Records = {name: [] for name in loaded.programs}
    for record in simulator.simulate(loaded, steps=count, absences=absences, readings=feeds):
        records[record.agent].append(record)
    return records


def run(
    scenario: str | PathLike[str],
    *,
    steps: SupportsIndex | None = None,
    readings: Series | None = None,
) -> Records:
    """Each agent's records, from the private protocol with one process for each agent."""
    loaded, rows, count = _prepare(scenario, steps, readings)
    records: Records = {name: [] for name in loaded.programs}
    run_network(
        loaded, lambda record: records[record.agent].append(record), steps=count, readings=rows
    )
    return records


def _prepare(
    path: str | PathLike[str], steps: SupportsIndex | None, readings: Series | None
) -> tuple[Scenario, dict[str, list[Values]], int]:
    if not isinstance(readings, Mapping | None):
        raise ConfigError('give readings by agent and name, as in {"a": {"load": [1.5, 2]}}')
    scenario = load_scenario(Path(path))
    for warning in warnings_for(scenario):
        warnings.warn(warning, stacklevel=3)
    series = {spelled_as_in(scenario.programs, str(n)): s for n, s in (readings or {}).items()}
    rows = {name: _rows(scenario, name, given) for name, given in series.items()}
    count = step_count(steps) or scenario.steps
    if count is None:
        in_files = steps_of_each(scenario) or {}
        lengths = [
            *map(len, rows.values()),
            *(in_files[n] for n in scenario.inputs if n not in rows),
        ]
        if not lengths:
            raise ConfigError(f"{scenario.path}: network.steps is not set. Set it, or pass steps=")
        count = max(lengths)
    return scenario, rows, count


def _in_order(series: Iterable[object]) -> list[object]:
    # Going through a mapping would give its keys, and a set has no order.
    if isinstance(series, Mapping | Set | str | bytes):
        raise TypeError
    return list(series)


def _rows(scenario: Scenario, agent: str, given: Mapping[str, Iterable[object]]) -> list[Values]:
    if agent not in scenario.programs:
        raise ConfigError(
            f"readings: {scenario.path} has no agent {agent!r}. Name one of its agents"
        )
    names = scenario.programs[agent].source.inputs
    try:
        columns = [_in_order(given[name]) for name in names]
    except (KeyError, TypeError, IndexError):
        columns = []
    if len({len(column) for column in columns}) != 1:
        raise ConfigError(
            f"readings[{agent!r}] must have a sequence, all of one length, for each input of that "
            f"agent. Its inputs are: {', '.join(names) or 'none'}"
        )
    return [
        to_readings(dict(zip(names, row, strict=True)), names) for row in zip(*columns, strict=True)
    ]
