"""What the rules let neighbours learn of a value, and who could single it out all the same."""

from collections.abc import Iterator
from functools import cache
from itertools import islice
from typing import Literal, NamedTuple, TypeAlias

from agentd.query.arithmetic.exact import Exact
from agentd.query.consent.checks import cover, hiding
from agentd.query.consent.permissions import Permissions
from agentd.query.consent.same_feature import tree_of, values_in
from agentd.query.consent.totals import Total
from agentd.query.network import Network
from agentd.query.rules import Rule

# What a total can still give away.
Risk: TypeAlias = Literal[
    "absence", "many features", "nonlinear", "other features", "wide bounds", "pooling"
]
_DWARFS = 10


class Disclosure(NamedTuple):
    rule: Rule  # with the features that apply, and no `to`
    readers: tuple[str, ...]  # the neighbours that can get something
    floor: int
    risks: frozenset[Risk] = frozenset()
    lacks_cover: bool = False  # totals are allowed, but no querier can reach the floor


class _Cover(NamedTuple):
    """Of the largest total of one feature that one querier could ask for."""

    total: Total
    widths: dict[str, Exact]  # of each member's range, narrowest first
    least_floor: int
    all_want_all: bool


class Disclosures:
    """It goes by the rules alone, so it holds whatever queries the neighbours have."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._permissions = cache(lambda querier: Permissions(network, querier))
        self._cover = cache(self._cover_afresh)
        self._possible = cache(self._possible_afresh)

    def of(self, owner: str, value: str, own_floor: int = 0) -> Disclosure:
        """`own_floor` is the one in the owner's agent.toml."""
        member = self._network.members[owner]
        rules = {name: self._permissions(name).rule(owner, value) for name in member.neighbors}
        readers = tuple(name for name, rule in rules.items() if rule.access != "none")
        if not readers:
            return Disclosure(Rule("none"), (), 0)
        rule = rules[readers[0]]
        rule = Rule(rule.access, None, rule.listed(value), rule.min_neighbors, rule.distinguished)
        raised = rule.min_neighbors if isinstance(rule.min_neighbors, int) else 0
        floor = max(self._network.floor([owner]), raised, own_floor)
        if rule.access != "total":
            return Disclosure(rule, readers, floor if rule.access == "formula" else 0)
        floor = max(floor, 2)
        totals = {name: dict(self._totals(name, owner, rule, floor)) for name in readers}
        served = {name: found for name, found in totals.items() if found}
        risks = {risk for found in served.values() for risk in _risks(owner, found, floor)}
        for name, found in served.items():
            apart = (each for each in self._possible(name, value) if owner not in each)
            if any(each & ours.widths.keys() for each in apart for ours in found.values()):
                risks.add("other features")
        if len(served) > 1:
            risks.add("pooling")
        return Disclosure(rule, tuple(served), floor, frozenset(risks), lacks_cover=not served)

    def _totals(
        self, querier: str, owner: str, rule: Rule, floor: int
    ) -> Iterator[tuple[str, _Cover]]:
        permissions = self._permissions(querier)
        for text in rule.features or ():
            feature, grant = permissions.feature(owner, text), permissions.grant(owner, text)
            if feature is not None and grant.access == "total":
                found = self._cover(querier, text, feature.length)
                members = hiding(permissions, owner, found.total, found.widths)
                if any(islice(members, max(floor, grant.floor) - 1, None)):
                    yield text, found

    def _possible_afresh(self, querier: str, value: str) -> list[frozenset[str]]:
        """The fullest roster of each total of this value that has cover."""
        covers = (self._cover(querier, *e) for e in self._permissions(querier).totals_of(value))
        return [each.total.admitted for each in covers if len(each.widths) >= each.least_floor]

    def _cover_afresh(self, querier: str, text: str, length: int | None) -> _Cover:
        permissions = self._permissions(querier)
        total = Total(permissions, text, length, tuple(permissions.admitted(text, length)))
        ranges = {name: total.features[name].bounds for name in cover(permissions, total)}
        widths = sorted((high - low, name) for name, (low, high) in ranges.items())
        grants = [permissions.grant(name, text) for name in ranges]
        return _Cover(
            total,
            {name: width for width, name in widths},
            min((max(grant.floor, 2) for grant in grants), default=2),
            all(grant.wants_all for grant in grants),
        )


def _risks(owner: str, totals: dict[str, _Cover], floor: int) -> Iterator[Risk]:
    for text, (_, widths, least_floor, all_want_all) in totals.items():
        fewest = len(widths) if all_want_all else floor
        if not all_want_all and len(widths) > least_floor:
            yield "absence"
        if len(totals) >= fewest:
            yield "many features"
        if tree_of(text) not in map(tree_of, values_in(text)):
            yield "nonlinear"
        others = [width for name, width in widths.items() if name != owner][: fewest - 1]
        if widths.get(owner, 0) >= _DWARFS * sum(others):
            yield "wide bounds"
