"""The run under audit, and the same run with other private values, both by the real simulator."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import closing
from copy import copy
from dataclasses import replace
from functools import partial
from math import inf
from random import Random
from typing import NamedTuple, TypeAlias

from agentd.audit.stage1_run.deliveries import Answers, answer_into
from agentd.config.scenario import Scenario
from agentd.lab.simulate import simulate
from agentd.query.arithmetic.exact import to_float
from agentd.query.network import Value, Values, Variable, elements_of
from agentd.query.program import Program
from agentd.query.step import Step

Readings: TypeAlias = Values | str | None


class Secret(NamedTuple):
    """One private number: of a state at the start, or of the input read at step `reading`.

    A steady input has one number for all steps, and so no `reading`.
    """

    agent: str
    name: str
    element: int | None
    reading: int | None


def ends_of(variable: Variable) -> tuple[float, float]:
    if variable.bounds is None:
        return -inf, inf
    return to_float(variable.bounds.low), to_float(variable.bounds.high)


class SimulatedStep(NamedTuple):
    """One step of a run. `conduct` has each agent's status, and whom it missed in each phase."""

    conduct: dict[str, tuple[object, ...]]
    answers: Answers


class Replay:
    """The inputs named in `steady` keep their first usable reading."""

    def __init__(self, scenario: Scenario, steps: int, steady: Collection[str] = ()) -> None:
        self.steady = steady
        self.scenario = scenario
        self.steps = steps
        self.rows = {
            name: list(_held(program, self._rows(name), steady))
            for name, program in scenario.programs.items()
            if program.source.inputs or name in scenario.inputs
        }
        self._largest: defaultdict[tuple[str, tuple[float, float]], float] = defaultdict(float)
        for agent, program in scenario.programs.items():
            for values in (program.source.state, *self.rows.get(agent, ())):
                for name, value in values.items() if isinstance(values, Mapping) else ():
                    if not program.out_of_bounds(name, value):
                        key = name, ends_of(program.variables[name])
                        self._largest[key] = max(self._largest[key], *map(abs, elements_of(value)))

    def scale(self, agent: str, name: str) -> float:
        """What closeness and moves are measured against.

        That is the width of the bounds. Where these are loose or missing, it is the largest such
        value that any agent has, or 1 if that is more.
        """
        low, high = ends = ends_of(self.scenario.programs[agent].variables[name])
        return min(high - low, max(self._largest[name, ends], 1))

    def fine_scale(self, agent: str, name: str, later: float = 0) -> float:
        """The scale for `exposed`: to know 0.0003 to within 0.001 is not to know it.

        `later` is the largest that such a state becomes.
        """
        ends = ends_of(self.scenario.programs[agent].variables[name])
        return min(self.scale(agent, name), max(self._largest[name, ends], later) or 1)

    def run(self, changes: Mapping[Secret, float]) -> list[SimulatedStep]:
        """With rounded coefficients. Raises RunError where a state leaves its bounds."""
        answers: Answers = {}
        programs = dict(self.scenario.programs)
        rows = dict(self.rows)
        for agent, values in self.second_set(changes).items():
            program = programs[agent] = copy(programs[agent])
            program.source = replace(program.source, state=values[0])
            if agent in rows:
                rows[agent] = values[1]
        records = simulate(
            replace(self.scenario, programs=programs),
            steps=self.steps,
            readings={agent: its_rows.__getitem__ for agent, its_rows in rows.items()},
            answer=partial(answer_into, answers),
        )
        simulated_steps = [SimulatedStep({}, {}) for _ in range(self.steps)]
        for record in records:
            # All of a step's answers are in before its first record comes.
            simulated = simulated_steps[record.step]
            simulated.answers.update(answers)
            answers.clear()
            simulated.conduct[record.agent] = record.status, record.absent, record.absent_by_phase
        return simulated_steps

    def second_set(
        self, changes: Mapping[Secret, float]
    ) -> dict[str, tuple[Values, list[Readings]]]:
        """The state at the start and the readings of each agent that has a change."""
        states: dict[str, Values] = {}
        rows: dict[str, list[Readings]] = {}
        for secret, number in changes.items():
            agent = secret.agent
            if agent not in states:
                states[agent] = self.scenario.programs[agent].source.state
                rows[agent] = list(self.rows.get(agent, ()))
            if secret.name in states[agent]:
                states[agent] = _with(states[agent], secret, number)
                continue
            program = self.scenario.programs[agent]
            for step in range(self.steps) if secret.reading is None else [secret.reading]:
                row = self.rows[agent][step]
                if isinstance(row, Mapping) and is_usable(program, row):
                    changed = rows[agent][step]
                    assert isinstance(changed, Mapping), "it differs from `row` only in numbers"
                    rows[agent][step] = _with(changed, secret, number)
        return {agent: (states[agent], rows[agent]) for agent in states}

    def _rows(self, agent: str) -> Iterator[Readings]:
        if agent in self.scenario.inputs:
            with closing(self.scenario.inputs[agent].open()) as reader:
                yield from map(reader.readings, range(self.steps))
            return
        program = self.scenario.programs[agent]
        # Stand-ins for live readings are no secret, and must be the same in every audit.
        random = Random(agent)
        for _ in range(self.steps):
            yield {n: _stand_in(program.variables[n], random) for n in program.source.inputs}


def is_usable(program: Program, row: Values) -> bool:
    """Whether the agent takes a step with these readings, rather than sit it out."""
    return Step(program, 0, {}, row).excuse is None


def _held(
    program: Program, rows: Iterable[Readings], steady: Collection[str]
) -> Iterator[Readings]:
    first: dict[str, Value] = {}
    for row in rows:
        if steady and isinstance(row, Mapping) and is_usable(program, row):
            first = first or {name: value for name, value in row.items() if name in steady}
            yield {**row, **first}
        else:
            yield row


def _stand_in(variable: Variable, random: Random) -> Value:
    low, high = (0.0, 1.0) if variable.bounds is None else ends_of(variable)
    numbers = [low + (high - low) * random.uniform(0.2, 0.8) for _ in range(variable.length or 1)]
    return tuple(numbers) if variable.length else numbers[0]


def _with(values: Values, secret: Secret, number: float) -> Values:
    if secret.element is None:
        return {**values, secret.name: number}
    elements = list(elements_of(values[secret.name]))
    elements[secret.element] = number
    return {**values, secret.name: tuple(elements)}
