"""Takes the network through its steps, as the simulator does, with forms in place of numbers."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import NamedTuple, TypeAlias

from agentd.lab.audit.course import Course, Secret, ends_of
from agentd.lab.audit.forms import Form, Ledger, Node, added, constant, single
from agentd.lab.audit.functions import ROUNDING
from agentd.query.errors import UnanswerableError
from agentd.query.intervals import Interval
from agentd.query.network import Values, elements_of
from agentd.query.nodes import Reference, Tape
from agentd.query.plan import Plan
from agentd.query.program import Program
from agentd.query.shape import Entries
from agentd.query.step import Step

Forms: TypeAlias = dict[str, list[Form]]


class Told(NamedTuple):
    """A number that a querier learns: a result or, together with `partner` (D), a factor."""

    querier: str
    step: int
    query: str
    element: int
    form: Form
    noise: float  # how far a real run's number may lie from the exact one
    blur: float  # two runs give the same number if they differ by no more than this
    partner: str | None


class _Part(NamedTuple):
    form: Form
    magnitude: float
    error: float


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
    """`partners` are the agents that may be D for a querier in the same coalition."""

    def __init__(self, course: Course, partners: Sequence[str]) -> None:
        self.course = course
        self.ledger = Ledger()
        self.secrets: dict[int, Secret] = {}
        self.told: list[Told] = []
        self._partners = partners
        self._unit = 2.0**-course.scenario.network.precision
        self._largest: dict[tuple[str, str, int, bool], float] = {}
        self._tapes: dict[Plan, Tape] = {}
        programs = course.scenario.programs
        states = {name: self._leaves(p, p.source.state, None) for name, p in programs.items()}
        for step in range(course.steps):
            self._step, turns = step, {}
            for name, program in programs.items():
                row = course.rows[name][step] if name in course.rows else {}
                if isinstance(row, Mapping) and Step(program, 0, {}, row).excuse is None:
                    readings = self._leaves(program, row, step)
                    turns[name] = _Turn(program, states[name], states[name], readings)
            self._take_together(turns)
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
            offers = {name: {**turn.state, **turn.readings} for name, turn in turns.items()}
            for turn in turns.values():
                if not turn.skipped and phase < len(turn.program.phases):
                    self._take_phase(turn, phase, offers)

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
        if plan not in self._tapes:
            self._tapes[plan] = _tape_of(plan)
        numbers = iter(self._tapes[plan].run(ledger.operations, self._reader(turn)))
        features = {}
        for (agent, index), feature in plan.sizes.features.items():
            [form] = feature.tape.run(ledger.operations, _picker(offers[agent]))
            vanishes = feature.bounds.magnitude < self._unit / 2
            features[agent, index] = self._rounded(constant(0) if vanishes else form)
        coefficients = [self._rounded(next(numbers)) for _ in plan.coefficient_nodes]

        def part(agent: str, entries: Entries) -> _Part:
            return _sum([self._product([coefficients[c], features[agent, f]]) for f, c in entries])

        results = []
        for index, element in enumerate(plan.shape.elements):
            own = next(numbers)
            # The dither and the last rounding: see `accuracy`.
            parts = [_Part(own, ledger.magnitude(own), 0.76 * self._unit)]
            parts += [part(*item) for item in element.sums.items()]
            for term in element.products:
                factors = [part(*item) for item in term.items()]
                parts.append(self._product([*factors, self._rounded(next(numbers))]))
                if querier in self._partners and plan.distinguished in self._partners:
                    for factor in factors:
                        self._tell(querier, query, index, factor, plan.distinguished)
            told = self._tell(querier, query, index, _sum(parts), None)
            if told.form.terms:
                node = ledger.linear(told.form, told.noise)
                node.owner, node.is_result = querier, True
                results.append(single(ledger.append(node)))
            else:
                results.append(told.form)
        return results

    def _rounded(self, form: Form) -> _Part:
        if form.terms:
            return _Part(form, self.ledger.magnitude(form), self._unit / 2)
        size = abs(float(form.constant))
        if size < self._unit / 2:
            # The protocol drops this term, so it hides nothing, whatever the simulator says.
            return _Part(constant(0), 0, 0)
        return _Part(form, size, self._unit / 2 if size % self._unit else 0)

    def _product(self, parts: Sequence[_Part]) -> _Part:
        form, size, error = parts[0]
        for part in parts[1:]:
            form = self.ledger.multiply(form, part.form)
            error = error * (part.magnitude + part.error) + size * part.error
            size *= part.magnitude
        return _Part(form, size, error)

    def _tell(self, querier: str, query: str, element: int, part: _Part, by: str | None) -> Told:
        # States carry the rounding of earlier steps, when numbers may have been larger.
        key = (querier, query, element, by is None)
        largest = self._largest[key] = max(self._largest.get(key, 0), part.magnitude)
        noise = part.error + ROUNDING * part.magnitude
        blur = self._unit / 4 + 2 * ROUNDING * largest
        self.told.append(Told(querier, self._step, query, element, part.form, noise, blur, by))
        return self.told[-1]


def _tape_of(plan: Plan) -> Tape:
    """The coefficients; then, for each element, its own part and its products' weights."""
    per_element = ([form.own, *(term.weight for term in form.products)] for form in plan.forms)
    return Tape(chain(plan.coefficient_nodes, *per_element))


def _picker(values: Forms) -> Callable[[Reference], Form]:
    return lambda leaf: values[leaf.name][leaf.element or 0]


def _sum(parts: Sequence[_Part]) -> _Part:
    forms, magnitudes, errors = zip(*parts, strict=True)
    return _Part(added(*forms), sum(magnitudes), sum(errors))
