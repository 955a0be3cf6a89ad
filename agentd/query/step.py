"""One agent's way through one step. The daemon and the simulator share it."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from itertools import filterfalse
from typing import Any, Literal

from agentd.errors import RunError
from agentd.query.arithmetic import exact
from agentd.query.arithmetic.evaluation import Reader, evaluate, pick
from agentd.query.arithmetic.intervals import Interval
from agentd.query.consent.checks import OneRoster
from agentd.query.errors import NotANumberError, UnanswerableError
from agentd.query.grid import time_text
from agentd.query.limits import MAX_PHASES
from agentd.query.network import Value, Values, length_of
from agentd.query.program import Program, Query, Update
from agentd.query.question import Question

RECORD_FORMAT = 1


@dataclass(frozen=True)
class Record:
    """What one agent did at one step. A list value is a tuple here, and an array in JSON."""

    step: int
    agent: str
    status: Literal["ok", "skipped"]
    results: Values
    state: Values
    absent: tuple[str, ...]
    reason: str | None = None
    # Only where the phases of one step differ in who was absent.
    absent_by_phase: tuple[tuple[str, ...], ...] = ()
    time: datetime | None = None  # in UTC, where the network has a `start`
    set: Values = field(default_factory=dict)  # by `agentd set`, as the step began
    omitted: tuple[str, ...] = ()  # the states and results that the `record` key leaves out

    def to_json(self) -> dict[str, Any]:
        return {
            "step": self.step,
            **({} if self.time is None else {"time": time_text(self.time)}),
            "agent": self.agent,
            "status": self.status,
            **({} if self.reason is None else {"reason": self.reason}),
            **({"set": _listed(self.set)} if self.set else {}),
            "results": _listed(self.results),
            "state": _listed(self.state),
            **({"omitted": list(self.omitted)} if self.omitted else {}),
            "absent": list(self.absent),
            **(
                {"absent_by_phase": [list(names) for names in self.absent_by_phase]}
                if self.absent_by_phase
                else {}
            ),
            "format": RECORD_FORMAT,
        }


def thinned(record: Record, names: Collection[str] | None) -> Record:
    """With only these states and results; or, for None, with all."""
    if names is None:
        return record

    def kept(values: Values) -> Values:
        return {name: value for name, value in values.items() if name in names}

    others = (name for name in (*record.results, *record.state) if name not in names)
    return replace(
        record,
        results=kept(record.results),
        state=kept(record.state),
        omitted=(*record.omitted, *others),
    )


class Step:
    """Call `questions` and then `finish_phase` until there is a `record`, or `skip` at any point.

    `readings` is the step's inputs, or a sentence on why there are none.
    """

    def __init__(self, program: Program, number: int, state: Values, readings: Values | str):
        self.program = program
        self.number = number
        self.phase = 0
        self.record: Record | None = None
        self._start_state = self._state = state
        given = {} if isinstance(readings, str) else readings
        # Any other name would reach neighbours unchecked, perhaps in the place of a state.
        self._readings = {name: given[name] for name in program.source.inputs if name in given}
        # Why the agent sits this step out, if it does.
        self.excuse = readings if isinstance(readings, str) else self._check_readings()
        self._results: dict[str, Value] = {}
        self._result_bounds: dict[str, Interval] = {}
        self._absent: list[tuple[str, ...]] = []
        self._rosters = OneRoster()
        # Those that were absent from a total. Owners would refuse a later one that has them.
        self.left_out: frozenset[str] = frozenset()
        self._offered = [{**state, **self._readings}]
        # For its neighbours, the agent is absent from this phase on.
        self.absent_from = MAX_PHASES if self.excuse is None else 0

    def offered(self, phase: int) -> Values | None:
        """The values that neighbours read in `phase`; None until they are known, or if absent."""
        if phase >= self.absent_from:
            return None
        if phase < len(self._offered):
            return self._offered[phase]
        return None if self.record is None else self._offered[-1]

    def questions(self, present: Iterable[str]) -> list[Question]:
        """This phase's queries. Raises UnanswerableError if one has no answer."""
        names = tuple(sorted(present))
        questions = []
        for query in self.program.phases[self.phase].queries:
            with answering(query):
                plan = query.plan(names, self._result_bounds)
                for total in plan.totals:
                    if objection := self._rosters.objection(total):
                        raise UnanswerableError(objection.text)
                questions.append(Question(query, plan, names, self._reader({})))
        return questions

    def finish_phase(
        self, answers: Iterable[tuple[Question, Value]], present: Iterable[str]
    ) -> None:
        """Runs the phase's updates. Raises RunError if one leaves its bounds."""
        names, answers = tuple(sorted(present)), list(answers)
        self._state = {**self._state, **self.updated(answers, names)}
        for question, value in answers:
            self._results[question.query.name] = value
            self._result_bounds[question.query.name] = question.plan.accuracy.bounds
            for total in question.plan.totals:
                self._rosters.add(total)
                self.left_out |= total.admitted.difference(names)
        self._leave_phase(names)
        if self.phase == len(self.program.phases):
            self._close(None)

    def updated(self, answers: Iterable[tuple[Question, Value]], present: Iterable[str]) -> Values:
        """What the phase's updates would give with these answers. It changes nothing."""
        names = tuple(sorted(present))
        read = self._reader({question.query.name: value for question, value in answers})
        updates = self.program.phases[self.phase].updates
        return {update.name: self._next_value(update, names, read) for update in updates}

    def skip(self, reason: str, present: Iterable[str]) -> None:
        """Ends the step with the state as it was at the step's start."""
        self._state, self._results = self._start_state, {}
        self._leave_phase(tuple(present))
        # Later phases would read a state that this phase should have updated.
        self.absent_from = min(self.absent_from, self.phase)
        self._close(reason)

    def _leave_phase(self, present: tuple[str, ...]) -> None:
        self._absent.append(tuple(filterfalse(set(present).__contains__, self.program.neighbors)))
        self._offered.append({**self._state, **self._readings})
        self.phase += 1

    def _close(self, reason: str | None) -> None:
        self.record = Record(
            step=self.number,
            agent=self.program.name,
            status="ok" if reason is None else "skipped",
            results=self._results,
            state=self._state,
            absent=tuple(sorted(set().union(*self._absent))),
            reason=reason,
            absent_by_phase=tuple(self._absent) if len(set(self._absent)) > 1 else (),
            time=self.program.network.time_of(self.number),
        )

    def _check_readings(self) -> str | None:
        for name, length in self.program.source.inputs.items():
            if name not in self._readings:
                return f"input {name} is empty"
            if length_of(self._readings[name]) != length:
                return f"input {name} should be " + (
                    f"a list of {length}" if length else "a number"
                )
            if problem := self.program.out_of_bounds(name, self._readings[name]):
                return f"input {problem}"
        return None

    def _reader(self, fresh: Values) -> Reader:
        values = {**self._readings, **self._state, **self._results, **fresh, "step": self.number}
        return lambda leaf: self.program.param(leaf) if leaf.kind == "param" else pick(values, leaf)

    def _next_value(self, update: Update, present: tuple[str, ...], read: Reader) -> Value:
        where = f"agent {self.program.name}, step {self.number}: update.{update.name}"
        try:
            numbers = evaluate(update.tape(present), read)
            elements = tuple(map(exact.to_float, numbers))
        except NotANumberError as error:
            raise RunError(
                f"{where} is not a number: {error}. Guard it with max(...) or clip(...)"
            ) from None
        value = elements if isinstance(self._state[update.name], tuple) else elements[0]
        if problem := self.program.out_of_bounds(update.name, value):
            raise RunError(f"{where}: {problem}. Widen the bounds, or clip(...) the update")
        return value


class answering:
    """Names the query in the reason for a skipped step."""

    def __init__(self, query: Query) -> None:
        self._query = query

    def __enter__(self) -> None:
        pass

    def __exit__(self, _kind: object, error: BaseException | None, _trace: object) -> None:
        if isinstance(error, (UnanswerableError, NotANumberError)):
            raise UnanswerableError(f"query {self._query.name}: {error}") from None


def _listed(values: Values) -> Mapping[str, float | list[float]]:
    return {name: list(v) if isinstance(v, tuple) else v for name, v in values.items()}
