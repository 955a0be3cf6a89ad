"""Takes the network through its steps, as the simulator does, with forms in place of numbers."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import NamedTuple, TypeAlias

from agentd.audit.stage1_run.nonlinear_functions import ROUNDING
from agentd.audit.stage1_run.replay import Course, Moment, Secret, ends_of
from agentd.audit.stage1_run.symbolic_arithmetic import Form, Ledger, Node, added, constant, single
from agentd.query.errors import UnanswerableError
from agentd.query.exact import Exact
from agentd.query.intervals import Interval
from agentd.query.network import Values, elements_of
from agentd.query.nodes import Reference, Tape
from agentd.query.plan import Plan
from agentd.query.program import Program
from agentd.query.shape import Entries
from agentd.query.step import Step

Forms: TypeAlias = dict[str, list[Form]]

# The share of a result's terms by which doubles may drift from the simulator's exact arithmetic.
_DRIFT = 1e-9


class Told(NamedTuple):
    """What a querier learns: the neighbours' part of a result or, with `partner` (D), a factor."""

    querier: str
    step: int
    query: str
    element: int
    form: Form
    noise: float  # how far a real run's number may lie from the exact one
    partner: str | None


class _Part(NamedTuple):
    form: Form
    magnitude: float  # in the run under audit
    reach: float  # in any run that the querier cannot rule out beforehand
    error: float  # in any such run


class _DepartureError(Exception):
    """The trace is no longer the run that the simulator took."""


@dataclass
class _Turn:
    """One agent's step in progress."""

    program: Program
    start: Forms
    state: Forms
    readings: Forms
    results: Forms = field(default_factory=dict)
    result_bounds: dict[str, Interval] = field(default_factory=dict)
    skipped: bool = False


class Trace:
    """`partners` are the agents that may be D for a querier in the same coalition.

    It ends before the first step at which it differs from `truth`, after `steps` steps.
    """

    def __init__(self, course: Course, truth: Sequence[Moment], partners: Sequence[str]) -> None:
        self.course = course
        self.ledger = Ledger()
        self.secrets: dict[int, Secret] = {}
        self.told: list[Told] = []
        self._partners = partners
        self._unit = 2.0**-course.scenario.network.precision
        self._largest: dict[tuple[str, str, int], float] = {}
        self._tapes: dict[Plan, Tape] = {}
        programs = course.scenario.programs
        states = {name: self._leaves(p, p.source.state, None) for name, p in programs.items()}
        self.steps = 0
        for step, moment in enumerate(truth):
            self._step, self._answers, turns = step, dict(moment.answers), {}
            for name, program in programs.items():
                row = course.rows[name][step] if name in course.rows else {}
                if isinstance(row, Mapping) and Step(program, 0, {}, row).excuse is None:
                    readings = self._leaves(program, row, step)
                    turns[name] = _Turn(program, states[name], states[name], readings)
            try:
                self._take_together(turns)
            except _DepartureError:
                self.told = [told for told in self.told if told.step < step]
                break
            self.steps += 1
            states.update({name: turn.state for name, turn in turns.items()})

    def _leaves(self, program: Program, values: Values, reading: int | None) -> Forms:
        forms: Forms = {}
        for name, value in values.items():
            ends = ends_of(program.variables[name])
            for index, number in enumerate(elements_of(value)):
                node = self.ledger.append(Node("leaf", number, *ends, owner=program.name))
                element = index if isinstance(value, tuple) else None
                self.secrets[node] = Secret(program.name, name, element, reading)
                forms.setdefault(name, []).append(single(node))
        return forms

    def _take_together(self, turns: Mapping[str, _Turn]) -> None:
        for phase in range(max((len(turn.program.phases) for turn in turns.values()), default=0)):
            offers = {n: {**t.state, **t.readings} for n, t in turns.items() if not t.skipped}
            for turn in turns.values():
                if not turn.skipped and phase < len(turn.program.phases):
                    self._take_phase(turn, phase, offers)
        if self._answers:
            raise _DepartureError

    def _take_phase(self, turn: _Turn, number: int, offers: Mapping[str, Forms]) -> None:
        program, phase = turn.program, turn.program.phases[number]
        present = tuple(name for name in program.neighbors if name in offers)
        try:
            plans = {q.name: q.plan(present, turn.result_bounds) for q in phase.queries}
        except UnanswerableError:
            turn.state, turn.skipped = turn.start, True
            return
        for name, plan in plans.items():
            turn.results[name] = self._ask(turn, name, plan, offers)
            turn.result_bounds[name] = plan.accuracy.bounds
        read, state = self._reader(turn), dict(turn.state)
        for update in phase.updates:
            forms = update.tape(present).run(self.ledger.operations, read)
            state[update.name] = [self._store(program, update.name, form) for form in forms]
        turn.state = state

    def _reader(self, turn: _Turn) -> Callable[[Reference], Form]:
        values = {**turn.readings, **turn.state, **turn.results, "step": [constant(self._step)]}
        return lambda leaf: (
            constant(turn.program.param(leaf))
            if leaf.kind == "param"
            else values[leaf.name][leaf.element or 0]
        )

    def _store(self, program: Program, name: str, form: Form) -> Form:
        if not form.terms:
            return constant(float(form.constant))
        node = self.ledger.linear(form, ROUNDING * self.ledger.magnitude(form))
        node.owner = program.name
        low, high = node.bounds = ends_of(program.variables[name])
        node.low, node.high = max(node.low, low), min(node.high, high)
        return single(self.ledger.append(node))

    def _ask(self, turn: _Turn, query: str, plan: Plan, offers: Mapping[str, Forms]) -> list[Form]:
        ledger, querier = self.ledger, turn.program.name
        answer = self._answers.pop((querier, query), None)
        if answer is None or answer.roster != plan.roster:
            raise _DepartureError
        if plan not in self._tapes:
            self._tapes[plan] = _tape_of(plan)
        numbers = iter(self._tapes[plan].run(ledger.operations, self._reader(turn)))
        features = {}
        for (agent, index), feature in plan.sizes.features.items():
            [form] = feature.tape.run(ledger.operations, _picker(offers[agent]))
            features[agent, index] = self._feature(form, float(feature.bounds.magnitude))
        coefficients = [
            self._coefficient(querier, next(numbers), value)
            for value in answer.numbers.coefficients
        ]

        def part(agent: str, entries: Entries) -> _Part:
            return _sum([self._product([coefficients[c], features[agent, f]]) for f, c in entries])

        results = []
        for index, element in enumerate(plan.shape.elements):
            own = next(numbers)
            # The dither and the last rounding: see `accuracy`.
            parts = [_Part(constant(0), 0, 0, 0.76 * self._unit)]
            parts += [part(*item) for item in element.sums.items()]
            for term, weight in zip(element.products, answer.numbers.weights[index], strict=True):
                factors = [part(*item) for item in term.items()]
                factors.append(self._coefficient(querier, next(numbers), weight))
                parts.append(self._product(factors))
                if querier in self._partners and plan.distinguished in self._partners:
                    for factor in factors[:-1]:
                        self._tell(querier, query, index, factor, plan.distinguished)
            total = _sum(parts)
            told = self._tell(querier, query, index, total, None)
            drift = self._drift(told, total.magnitude, answer.parts[index])
            form = added(own, told.form)
            if form.terms:
                noise = told.noise + ROUNDING * ledger.magnitude(own)
                weights = (term.weight for term in plan.forms[index].products)
                if any(plan.shape.varies) or any(weight.varies for weight in weights):
                    # Only the querier knows how large its coefficients are.
                    noise = max(noise, float(plan.accuracy.error))
                # Back onto the simulator's number, so that differences do not grow step by step.
                node = ledger.linear(added(form, constant(drift)), noise + abs(drift))
                node.owner, node.is_result = querier, True
                form = single(ledger.append(node))
            results.append(form)
        return results

    def _coefficient(self, querier: str, form: Form, rounded: Exact) -> _Part:
        """To the querier, its rounded coefficient is exact. To others, the rounding is noise."""
        if form.terms:
            shift = float(rounded) - self.ledger.value(form)
            noise = self._unit / 2 + abs(shift) + ROUNDING * self.ledger.magnitude(form)
            node = self.ledger.linear(added(form, constant(shift)), noise)
            node.owner, node.value = querier, float(rounded)
            form = single(self.ledger.append(node))
        else:
            form = constant(rounded)
        size = abs(float(rounded))
        return _Part(form, size, size, 0)

    def _feature(self, form: Form, reach: float) -> _Part:
        size = self.ledger.magnitude(form)
        reach = reach if form.terms else size
        if reach < self._unit / 2:
            # The protocol drops this term, so it hides nothing, whatever the simulator says.
            return _Part(constant(0), 0, 0, 0)
        return _Part(form, size, reach, self._unit / 2 if form.terms or size % self._unit else 0)

    def _product(self, parts: Sequence[_Part]) -> _Part:
        form, size, reach, error = parts[0]
        for part in parts[1:]:
            form = self.ledger.multiply(form, part.form)
            error = error * (part.reach + part.error) + reach * part.error
            size, reach = size * part.magnitude, reach * part.reach
        return _Part(form, size, reach, error)

    def _tell(self, querier: str, query: str, element: int, part: _Part, by: str | None) -> Told:
        noise = part.error + ROUNDING * part.magnitude
        self.told.append(Told(querier, self._step, query, element, part.form, noise, by))
        return self.told[-1]

    def _drift(self, told: Told, magnitude: float, simulated: Exact) -> float:
        # States carry the rounding of earlier steps, when numbers may have been larger.
        key = told.querier, told.query, told.element
        largest = self._largest[key] = max(self._largest.get(key, 0), magnitude)
        drift = float(simulated) - self.ledger.value(told.form)
        if not abs(drift) <= told.noise + _DRIFT * largest:
            raise _DepartureError
        return drift


def _tape_of(plan: Plan) -> Tape:
    """The coefficients; then, for each element, its own part and its products' weights."""
    per_element = ([form.own, *(term.weight for term in form.products)] for form in plan.forms)
    return Tape(chain(plan.coefficient_nodes, *per_element))


def _picker(values: Forms) -> Callable[[Reference], Form]:
    return lambda leaf: values[leaf.name][leaf.element or 0]


def _sum(parts: Sequence[_Part]) -> _Part:
    forms, magnitudes, reaches, errors = zip(*parts, strict=True)
    return _Part(added(*forms), sum(magnitudes), sum(reaches), sum(errors))
