"""Runs a whole scenario from a script or a notebook."""

import warnings
from collections.abc import Callable, Collection, Iterable, Mapping, Set
from functools import partial
from os import PathLike
from pathlib import Path
from typing import SupportsIndex, TypeAlias

from agentd.advice.warnings import warnings_for
from agentd.api.arguments import step_count, whole_number
from agentd.config.scenario import Scenario, load_scenario
from agentd.errors import ConfigError
from agentd.lab import simulate as simulator
from agentd.lab.rounding import RoundingWatch, rounded_result
from agentd.lab.run_length import steps_of_each
from agentd.lab.up import run_network
from agentd.query.network import Values
from agentd.query.step import Record, thinned
from agentd.query.unicode_names import spelled_as_in
from agentd.readers.readings.live import to_readings

# For each agent and each of its inputs, one value for each step.
Series: TypeAlias = Mapping[str, Mapping[str, Iterable[object]]]
# For each agent, a function from a step and the agent's last record to its readings.
Controllers: TypeAlias = Mapping[str, Callable[[int, Record | None], Mapping[str, object]]]
Records: TypeAlias = dict[str, list[Record]]


def simulate(
    scenario: str | PathLike[str],
    *,
    steps: SupportsIndex | None = None,
    readings: Series | None = None,
    absent: Iterable[tuple[str | int, SupportsIndex, SupportsIndex]] = (),
    controllers: Controllers | None = None,
    rounded: bool = False,
) -> Records:
    """Each agent's records, from plain arithmetic; or, if `rounded`, with the daemons' rounding.

    `absent` holds outages: an agent, and the first and last step that it misses.
    """
    loaded, rows, count = _prepare(scenario, steps, readings)
    checked = _controllers(loaded, controllers, rows)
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
    watch = RoundingWatch()
    take = partial(
        simulator.simulate,
        loaded,
        steps=count,
        absences=absences,
        readings=feeds,
        controllers=checked,
    )
    try:
        for record in take(answer=rounded_result) if rounded else take(watch=watch):
            names = loaded.programs[record.agent].source.record
            records[record.agent].append(thinned(record, names))
    finally:
        for warning in watch.warnings():
            warnings.warn(warning, stacklevel=2)
    return records


def run(
    scenario: str | PathLike[str],
    *,
    steps: SupportsIndex | None = None,
    readings: Series | None = None,
    controllers: Controllers | None = None,
) -> Records:
    """Each agent's records, from the private protocol with one process for each agent."""
    loaded, rows, count = _prepare(scenario, steps, readings)
    records: Records = {name: [] for name in loaded.programs}
    run_network(
        loaded,
        lambda record: records[record.agent].append(record),
        steps=count,
        readings=rows,
        controllers=_controllers(loaded, controllers, rows),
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


def _controllers(
    scenario: Scenario, given: Controllers | None, fed: Collection[str]
) -> dict[str, simulator.Controller]:
    if not isinstance(given, Mapping | None) or not all(map(callable, (given or {}).values())):
        raise ConfigError('give controllers by agent, as in {"a": f}, where f takes step, record')
    functions = {spelled_as_in(scenario.programs, str(n)): f for n, f in (given or {}).items()}
    for name in functions:
        if name not in scenario.programs:
            problem = f"{scenario.path} has no agent {name!r}. Name one of its agents"
        elif name in fed:
            problem = f"agent {name} has readings too. Give it one or the other"
        elif not scenario.programs[name].source.inputs:
            problem = f'agent {name} has no inputs. Name them in its table: readings = ["x"]'
        else:
            continue
        raise ConfigError(f"controllers: {problem}")

    def readings(name: str, step: int, record: Record | None) -> Values:
        found, inputs = functions[name](step, record), scenario.programs[name].source.inputs
        if not isinstance(found, Mapping):
            raise ConfigError(
                f"controllers[{name!r}] returned {type(found).__name__} at step {step}. Return a "
                f"dict with the agent's inputs: {', '.join(inputs)}"
            )
        # To leave an input out sits the step out, but another name in its place is a slip.
        strays = [repr(key) for key in found if key not in inputs]
        if strays and (lacking := [each for each in inputs if each not in found]):
            warnings.warn(
                f"controllers[{name!r}] returned {strays[0]}, which is no input, and not "
                f"{lacking[0]}, so the agent sits such steps out. Correct the name",
                stacklevel=1,
            )
        return to_readings(found, inputs)

    return {name: partial(readings, name) for name in functions}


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
