"""All that an owner checks before it answers, whatever the querier's software does.

The compiler runs the same checks, so that an honest querier hears of a refusal before anything
runs. The last defence of a total, one view, is in its masks: see `protocol/masking/masks.py`.
"""

from collections.abc import Collection, Iterable, Iterator
from itertools import islice
from typing import Literal, NamedTuple, TypeAlias

from agentd.phrases import counted, listed
from agentd.query.consent.combinations import earlier_features, hides, side_of
from agentd.query.consent.permissions import Grant, Permissions
from agentd.query.consent.same_feature import values_in
from agentd.query.consent.totals import Total
from agentd.query.sizes import Sizes

Ground: TypeAlias = Literal["rule", "floor", "roster", "distinguished"]


class Objection(NamedTuple):
    ground: Ground
    text: str  # it holds nothing that is not public


def to_open(permissions: Permissions, owner: str, values: Iterable[str]) -> Objection | None:
    for value in values:
        if permissions.rule(owner, value).access != "open":
            return Objection("rule", f"{value} is not open to agent {permissions.querier}")
    return None


def to_summand(
    permissions: Permissions, owner: str, text: str, roster: Collection[str]
) -> Objection | None:
    """What: the feature is listed, and all the roster gives just that, at one length."""
    listed_as = permissions.as_listed(text)
    feature = None if listed_as is None else permissions.feature(owner, listed_as)
    admitted = permissions.admitted(listed_as, feature.length) if listed_as and feature else ()
    if owner not in admitted:
        return Objection("rule", f"no rule gives agent {permissions.querier} a total of {text}")
    if strangers := [name for name in roster if name not in admitted]:
        return Objection("rule", f"the rules of {listed(strangers)} do not admit it to this total")
    return None


def to_cover(
    permissions: Permissions, owner: str, total: Total, least: int = 0
) -> Objection | None:
    """Cover: enough members cannot be read in any other way. `least` is the owner's own floor."""
    grant = permissions.grant(owner, total.feature)
    least, missing = max(least, 2), total.admitted.difference(total.roster)
    if grant.access != "total":
        return _below_floor(grant, len(total.roster), least, missing)
    members = cover(permissions, total)
    enough = list(islice(hiding(permissions, owner, total, members), max(grant.floor, least)))
    objection = _below_floor(grant, len(enough), least, missing)
    if objection and not _below_floor(grant, len([*cover(permissions, total)]), least, missing):
        earlier = listed([*earlier_features(permissions, owner, total.feature)])
        why = f"within the others' bounds, {total.feature} follows from {earlier}"
        return Objection("floor", f"{objection.text}: {why}")
    return objection


def cover(permissions: Permissions, total: Total) -> Iterator[str]:
    """The members whose part moves with values that they allow only as a total."""
    values = values_in(total.feature)
    for name, feature in total.features.items():
        if feature.varies(total.precision, permissions.secrets(name, values)):
            yield name


def hiding(
    permissions: Permissions, owner: str, total: Total, members: Iterable[str]
) -> Iterator[str]:
    """Those whose part no totals of the owner's other features can take out."""
    earlier = earlier_features(permissions, owner, total.feature).items()
    for name in members:
        texts = [text for text, length in earlier if name in permissions.admitted(text, length)]
        sides = (side_of(permissions, each, [*texts, total.feature]) for each in (name, owner))
        if not texts or hides(*sides):
            yield name


class _Given(NamedTuple):
    values: tuple[str, ...]
    admitted: frozenset[str]
    roster: frozenset[str]


class OneRoster:
    """The totals given to one querier in one step. They must all leave out the same members."""

    def __init__(self) -> None:
        self._given: set[_Given] = set()

    def objection(self, total: Total) -> Objection | None:
        roster, values = frozenset(total.roster), set(values_in(total.feature))
        for earlier in self._given:
            odd = roster ^ earlier.roster
            # A total of 2*x takes a member's cover out of one of x, whatever that member lists.
            if values.isdisjoint(earlier.values):
                odd &= earlier.admitted & total.admitted
            # Two rosters with no member in common have no owner that gives to both.
            if odd and not roster.isdisjoint(earlier.roster):
                return Objection(
                    "roster",
                    f"one total of the step has {listed(sorted(odd))} on its roster and another "
                    "does not, and their difference could single a member out",
                )
        return None

    def add(self, total: Total) -> None:
        self._given.add(_Given(values_in(total.feature), total.admitted, frozenset(total.roster)))


def to_formula(
    permissions: Permissions, owner: str, sizes: Sizes, least: int = 0
) -> Objection | None:
    roster, chosen = sizes.shape.roster, sizes.distinguished
    texts = [each.text for each in sizes.features_of(owner).values() if each.names]
    if not permissions.network.has_allow:
        return _below_floor(permissions.grant(owner, "1"), len(roster), least, ())
    if not texts:
        return Objection("rule", "it would give only a mask")
    for text in texts:
        grant = permissions.grant(owner, text)
        if grant.access not in ("formula", "open"):
            return Objection(
                "rule", f"no rule gives agent {permissions.querier} {text} in a formula"
            )
        missing = [
            name
            for name in (permissions.neighbors if grant.wants_all else ())
            if name not in roster and permissions.grant(name, text).access == "formula"
        ]
        if objection := _below_floor(grant, len(roster), least, missing):
            return objection
        if grant.distinguished is not None and chosen not in (None, owner, *grant.distinguished):
            return Objection("distinguished", f"{chosen} is not accepted as D for {text}")
    return None


def _below_floor(
    grant: Grant, count: int, least: int, missing: Collection[str]
) -> Objection | None:
    if grant.wants_all and missing:
        return Objection("floor", f'it lacks {listed(sorted(missing))}, and min_neighbors is "all"')
    if count < (floor := max(grant.floor, least)):
        how = " as cover" * (grant.access == "total")
        return Objection(
            "floor",
            f"it reads {counted(count, 'neighbour')}{how}, fewer than the privacy floor of {floor} "
            "(min_neighbors)",
        )
    return None
