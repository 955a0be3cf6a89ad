"""One query, tried under one set of rules after another."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace
from functools import cache
from typing import TypeAlias

from agentd.advice.tightest.features import Sketch, sketch
from agentd.query.consent.same_feature import values_in
from agentd.query.errors import ProgramError
from agentd.query.features import bounds_of
from agentd.query.language.nodes import Node, Reference
from agentd.query.network import Network, Variable
from agentd.query.program import PhaseSource, Program, Query, Source
from agentd.query.rules import Access, Rule

Read: TypeAlias = tuple[str, str]  # an owner and a value
Accesses: TypeAlias = dict[Read, Access]

# Past this many, owners that a query treats alike are not tried one by one.
_FEW = 8
_OPEN: Access = "open"


class Trial:
    """`program` was compiled with every value open, which any query that can run at all accepts."""

    def __init__(self, program: Program, query: Query) -> None:
        self.querier = program.name
        self.name = query.name
        self.reads = query.full_plan.opens
        self._network = program.network
        earlier = {
            each.name: Variable(each.full_plan.accuracy.bounds, each.full_plan.length)
            for each in program.queries[: query.number]
        }
        self._source = _alone(program, query, earlier)
        self._node = query.node

    def tightest(self, least: Accesses) -> Accesses:
        """No stricter than `least`. It opens as little as it can, and then prefers totals."""
        if found := self._without_opening(least):
            return found
        found = dict.fromkeys(self.reads, _OPEN)
        for group in self._groups():
            closed = {read: least[read] for read in group if found[read] == "open" != least[read]}
            if closed:
                opened = {read: access for read, access in found.items() if access == "open"}
                found = self._without_opening(least | opened | closed) or found
        return found

    def is_open_for_floor(self, accesses: Accesses, value: str) -> bool:
        """Whether a floor of 1 would spare opening this value."""
        members = {k: replace(v, min_neighbors=1) for k, v in self._network.members.items()}
        network = replace(self._network, members=members, min_neighbors=1)
        closed: Accesses = {read: "formula" for read in self.reads if read[1] == value}
        trial = accesses | closed
        return self._runs(trial, network) or self._runs(_loosened(trial, set(trial)), network)

    def summed(self, accesses: Accesses, *, joined: bool = False) -> dict[Read, list[str]]:
        """The features of each value that could go into totals."""
        features = defaultdict(list)
        found = self._sketch(accesses, joined)
        for feature, roster in found.totals if found else ():
            for read in _reads_of(feature, roster):
                features[read].append(feature)
        return dict(features)

    def _without_opening(self, least: Accesses) -> Accesses | None:
        if (found := self._sketch(least)) is None:
            return None
        hoped = _loosened(least, found.in_formula)
        if self._runs(hoped):
            return hoped
        # A total lacks cover, or the formula part needs its members to reach the floor.
        groups = [_reads_of(*total) for total in found.totals]
        for group in groups:
            if (trial := _loosened(hoped, group)) != hoped and self._runs(trial):
                return trial
        if not self._runs(best := _loosened(hoped, set(hoped))):
            return None
        for group in groups:
            if self._runs(trial := best | {read: hoped[read] for read in group}):
                best = trial
        return best

    def _sketch(self, accesses: Accesses, joined: bool = False) -> Sketch | None:
        rules = {read: Rule(access) for read, access in _loosened(accesses, set(accesses)).items()}
        return sketch(self._node, with_rules(self._network, rules), self.querier, joined=joined)

    def _runs(self, accesses: Accesses, network: Network | None = None) -> bool:
        summed = self.summed(accesses) if "total" in accesses.values() else {}
        rules = {
            read: Rule(access, features=tuple(summed.get(read, ())) if access == "total" else None)
            for read, access in accesses.items()
        }
        try:
            Program(self.querier, self._source, with_rules(network or self._network, rules))
        except ProgramError:
            return False
        return True

    def _groups(self) -> Iterator[list[Read]]:
        """Values to try closing at once, since one closed value alone is below the floor."""
        functions: defaultdict[Read, set[int | None]] = defaultdict(set)

        @cache
        def reads_under(node: Node) -> frozenset[Read]:
            if isinstance(node.leaf, Reference) and node.agents:
                return frozenset([(str(node.leaf.agent), node.leaf.name)])
            reads = frozenset[Read]().union(*map(reads_under, node.operands))
            for read in reads if node.op not in ("add", "mul") else ():
                functions[read].add(node.position)
            return reads

        reads_under(self._node)
        alike: defaultdict[Hashable, list[Read]] = defaultdict(list)
        for read in self.reads:
            around = frozenset(functions[read])
            for key in (around, read[1], (around, read[1])):
                alike[key].append(read)
        groups = dict.fromkeys(map(tuple, sorted(alike.values(), key=len, reverse=True)))
        yield from map(list, groups)
        yield from ([read] for read in sorted({r for g in groups if len(g) <= _FEW for r in g}))


def with_rules(network: Network, rules: Mapping[Read, Rule]) -> Network:
    """Owners that `rules` does not name keep theirs."""
    by_owner: defaultdict[str, dict[str, Rule]] = defaultdict(dict)
    for (owner, value), rule in rules.items():
        by_owner[owner][value] = rule
    changed = {name: replace(network.members[name], rules=own) for name, own in by_owner.items()}
    return replace(network, members={**network.members, **changed})


def _reads_of(feature: str, roster: tuple[str, ...]) -> set[Read]:
    return {(owner, value) for owner in roster for value in values_in(feature)}


def _loosened(accesses: Accesses, reads: set[Read]) -> Accesses:
    return {
        read: "formula" if access == "total" and read in reads else access
        for read, access in accesses.items()
    }


def _alone(program: Program, query: Query, earlier: Mapping[str, Variable]) -> Source:
    """The program with this one query. The results of earlier ones stand in as inputs."""
    source = program.source
    return replace(
        source,
        inputs={**source.inputs, **{name: each.length for name, each in earlier.items()}},
        bounds={**source.bounds, **{name: bounds_of(each) for name, each in earlier.items()}},
        phases=[PhaseSource({query.name: query.text})],
    )
