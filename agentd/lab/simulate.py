"""A whole network in one process, with no cryptography."""

from collections.abc import Callable, Collection, Generator, Iterable, Mapping
from contextlib import ExitStack, closing
from itertools import count
from typing import NamedTuple, TypeAlias

from agentd.config.scenario import Scenario
from agentd.errors import ConfigError
from agentd.lab.rounding import RoundingWatch
from agentd.lab.run_length import refuse_live_input
from agentd.query.errors import UnanswerableError
from agentd.query.network import Value, Values
from agentd.query.question import Question
from agentd.query.step import Record, Step, answering, thinned
from agentd.query.unicode_names import spelled_as_in

# Given a step: its inputs; or why there are none; or None if there will be no more.
Readings: TypeAlias = Callable[[int], Values | str | None]
# Given a step and the agent's last record: its inputs.
Controller: TypeAlias = Callable[[int, Record | None], Values]
# Given a question and the values of the neighbours present: its result.
Answer: TypeAlias = Callable[[Question, Mapping[str, Values]], Value]


class Absence(NamedTuple):
    """An agent is away from step `first` to step `last`, both included."""

    agent: str
    first: int
    last: int


def simulate(
    scenario: Scenario,
    *,
    steps: int | None = None,
    absences: Collection[Absence] = (),
    readings: Mapping[str, Readings] | None = None,
    controllers: Mapping[str, Controller] | None = None,
    answer: Answer = Question.plain_result,
    watch: RoundingWatch | None = None,
) -> Generator[Record, None, None]:
    """The records that the daemons would write, step after step, before `record` thins them.

    `readings` and `controllers` feed agents that take live input, and stand in for any input file.
    With no number of steps, the run lasts while some agent has readings, or else for ever.
    Raises ConfigError at once, and RunError at the step where an update fails.
    """
    readings, controllers = readings or {}, controllers or {}
    absences = [a._replace(agent=spelled_as_in(scenario.programs, a.agent)) for a in absences]
    for name in (*(absence.agent for absence in absences), *readings):
        if name not in scenario.programs:
            raise ConfigError(f"{scenario.path} has no agent {name!r}. Name one of its agents")
    refuse_live_input(scenario, supplied={*readings, *controllers})
    steps = scenario.steps if steps is None else steps
    return _run(scenario, steps, absences, readings, controllers, _Arithmetic(answer, watch))


class _Arithmetic(NamedTuple):
    answer: Answer
    watch: RoundingWatch | None


def _run(
    scenario: Scenario,
    steps: int | None,
    absences: Collection[Absence],
    supplied: Mapping[str, Readings],
    controllers: Mapping[str, Controller],
    arithmetic: _Arithmetic,
) -> Generator[Record, None, None]:
    programs = scenario.programs
    states = {name: program.source.state for name, program in programs.items()}
    last_records: dict[str, Record] = {}
    with ExitStack() as stack:
        feeds = dict(supplied)
        for name, file in scenario.inputs.items():
            if name not in feeds and name not in controllers:
                feeds[name] = stack.enter_context(closing(file.open())).readings
        for number in count() if steps is None else range(steps):
            rows = {name: feeds[name](number) if name in feeds else {} for name in states}
            states = {name: state for name, state in states.items() if rows[name] is not None}
            if not states or (steps is None and feeds and feeds.keys().isdisjoint(states)):
                return
            away = {agent for agent, first, last in absences if first <= number <= last}
            for name, controller in controllers.items():
                if name not in away:
                    rows[name] = controller(number, last_records.get(name))
            taking = [
                Step(programs[name], number, states[name], row)
                for name, row in rows.items()
                if row is not None and name not in away
            ]
            for record in _take_together(taking, arithmetic):
                name = record.agent
                states[name] = record.state
                last_records[name] = thinned(record, programs[name].source.record)
                yield record


def _take_together(steps: Collection[Step], arithmetic: _Arithmetic) -> Iterable[Record]:
    for phase in count():
        unfinished = [step for step in steps if step.record is None]
        if not unfinished:
            break
        offers = {step.program.name: step.offered(phase) for step in steps}
        for step in unfinished:
            heard = ((name, offers.get(name)) for name in step.program.neighbors)
            present = {name: values for name, values in heard if values is not None}
            _take_phase(step, present, arithmetic)
    return [step.record for step in steps if step.record is not None]


def _take_phase(step: Step, present: Mapping[str, Values], arithmetic: _Arithmetic) -> None:
    if step.excuse is not None:
        return step.skip(step.excuse, present)
    answers = []
    try:
        for question in step.questions(present):
            with answering(question.query):
                answers.append((question, arithmetic.answer(question, present)))
    except UnanswerableError as error:
        return step.skip(str(error), present)
    if arithmetic.watch:
        arithmetic.watch.look(step, answers, present)
    step.finish_phase(answers, present)
