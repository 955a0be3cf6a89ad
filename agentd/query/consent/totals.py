"""A total: the plain sum of one listed feature over one roster, and the sizes of its numbers.

Each owner rounds its elements, takes off the least that they can be, and lays them side by side in
one integer. Every party derives the same sizes from its own network file.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property

from gmpy2 import mpq, mpz, pack, unpack

from agentd.crypto.field import SPARE_BITS, to_fixed
from agentd.query.arithmetic import intervals
from agentd.query.arithmetic.exact import Exact, rounded
from agentd.query.arithmetic.intervals import Interval
from agentd.query.consent.listed import ListedFeature, listed_feature
from agentd.query.consent.permissions import Permissions
from agentd.query.errors import SpoiledError
from agentd.query.network import Values


class Total:
    """Every member of `roster` is among the `admitted`."""

    def __init__(
        self, permissions: Permissions, feature: str, length: int | None, roster: Sequence[str]
    ) -> None:
        members = permissions.network.members
        self.feature = feature
        self.length = length
        self.roster = tuple(sorted(roster))
        self.key = (feature, ",".join(self.roster))  # a Reference's name and agent
        self.admitted = permissions.admitted(feature, length)
        self.precision = f = permissions.network.precision
        self.features: Mapping[str, ListedFeature] = {
            owner: listed_feature(feature, members[owner].variables) for owner in self.roster
        }
        alike = Counter(self.features.values()).items()
        self._lowest = sum(count * to_fixed(each.bounds.low, f) for each, count in alike)
        self._highest = sum(count * to_fixed(each.bounds.high, f) for each, count in alike)
        self._element_bytes = -(-((self._highest - self._lowest).bit_length() + SPARE_BITS) // 8)
        self.size = self._element_bytes * (length or 1)  # of a reply, in bytes

    @cached_property
    def bounds(self) -> Interval:
        """Holds each element, rounded or not."""
        unrounded = intervals.add(*(each.bounds for each in self.features.values()))
        on_grid = (mpq(end, 1 << self.precision) for end in (self._lowest, self._highest))
        return Interval.between(*unrounded, *on_grid)

    @property
    def error(self) -> Exact:
        return mpq(len(self.roster), 2 << self.precision)

    def plain(self, neighbors: Mapping[str, Values], precision: int | None = None) -> list[Exact]:
        """From everybody's numbers in the clear. With a `precision`, each owner rounds to it."""
        sums = [mpq(0)] * (self.length or 1)
        for owner, feature in self.features.items():
            elements = feature.elements(neighbors[owner])
            if precision is not None:
                elements = [rounded(element, precision) for element in elements]
            sums = [so_far + element for so_far, element in zip(sums, elements, strict=True)]
        return sums

    def contribution(self, owner: str, values: Values) -> mpz:
        feature = self.features[owner]
        least = to_fixed(feature.bounds.low, self.precision)
        units = [each - least for each in feature.units(values, self.precision)]
        return pack(units, 8 * self._element_bytes)

    def elements(self, contributions: int) -> list[Exact]:
        """From the sum of all contributions. Raises SpoiledError if that cannot be one."""
        units = unpack(mpz(contributions), 8 * self._element_bytes)
        units += [0] * ((self.length or 1) - len(units))
        if max(units) > self._highest - self._lowest:
            raise SpoiledError
        return [mpq(each + self._lowest, 1 << self.precision) for each in units]
