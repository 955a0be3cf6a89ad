"""Takes the network through its steps, as the simulator does, with forms in place of numbers."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias, cast

from agentd.audit.stage1_run.deliveries import FORMULA, Answer, Delivery
from agentd.audit.stage1_run.nonlinear_functions import ROUNDING
from agentd.audit.stage1_run.replay import Replay, Secret, SimulatedStep, ends_of, is_usable
from agentd.audit.stage1_run.symbolic_arithmetic import (
    LinearForm,
    Node,
    SymbolicArithmetic,
    added,
    constant,
    single,
)
from agentd.audit.stage1_run.written_out import by_element, querier_tape
from agentd.query.arithmetic.exact import Exact
from agentd.query.consent.totals import Total
from agentd.query.language.nodes import Reference
from agentd.query.network import Values, elements_of
from agentd.query.program import Program
from agentd.query.shape import Entries

FormsByName: TypeAlias = dict[str, list[LinearForm]]

# The share of a result's terms by which doubles may drift from the simulator's exact arithmetic.
_DRIFT = 1e-9


class Observation(NamedTuple):
    """One number that a querier learns: of a delivery or, with `partner` (D), of a factor."""

    querier: str
    step: int
    query: str
    delivery: Delivery
    element: int
    form: LinearForm
    noise: float  # how far a real run's number may lie from the exact one
    partner: str | None = None

    @property
    def series(self) -> tuple[str, str, Delivery, int]:
        """The same from step to step, also where a total's roster changes."""
        delivery = self.delivery
        across_rosters = delivery._replace(owners="") if delivery.kind == "total" else delivery
        return self.querier, self.query, across_rosters, self.element


class LaterState(NamedTuple):
    """One number that an update gave. The last phase's is the state at the next step."""

    agent: str
    name: str
    element: int | None
    step: int


class _Quantity(NamedTuple):
    form: LinearForm
    magnitude: float  # in the run under audit
    reach: float  # in any run that the querier cannot rule out beforehand
    error: float  # in any such run


class _DepartureError(Exception):
    """The symbolic run is no longer the run that the simulator took."""


@dataclass
class _AgentStep:
    """One agent's step in progress."""

    program: Program
    start: FormsByName
    state: FormsByName
    readings: FormsByName
    results: FormsByName = field(default_factory=dict)
    received: dict[Delivery, list[LinearForm]] = field(default_factory=dict)  # in this phase
    skipped: bool = False


class SymbolicRun:
    """`partners` are the agents that may be D for a querier in the same coalition.

    It ends before the first step at which it differs from `truth`, after `steps` steps.
    """

    def __init__(
        self, replay: Replay, truth: Sequence[SimulatedStep], partners: Sequence[str]
    ) -> None:
        self.replay = replay
        self.arithmetic = SymbolicArithmetic()
        self.secrets: dict[int, Secret] = {}
        self.told: list[Observation] = []
        self.later_states: dict[int, LaterState] = {}
        self._leaf_of: dict[Secret, int] = {}
        self._partners = partners
        self._unit = 2.0**-replay.scenario.network.precision
        self._largest: dict[object, float] = {}
        programs = replay.scenario.programs
        self._phases = max(len(program.phases) for program in programs.values())
        states = {name: self._leaves(p, p.source.state, None) for name, p in programs.items()}
        self.steps = 0
        for step, simulated in enumerate(truth):
            self._step, self._answers, agent_steps = step, dict(simulated.answers), {}
            for name, program in programs.items():
                row = replay.rows[name][step] if name in replay.rows else {}
                if isinstance(row, Mapping) and is_usable(program, row):
                    readings = self._leaves(program, row, step)
                    agent_steps[name] = _AgentStep(program, states[name], states[name], readings)
            size = len(self.arithmetic.nodes)
            try:
                self._take_together(agent_steps)
            except _DepartureError:
                self.told = [told for told in self.told if told.step < step]
                self.later_states = {n: s for n, s in self.later_states.items() if n < size}
                break
            self.steps += 1
            states.update({name: agent_step.state for name, agent_step in agent_steps.items()})

    def _leaves(self, program: Program, values: Values, reading: int | None) -> FormsByName:
        forms: FormsByName = {}
        steady = self.replay.steady
        for name, value in values.items():
            ends = ends_of(program.variables[name])
            for index, number in enumerate(elements_of(value)):
                element = index if isinstance(value, tuple) else None
                secret = Secret(program.name, name, element, None if name in steady else reading)
                if secret not in self._leaf_of:
                    leaf = Node("leaf", number, *ends, owner=program.name)
                    self._leaf_of[secret] = self.arithmetic.append(leaf)
                node = self._leaf_of[secret]
                self.secrets[node] = secret
                forms.setdefault(name, []).append(single(node))
        return forms

    def _take_together(self, agent_steps: Mapping[str, _AgentStep]) -> None:
        for phase in range(
            max((len(agent_step.program.phases) for agent_step in agent_steps.values()), default=0)
        ):
            offers = {n: {**t.state, **t.readings} for n, t in agent_steps.items() if not t.skipped}
            for agent_step in agent_steps.values():
                if not agent_step.skipped and phase < len(agent_step.program.phases):
                    self._take_phase(agent_step, phase, offers)
        if self._answers:
            raise _DepartureError

    def _take_phase(
        self, agent_step: _AgentStep, number: int, offers: Mapping[str, FormsByName]
    ) -> None:
        program, phase = agent_step.program, agent_step.program.phases[number]
        present = tuple(name for name in program.neighbors if name in offers)
        answers = {q.name: self._answers.pop((program.name, q.name), None) for q in phase.queries}
        if answers and not any(answers.values()):
            agent_step.state, agent_step.skipped = agent_step.start, True
            return
        agent_step.received = {}
        for name, answer in answers.items():
            if answer is None or not answer.plan.owners.issubset(present):
                raise _DepartureError
            self._receive(agent_step, name, answer, offers)
            agent_step.results[name] = self._ask(agent_step, name, answer, offers)
        read, state = self._reader(agent_step), dict(agent_step.state)
        for update in phase.updates:
            forms = by_element(update.tape(present)).run(self.arithmetic.operations, read)
            is_list = program.variables[update.name].length is not None
            step = self._step + (number == self._phases - 1)
            state[update.name] = [
                self._store(
                    LaterState(program.name, update.name, index if is_list else None, step), form
                )
                for index, form in enumerate(forms)
            ]
        agent_step.state = state

    def _reader(self, agent_step: _AgentStep) -> Callable[[Reference], LinearForm]:
        values = {
            **agent_step.readings,
            **agent_step.state,
            **agent_step.results,
            "step": [constant(self._step)],
        }

        def read(leaf: Reference) -> LinearForm:
            if leaf.kind == "param":
                return constant(cast(Exact, agent_step.program.param(leaf)))
            if leaf.kind == "own":
                return values[leaf.name][leaf.element or 0]
            kind: Literal["total", "open"] = "total" if leaf.kind == "total" else "open"
            return agent_step.received[Delivery(kind, leaf.name, str(leaf.agent))][
                leaf.element or 0
            ]

        return read

    def _store(self, state: LaterState, form: LinearForm) -> LinearForm:
        if form.terms:
            node = self.arithmetic.linear(form, ROUNDING * self.arithmetic.magnitude(form))
            variable = self.replay.scenario.programs[state.agent].variables[state.name]
            low, high = node.bounds = ends_of(variable)
            node.low, node.high = max(node.low, low), min(node.high, high)
        else:
            number = float(form.constant)
            node = Node("leaf", number, number, number)
        node.owner = state.agent
        index = self.arithmetic.append(node)
        self.later_states[index] = state
        return single(index) if form.terms else constant(node.value)

    def _receive(
        self, agent_step: _AgentStep, query: str, answer: Answer, offers: Mapping[str, FormsByName]
    ) -> None:
        """Every element of each open value and total, whatever the query goes on to use."""
        querier = agent_step.program.name

        def take(delivery: Delivery, parts: Iterable[_Quantity]) -> None:
            if delivery not in agent_step.received:
                agent_step.received[delivery] = []
                for index, part in enumerate(parts):
                    told = self._tell(querier, query, delivery, index, part)
                    drift = self._drift(told, part.magnitude, answer)
                    agent_step.received[delivery].append(
                        self._held(querier, told.form, told.noise, drift)
                    )

        for owner, name in answer.plan.opens:
            parts = (
                _Quantity(form, self.arithmetic.magnitude(form), 0, 0)
                for form in offers[owner][name]
            )
            take(Delivery("open", name, owner), parts)
        for total in answer.plan.totals:
            take(Delivery("total", *total.key), self._elements(total, offers))

    def _elements(self, total: Total, offers: Mapping[str, FormsByName]) -> Iterator[_Quantity]:
        columns = [
            [
                self._feature(form, float(feature.bounds.magnitude))
                for form in by_element(feature.tape).run(
                    self.arithmetic.operations, _picker(offers[owner])
                )
            ]
            for owner, feature in total.features.items()
        ]
        for row in zip(*columns, strict=True):
            yield _sum(row)._replace(error=float(total.error))

    def _ask(
        self, agent_step: _AgentStep, query: str, answer: Answer, offers: Mapping[str, FormsByName]
    ) -> list[LinearForm]:
        arithmetic, querier, plan = self.arithmetic, agent_step.program.name, answer.plan
        numbers = iter(querier_tape(plan).run(arithmetic.operations, self._reader(agent_step)))
        features = {}
        for (agent, index), feature in plan.sizes.features.items():
            [form] = by_element(feature.tape).run(arithmetic.operations, _picker(offers[agent]))
            features[agent, index] = self._feature(form, float(feature.bounds.magnitude))
        coefficients = [
            self._coefficient(querier, next(numbers), value)
            for value in answer.numbers.coefficients
        ]

        def part(agent: str, entries: Entries) -> _Quantity:
            return _sum([self._product([coefficients[c], features[agent, f]]) for f, c in entries])

        results = []
        for index, element in enumerate(plan.shape.elements):
            own = next(numbers)
            if not plan.roster:
                results.append(self._held(querier, own, ROUNDING * arithmetic.magnitude(own), 0))
                continue
            # The dither and the last rounding: see `accuracy`.
            parts = [_Quantity(constant(0), 0, 0, 0.76 * self._unit)]
            parts += [part(*item) for item in element.sums.items()]
            for term, weight in zip(element.products, answer.numbers.weights[index], strict=True):
                factors = [part(*item) for item in term.items()]
                factors.append(self._coefficient(querier, next(numbers), weight))
                parts.append(self._product(factors))
                if querier in self._partners and plan.distinguished in self._partners:
                    for factor in factors[:-1]:
                        self._tell(querier, query, FORMULA, index, factor, plan.distinguished)
            total = _sum(parts)
            told = self._tell(querier, query, FORMULA, index, total)
            noise = told.noise + ROUNDING * arithmetic.magnitude(own)
            weights = (term.weight for term in plan.forms[index].products)
            if any(plan.shape.varies) or any(weight.varies for weight in weights):
                # Only the querier knows how large its coefficients are.
                noise = max(noise, float(plan.accuracy.error))
            drift = self._drift(told, total.magnitude, answer)
            results.append(self._held(querier, added(own, told.form), noise, drift))
        return results

    def _held(self, querier: str, form: LinearForm, noise: float, drift: float) -> LinearForm:
        """A number that the querier knows, whatever it was computed from."""
        if not form.terms:
            return form
        # Back onto the simulator's number, so that differences do not grow step by step.
        node = self.arithmetic.linear(added(form, constant(drift)), noise + abs(drift))
        node.owner, node.is_result = querier, True
        return single(self.arithmetic.append(node))

    def _coefficient(self, querier: str, form: LinearForm, rounded: Exact) -> _Quantity:
        """To the querier, its rounded coefficient is exact. To others, the rounding is noise."""
        if form.terms:
            shift = float(rounded) - self.arithmetic.value(form)
            noise = self._unit / 2 + abs(shift) + ROUNDING * self.arithmetic.magnitude(form)
            node = self.arithmetic.linear(added(form, constant(shift)), noise)
            node.owner, node.value = querier, float(rounded)
            form = single(self.arithmetic.append(node))
        else:
            form = constant(rounded)
        size = abs(float(rounded))
        return _Quantity(form, size, size, 0)

    def _feature(self, form: LinearForm, reach: float) -> _Quantity:
        size = self.arithmetic.magnitude(form)
        reach = reach if form.terms else size
        if reach < self._unit / 2:
            # The protocol drops this term, so it hides nothing, whatever the simulator says.
            return _Quantity(constant(0), 0, 0, 0)
        return _Quantity(
            form, size, reach, self._unit / 2 if form.terms or size % self._unit else 0
        )

    def _product(self, parts: Sequence[_Quantity]) -> _Quantity:
        form, size, reach, error = parts[0]
        for part in parts[1:]:
            form = self.arithmetic.multiply(form, part.form)
            error = error * (part.reach + part.error) + reach * part.error
            size, reach = size * part.magnitude, reach * part.reach
        return _Quantity(form, size, reach, error)

    def _tell(
        self,
        querier: str,
        query: str,
        delivery: Delivery,
        element: int,
        part: _Quantity,
        partner: str | None = None,
    ) -> Observation:
        noise = part.error + ROUNDING * part.magnitude
        told = Observation(querier, self._step, query, delivery, element, part.form, noise, partner)
        self.told.append(told)
        return told

    def _drift(self, told: Observation, magnitude: float, answer: Answer) -> float:
        # States carry the rounding of earlier steps, when numbers may have been larger.
        largest = self._largest[told.series] = max(self._largest.get(told.series, 0), magnitude)
        drift = float(answer.delivered[told.delivery][told.element]) - self.arithmetic.value(
            told.form
        )
        if not abs(drift) <= max(told.noise, self._unit / 2) + _DRIFT * largest:
            raise _DepartureError
        return drift


def _picker(values: FormsByName) -> Callable[[Reference], LinearForm]:
    return lambda leaf: values[leaf.name][leaf.element or 0]


def _sum(parts: Sequence[_Quantity]) -> _Quantity:
    forms, magnitudes, reaches, errors = zip(*parts, strict=True)
    return _Quantity(added(*forms), sum(magnitudes), sum(reaches), sum(errors))
