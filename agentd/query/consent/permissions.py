"""What one querier's neighbours allow it, as one site's copy of the network file has it."""

from collections.abc import Hashable, Iterable
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

from agentd.query.consent.listed import ListedFeature, listed_feature
from agentd.query.consent.same_feature import tree_of, values_in
from agentd.query.errors import ExpressionError
from agentd.query.network import Network
from agentd.query.rules import STRICTEST_FIRST, Access, Rule

_WITHOUT_ALLOW = Rule("formula")
_DENIED = Rule("none")


class Grant(NamedTuple):
    """The terms on which an owner gives a feature: the strictest of its values' rules."""

    access: Access
    floor: int
    wants_all: bool
    distinguished: frozenset[str] | None


class Summand(NamedTuple):
    """One element of a feature that some neighbour lists for totals; or, with None, all of it."""

    text: str
    length: int | None
    element: int | None


class Permissions:
    def __init__(self, network: Network, querier: str) -> None:
        self.network = network
        self.querier = querier
        self.neighbors = network.members[querier].neighbors
        self._admitted: dict[tuple[str, int | None], frozenset[str]] = {}

    def rule(self, owner: str, value: str) -> Rule:
        member = self.network.members[owner]
        if value not in member.variables:
            return _DENIED
        rule = member.rules.get(value, _DENIED) if self.network.has_allow else _WITHOUT_ALLOW
        return rule if rule.admits(self.querier) else _DENIED

    def forbidden(self, owner: str, text: str) -> str | None:
        """The first value whose rule does not allow this feature, or this element of one."""
        for value in values_in(text):
            rule = self.rule(owner, value)
            listed = rule.listed(value)
            if rule.access == "none":
                return value
            if listed is not None and not any(self._covers(owner, each, text) for each in listed):
                return value
        return None

    def grant(self, owner: str, text: str) -> Grant:
        rules = [self.rule(owner, value) for value in values_in(text)]
        if self.forbidden(owner, text):
            rules.append(_DENIED)
        floors = [rule.min_neighbors for rule in rules]
        trusted = [
            frozenset(rule.distinguished) for rule in rules if rule.distinguished is not None
        ]
        return Grant(
            min((rule.access for rule in rules), key=STRICTEST_FIRST.index, default="open"),
            max([self.network.floor([owner]), *(n for n in floors if isinstance(n, int))]),
            "all" in floors,
            frozenset.intersection(*trusted) if trusted else None,
        )

    def secrets(self, owner: str, values: Iterable[str]) -> frozenset[str]:
        """Those that the querier can read only in totals."""
        return frozenset(each for each in values if self.rule(owner, each).access == "total")

    def feature(self, owner: str, text: str) -> ListedFeature | None:
        """None where it reads what the owner lacks, or could fail within the owner's bounds."""
        with suppress(ExpressionError):
            return listed_feature(text, self.network.members[owner].variables)
        return None

    def admitted(self, text: str, length: int | None) -> frozenset[str]:
        """The neighbours whose rules admit them to a total of this listed feature."""
        if (text, length) not in self._admitted:
            self._admitted[text, length] = frozenset(
                owner
                for owner in self.neighbors
                if self.grant(owner, text).access in ("total", "formula")
                and (feature := self.feature(owner, text)) is not None
                and feature.length == length
            )
        return self._admitted[text, length]

    def as_listed(self, text: str) -> str | None:
        """The spelling under which some neighbour lists this feature for totals."""
        with suppress(ExpressionError):
            return self._totalled.get(tree_of(text))
        return None

    def totals_of(self, value: str) -> set[tuple[str, int | None]]:
        """Each feature of this value that some neighbour lists for totals, with its length."""
        summed = self._summed.items()
        return {(text, feature.length) for feature, text in summed if value in values_in(text)}

    def summand(self, text: str) -> Summand | None:
        """What a query's feature is an element of, or the whole of."""
        if found := self._summands.get(tree_of(text)):
            return found
        for feature, listed in self._summed.items():
            if feature.is_long and (place := feature.place_of(text)) is not None:
                return Summand(listed, feature.length, place)
        return None

    def is_listed(self, text: str) -> bool:
        """Whether some neighbour's rule names this feature, or one of which it is an element."""
        return any(_is_of(feature, text) for feature in self._listed)

    def _covers(self, owner: str, listed: str, text: str) -> bool:
        feature = self.feature(owner, listed)
        return feature is not None and (tree_of(text) == tree_of(listed) or _is_of(feature, text))

    @cached_property
    def _listings(self) -> list[tuple[str, Access, str]]:
        return [
            (owner, rule.access, text)
            for owner in self.neighbors
            for value in self.network.members[owner].rules
            for rule in [self.rule(owner, value)]
            for text in rule.listed(value) or ()
        ]

    @cached_property
    def _listed(self) -> set[ListedFeature]:
        return {found for owner, _, text in self._listings if (found := self.feature(owner, text))}

    @cached_property
    def _totalled(self) -> dict[Hashable, str]:
        return {tree_of(text): text for _, access, text in self._listings if access == "total"}

    @cached_property
    def _summed(self) -> dict[ListedFeature, str]:
        return {
            feature: self._totalled[tree_of(text)]
            for owner, access, text in self._listings
            if access == "total" and (feature := self.feature(owner, text))
        }

    @cached_property
    def _summands(self) -> dict[Hashable, Summand]:
        wholes = {
            each.tree: Summand(text, each.length, None) for each, text in self._summed.items()
        }
        return wholes | {
            tree: Summand(text, feature.length, element)
            for feature, text in self._summed.items()
            for tree, element in feature.element_trees.items()
        }


def _is_of(feature: ListedFeature, text: str) -> bool:
    return tree_of(text) == feature.tree or feature.place_of(text) is not None
