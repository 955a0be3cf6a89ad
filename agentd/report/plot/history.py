"""A run's records, read back as series over steps."""

from array import array
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import Literal, NamedTuple

from agentd.config.file_names import AGENT_FILE
from agentd.query.limits import MAX_SHORT_LENGTH
from agentd.query.network import Value
from agentd.query.step import Record
from agentd.readers.agent_names import in_natural_order
from agentd.readers.place import Place
from agentd.runtime.disk.records import RECORDS_FILE, read_with_parts


class Quantity(NamedTuple):
    kind: Literal["state", "result"]
    name: str


@dataclass
class Series:
    """One number of one agent, at the steps that have it."""

    steps: "array[float]" = field(default_factory=lambda: array("d"))
    values: "array[float]" = field(default_factory=lambda: array("d"))


class AgentHistory:
    def __init__(self) -> None:
        # By quantity, then by position in the list; None stands for a value that is no list.
        self.series: dict[Quantity, dict[int | None, Series]] = {}
        self.recorded: list[range] = []
        self.skipped: list[range] = []
        self.missed: list[range] = []

    def add(self, record: Record) -> None:
        _extend(self.recorded, record.step)
        if record.status == "skipped":
            _extend(self.skipped, record.step)
        values = [(Quantity("state", name), value) for name, value in record.state.items()]
        values += [(Quantity("result", name), value) for name, value in record.results.items()]
        for quantity, value in values:
            elements = self.series.setdefault(quantity, defaultdict(Series))
            for position, number in _drawn(value):
                elements[position].steps.append(record.step)
                elements[position].values.append(number)


@dataclass(frozen=True)
class History:
    agents: dict[str, AgentHistory]
    steps: range
    times: dict[int, datetime]  # of the first and the last step, if steps have times

    @property
    def quantities(self) -> list[Quantity]:
        """States first, each kind in the order of the records."""
        found = dict.fromkeys(q for agent in self.agents.values() for q in agent.series)
        return sorted(found, key=lambda quantity: quantity.kind != "state")


def read_history(path: Path) -> History:
    """`path` holds records as `up` writes them, or agents' folders, or is one such folder."""
    agents: defaultdict[str, AgentHistory] = defaultdict(AgentHistory)
    last_absence: dict[str, int] = {}
    silent = []
    times: list[tuple[int, datetime | None]] = []  # of each file's first and last record
    for name, file in _record_files(path):
        record = None
        for record in _records_in(file):
            agent = agents[record.agent]
            if agent.recorded and record.step < agent.recorded[-1].stop:
                raise Place(file).error(
                    f"step {record.step} of agent {record.agent} comes again, or out of order. "
                    "Keep each run's records in a folder of their own"
                )
            if not agent.recorded:
                times.append((record.step, record.time))
            agent.add(record)
            for absent in record.absent:
                last_absence[absent] = max(record.step, last_absence.get(absent, 0))
        if record is None:
            silent.append(name)
        else:
            times.append((record.step, record.time))
    if not agents:
        raise Place(path).error(
            "there are no records here that you may read. Give the --out folder of up or "
            "simulate, or the folder of agents that have run"
        )
    start = min(agent.recorded[0].start for agent in agents.values())
    steps = range(start, max(agent.recorded[-1].stop for agent in agents.values()))
    everyone = {name: agents[name] for name in in_natural_order({*agents, *silent})}
    for name, agent in everyone.items():
        # Agents stop a few steps apart, so the end counts as missed only if a neighbour says so.
        end = last_absence.get(name, -1) + 1 if agent.recorded else steps.stop
        spans = [range(start, start), *agent.recorded, range(end, end)]
        agent.missed = [gap for a, b in pairwise(spans) if (gap := range(a.stop, b.start))]
    return History(everyone, steps, _end_times(path, times))


def _end_times(path: Path, times: list[tuple[int, datetime | None]]) -> dict[int, datetime]:
    known = [(step, time) for step, time in times if time is not None]
    if not known:
        return {}
    (first, begin), (last, end) = min(known), max(known)
    period = (end - begin) / max(1, last - first)
    if (last > first and end <= begin) or any(
        time != begin + (step - first) * period for step, time in times
    ):
        raise Place(path).error(
            "these records disagree on the times of steps. Keep each run's in a folder of their own"
        )
    return {first: begin, last: end}


def _record_files(path: Path) -> list[tuple[str, Path]]:
    """Each with the name that its agent has, going by the path."""
    if any(path.glob(AGENT_FILE)):
        return [(path.name, path / RECORDS_FILE)]
    folders = {f.parent for name in (AGENT_FILE, RECORDS_FILE) for f in path.glob(f"*/{name}")}
    files = [(file.stem, file) for file in sorted(path.glob("*.jsonl"))]
    return files or [(folder.name, folder / RECORDS_FILE) for folder in sorted(folders)]


def _records_in(file: Path) -> Iterable[Record]:
    try:
        yield from read_with_parts(file)
    except OSError as error:
        raise Place(file).error(
            f"cannot read the records ({error.strerror}). Plot as the user that wrote them"
        ) from None


def _drawn(value: Value) -> Iterable[tuple[int | None, float]]:
    """Of a long list, only the first, the middle and the last element."""
    if not isinstance(value, tuple):
        return [(None, value)]
    if len(value) <= MAX_SHORT_LENGTH:
        return enumerate(value)
    return [(position, value[position]) for position in (0, len(value) // 2, len(value) - 1)]


def _extend(spans: list[range], step: int) -> None:
    if spans and spans[-1].stop == step:
        spans[-1] = range(spans[-1].start, step + 1)
    else:
        spans.append(range(step, step + 1))
