"""Totals of several features can add up to one in which a member has no part.

If only one owner can export, the totals of kw and of max(kw, 0) differ by just its export. So an
owner puts its features in order, and a member is cover for one only if it is cover for each
weighted sum of that one and the earlier ones. This is tried at points within the bounds.
"""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from itertools import chain
from typing import NamedTuple

from agentd.query.arithmetic.exact import Exact
from agentd.query.arithmetic.intervals import Interval
from agentd.query.consent.listed import ListedFeature, probed
from agentd.query.consent.permissions import Permissions
from agentd.query.consent.same_feature import values_in
from agentd.query.features import bounds_of

# Ranks are taken modulo this, so that the numbers stay short.
_PRIME = 2**127 - 1


class Side(NamedTuple):
    """One member's features, of which the last is asked for."""

    features: tuple[ListedFeature, ...]
    bounds: tuple[tuple[str, Interval], ...]
    secrets: frozenset[str]

    def points(self) -> Iterator[dict[str, Exact]]:
        for probe in range(1, min(feature.probe_count for feature in self.features)):
            yield {name: probed(ends, probe, name) for name, ends in self.bounds}

    def movement(self, near: Mapping[str, Exact]) -> list[int]:
        """How far its secrets take each feature, at its nearest point to `near`."""
        point = {name: min(max(near[name], low), high) for name, (low, high) in self.bounds}
        least = point | {name: low for name, (low, _) in self.bounds if name in self.secrets}
        moves = (each.first_element(point) - each.first_element(least) for each in self.features)
        return [int(m.numerator * pow(m.denominator, _PRIME - 2, _PRIME)) % _PRIME for m in moves]


def earlier_features(permissions: Permissions, owner: str, text: str) -> dict[str, int | None]:
    """The owner's other features of these values that come before this one, with their lengths."""
    text = permissions.as_listed(text) or text
    listed = {
        spelling
        for value in values_in(text)
        for each in permissions.rule(owner, value).listed(value) or ()
        if (spelling := permissions.as_listed(each))
    }
    return {
        each: feature.length
        for each in sorted(listed, key=_order)
        if _order(each) < _order(text)
        and permissions.grant(owner, each).access == "total"
        and (feature := permissions.feature(owner, each))
    }


def side_of(permissions: Permissions, name: str, texts: list[str]) -> Side:
    variables = permissions.network.members[name].variables
    values = sorted({value for text in texts for value in values_in(text)})
    return Side(
        tuple(filter(None, (permissions.feature(name, text) for text in texts))),
        tuple((value, bounds_of(variables[value])) for value in values),
        permissions.secrets(name, values),
    )


@lru_cache(maxsize=1024)
def hides(member: Side, owner: Side) -> bool:
    """Whether each weighted sum with the last feature that moves for `owner` does for `member`."""
    if member == owner:
        return True
    span, last = _Span(), [0] * (len(member.features) - 1) + [1]
    # With the owner's points too, so that luck cannot tell apart two members that are alike there.
    for point in chain(member.points(), owner.points()):
        if span.add(member.movement(point)) and span.holds(last):
            return True
    return all(span.holds(owner.movement(point)) for point in owner.points())


class _Span:
    def __init__(self) -> None:
        self._rows: dict[int, list[int]] = {}  # by their first place that is not 0

    def add(self, row: list[int]) -> bool:
        """Says whether the span has grown."""
        rest = self._rest(row)
        place = next((place for place, number in enumerate(rest) if number), None)
        if place is not None:
            scale = pow(rest[place], -1, _PRIME)
            self._rows[place] = [number * scale % _PRIME for number in rest]
        return place is not None

    def holds(self, row: list[int]) -> bool:
        return not any(self._rest(row))

    def _rest(self, row: list[int]) -> list[int]:
        for place, known in self._rows.items():
            if times := row[place]:
                row = [(ours - times * its) % _PRIME for ours, its in zip(row, known, strict=True)]
        return row


def _order(text: str) -> tuple[int, str]:
    return len(text), text
