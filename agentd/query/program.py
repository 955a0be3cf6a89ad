"""One agent's private program: its state, params, queries and updates, checked and compiled."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, lru_cache
from itertools import filterfalse
from math import isfinite

from agentd.query.arithmetic.error_bounds import Estimate
from agentd.query.arithmetic.evaluation import Read, taken
from agentd.query.arithmetic.intervals import Interval
from agentd.query.consent.checks import OneRoster, to_cover
from agentd.query.consent.permissions import Permissions
from agentd.query.consent.refusals import objected_to
from agentd.query.consent.rewriting import rewrite
from agentd.query.consent.totals import Total
from agentd.query.errors import ConsentError, ExpressionError, ProgramError, UnanswerableError
from agentd.query.features import bounds_of
from agentd.query.language.nodes import Node, Reference, Tape, spread
from agentd.query.language.operations import described
from agentd.query.language.parser import parse
from agentd.query.language.resolve import Param, Scope, resolve
from agentd.query.language.syntax import names_in
from agentd.query.language.writing_out import roots_of
from agentd.query.limits import MAX_PHASES, MAX_QUERIES, MAX_TOTALS, Budget, collector_paused
from agentd.query.network import Network, Value, Values, Variable, elements_of, flattened, length_of
from agentd.query.plan import Plan, check_floor
from agentd.query.sizes import Sizes, refuse_long_steps

LAST_STEP = 2**53
# Rosters come and go, and a long run must not keep a plan for every one.
_PLANS_KEPT = 8
_UNBOUNDED = Variable(None)


@dataclass(frozen=True)
class PhaseSource:
    queries: Mapping[str, str] = field(default_factory=dict)
    updates: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Source:
    """An agent as its operator wrote it. `inputs` gives each reading's length, if it is a list.

    `bounds` are those that the network does not know. `record` names what records hold, if not all.
    """

    state: Values = field(default_factory=dict)
    params: Mapping[str, Param] = field(default_factory=dict)
    inputs: Mapping[str, int | None] = field(default_factory=dict)
    phases: Sequence[PhaseSource] = ()
    public: Collection[str] = ()
    bounds: Mapping[str, Interval] = field(default_factory=dict)
    record: Collection[str] | None = None


class Query:
    """`number` counts the agent's queries across phases; peers see it and not the name."""

    def __init__(self, name: str, number: int, text: str, scope: Scope, program: "Program") -> None:
        self.name = name
        self.number = number
        self.querier = program.name
        self.text = text
        self._scope = scope
        self._program = program
        self._expression = parse(text)
        self._names = {use.text for use in names_in(self._expression) if use.agent is None}
        self._cached_plan = lru_cache(_PLANS_KEPT)(self._compile)
        self._only_totals = False
        self.full_plan = self._compile(program.neighbors, ())
        if not self.full_plan.owners:
            check_floor(program.network, ())
        # An absence must not make the query need an engine for which the agent has no key.
        self._only_totals = not self.full_plan.roster

    @property
    def node(self) -> Node:
        """With every neighbour present, and before any rule applies."""
        return resolve(self._expression, self._scope, self._program.neighbors, Budget())

    def plan(self, present: tuple[str, ...], earlier: Mapping[str, Interval]) -> Plan:
        """`earlier` bounds the results of this step's earlier phases, given their rosters."""
        changed = tuple(
            (name, bounds)
            for name, bounds in earlier.items()
            if name in self._names and bounds != self._scope.own[name].bounds
        )
        if present == self._program.neighbors and not changed:
            return self.full_plan
        try:
            plan = self._cached_plan(present, changed)
        except ExpressionError as error:
            problem = error.problem if isinstance(error, ConsentError) else str(error)
            raise UnanswerableError(self._lost_total(present) or problem) from None
        if not plan.owners and not self.full_plan.opens:
            check_floor(self._program.network, ())
        if plan.roster and self._only_totals:
            raise UnanswerableError("the neighbours that are left give no total")
        return plan

    def _lost_total(self, present: tuple[str, ...]) -> str | None:
        """Without it the rest fails in many ways, all of which would blame the query's text."""
        permissions = self._program.permissions
        for total in self.full_plan.totals:
            left = [name for name in total.roster if name in present]
            rest = Total(permissions, total.feature, total.length, left)
            for owner in left:
                if objection := to_cover(permissions, owner, rest):
                    return objected_to(permissions, owner, total.feature, objection).problem
        return None

    @collector_paused()
    def _compile(self, present: tuple[str, ...], changed: tuple[tuple[str, Interval], ...]) -> Plan:
        program, scope, budget = self._program, self._scope, Budget()
        resolved = resolve(self._expression, scope, present, budget)
        if len(resolved.shape) > 1:
            raise ExpressionError(
                f"the query gives {described(resolved.shape)}, but a result is a number or a list. "
                "Apply the matrix to a list with @"
            )
        rewritten = rewrite(
            resolved, program.permissions, present, budget, only_totals=self._only_totals
        )

        def read_own(leaf: Reference) -> Estimate:
            if leaf.kind == "param":
                return program.param_estimate(leaf)
            return Estimate(dict(changed).get(leaf.name) or bounds_of(scope.own[leaf.name]))

        return Plan(
            program.permissions,
            rewritten,
            read_own,
            length=resolved.size if resolved.shape else None,
            public=self.name in program.source.public,
        )


class Update:
    def __init__(self, name: str, text: str, scope: Scope, length: int | None) -> None:
        self.name = name
        self.text = text
        self._scope = scope
        self._length = length
        self.tape = lru_cache(_PLANS_KEPT)(self._compile)
        self.tape(tuple(scope.neighbors))

    @collector_paused()
    def _compile(self, present: tuple[str, ...]) -> Tape:
        budget, wanted = Budget(), (self._length,) if self._length else ()
        resolved = resolve(parse(self.text), self._scope, present, budget)
        if resolved.shape not in ((), wanted):
            is_now = f"has {self._length}" if self._length else "is a number"
            raise ExpressionError(
                f"the update gives {described(resolved.shape)}, but state.{self.name} {is_now}. "
                "Make them agree"
            )
        whole = spread(resolved, wanted)
        try:
            return Tape(roots_of(whole, budget))
        except ExpressionError:
            return Tape([whole])  # too much to write out, so it is computed as a long list is


@dataclass(frozen=True)
class Phase:
    queries: tuple[Query, ...]
    updates: tuple[Update, ...]


class Program:
    """Raises ProgramError for anything that could not run with every neighbour present."""

    def __init__(self, name: str, source: Source, network: Network) -> None:
        self.name = name
        self.source = source
        self.network = network
        member = network.members[name]
        self.neighbors = tuple(sorted(member.neighbors))
        self.permissions = Permissions(network, name)
        lengths = {name: length_of(value) for name, value in source.state.items()}
        self.variables = {
            name: Variable(
                source.bounds.get(name) or member.variables.get(name, _UNBOUNDED).bounds, length
            )
            for name, length in (*lengths.items(), *source.inputs.items())
        }
        self._numbers = _numbers_of(source.params)
        self.phases = tuple(self._compile(source.phases or [PhaseSource()]))
        self.queries = tuple(query for phase in self.phases for query in phase.queries)

    @cached_property
    def names_read(self) -> frozenset[str]:
        """Those of its own values and results that some query or update reads."""
        tables = (table for phase in self.source.phases for table in (phase.queries, phase.updates))
        uses = (use for table in tables for text in table.values() for use in names_in(parse(text)))
        return frozenset(use.text for use in uses if use.agent is None)

    def param(self, leaf: Reference) -> Read:
        return taken(self._numbers(leaf.name, leaf.agent), leaf)

    def param_estimate(self, leaf: Reference) -> Estimate:
        numbers = self._numbers(leaf.name, leaf.agent)
        if leaf.shape:
            return Estimate(Interval.between(*numbers), among=numbers)
        return Estimate(Interval.between(numbers[leaf.element or 0]))

    def out_of_bounds(self, name: str, value: Value) -> str | None:
        """What is wrong with this value of a state or input, if anything."""
        bounds = self.variables[name].bounds
        elements = elements_of(value)
        for element in filterfalse(isfinite, elements):
            return f"{name} is {element}, which is not a finite number"
        for element in (min(elements), max(elements)):
            if bounds is not None and not bounds.holds(element):
                return f"{name} is {element!r}, outside its bounds {bounds}"
        return None

    def _compile(self, phases: Sequence[PhaseSource]) -> Iterator[Phase]:
        names = [name for phase in phases for name in phase.queries]
        if len(phases) > MAX_PHASES or len(names) > MAX_QUERIES:
            raise ProgramError(
                ("phases",) if len(phases) > 1 else ("query",),
                f"an agent has at most {MAX_PHASES} phases and {MAX_QUERIES} queries. "
                "Join queries of one form into a list",
            )
        members = self.network.members
        scope = Scope(
            own={**self.variables, "step": Variable(Interval.between(0, LAST_STEP))},
            params=self.source.params,
            neighbors={name: members[name].variables for name in self.neighbors},
            agents=members,
            unanswered=names,
            has_allow=self.network.has_allow,
        )
        rosters = OneRoster()
        formulas: list[Sizes] = []
        for index, phase in enumerate(phases):
            queries = []
            for name, text in phase.queries.items():
                with _blaming(("query", name), text, index):
                    queries.append(Query(name, names.index(name), text, scope, self))
                    _check_totals(queries, rosters)
                    formulas.append(queries[-1].full_plan.sizes)
                    refuse_long_steps(formulas, self.network)
            scope = replace(scope, own={**scope.own, **{q.name: _result_of(q) for q in queries}})
            updates = []
            for name, text in phase.updates.items():
                with _blaming(("update", name), text, index):
                    updates.append(self._update(name, text, replace(scope, is_query=False)))
            yield Phase(tuple(queries), tuple(updates))

    def _update(self, name: str, text: str, scope: Scope) -> Update:
        if name not in self.source.state:
            raise ExpressionError(f"{name} is not a state of this agent. Add state.{name}")
        return Update(name, text, scope, self.variables[name].length)


def _numbers_of(params: Mapping[str, Param]) -> Callable[[str, str | None], tuple[float, ...]]:
    @cache
    def numbers(name: str, agent: str | None) -> tuple[float, ...]:
        param = params[name]
        return flattened(param[str(agent)] if isinstance(param, Mapping) else param)

    return numbers


def _check_totals(queries: Sequence[Query], rosters: OneRoster) -> None:
    """Of the last of a phase's queries so far."""
    if len({total.key for query in queries for total in query.full_plan.totals}) > MAX_TOTALS:
        raise ExpressionError(
            f"a phase asks for at most {MAX_TOTALS} totals. Join values of one kind into a list"
        )
    for total in queries[-1].full_plan.totals:
        if objection := rosters.objection(total):
            raise ExpressionError(
                f"the neighbours that allow {total.feature} only as a total would refuse: "
                f'{objection.text}. That would need "formula". Leave the same neighbours out of '
                'every total, as in if j != "NAME"'
            )
        rosters.add(total)


def _result_of(query: Query) -> Variable:
    plan = query.full_plan
    return Variable(plan.accuracy.bounds, plan.length)


@contextmanager
def _blaming(key: tuple[str, str], text: str, phase: int) -> Iterator[None]:
    try:
        yield
    except ExpressionError as error:
        raise ProgramError(key, error.pointing_into(text), phase) from None
    except UnanswerableError as error:
        raise ProgramError(
            key,
            f"even with everyone present, {error}. Give the agent more links, or read more of "
            "its neighbours (a leaf of the graph needs a second link)",
            phase,
        ) from None
