"""The sizes of one query's arithmetic. Every party derives them from the public shape."""

from collections import Counter
from collections.abc import Iterable, Mapping
from functools import cache
from math import ceil, prod

from gmpy2 import mpq

from agentd.crypto.field import SPARE_BITS, Field
from agentd.crypto.sizing import Load
from agentd.query.errors import ExpressionError
from agentd.query.features import Feature
from agentd.query.limits import MAX_FIELD_BITS, MAX_FRAME_BYTES, Budget
from agentd.query.network import Network, Variable
from agentd.query.shape import Entries, Parts, Shape


class Sizes:
    """B (`bound`), g (`guard_bits`), S (`scale_bits`) and the field, given the shape and D."""

    def __init__(
        self, shape: Shape, distinguished: str | None, network: Network, *, spare: bool = True
    ) -> None:
        """Wire version 1 has no `spare` bits in its field."""
        self.shape = shape
        self.distinguished = distinguished
        self.spare = spare
        self.precision = f = network.precision
        self.features = _features(shape, network)
        # The most that each feature can be once rounded, in units of 2^-f.
        self.feature_limits = {
            key: int(ceil(feature.bounds.magnitude * (1 << f)))  # noqa: RUF046 - an mpz
            for key, feature in self.features.items()
        }
        self.bound = max(
            self._element_bound(element.sums, element.products) for element in shape.elements
        )
        count = max(len(shape.roster), 1)  # totals and open values alone leave it empty
        self.guard_bits = max(
            1, _log2(self.bound) + 2 * _log2(count) + _log2(shape.product_count) + 24 - f
        )
        terms = [factors for element in shape.elements for factors in element.products]
        self.scale_bits = max(2 * f, f + 32, *map(self.term_scale_bits, terms))
        field_bits = 2 + _log2(self.bound) + self.scale_bits
        if field_bits > MAX_FIELD_BITS:
            raise _field_too_wide()
        self.sizing = sizing = network.sizing
        has_products = bool(terms)
        self.field = sizing.field(field_bits + SPARE_BITS * spare, has_products=has_products)
        self.dither_limit = (1 << (self.scale_bits - f - 2)) // count
        load = self._load()
        self.message_bytes = sizing.message_bytes(load, self.field)  # no message holds more
        self._refuse_long_messages(load, sizing.field(field_bits, has_products=has_products))

    def features_of(self, owner: str) -> dict[int, Feature]:
        return {index: each for (agent, index), each in self.features.items() if agent == owner}

    def term_scale_bits(self, factors: Parts) -> int:
        guarded = len(factors) - (self.distinguished in factors)
        return self.precision * (1 + 2 * len(factors)) + self.guard_bits * guarded

    def _element_bound(self, sums: Parts, products: tuple[Parts, ...]) -> int:
        shape = self.shape
        total = sum(self._reach(agent, entries) for agent, entries in sums.items())
        for factors in products:
            reaches = [
                max(1, self._reach(agent, entries) * (1 << shape.factor_bits))
                for agent, entries in factors.items()
            ]
            if sum(_log2(int(reach)) for reach in reaches) > MAX_FIELD_BITS:
                raise _field_too_wide()
            total += prod(reaches)
        return max(1, int(ceil(total * (1 << shape.weight_bits))))  # noqa: RUF046 - an mpz

    def _reach(self, agent: str, entries: Entries) -> mpq:
        units = sum(self.feature_limits[agent, feature] for feature, _ in entries)
        return mpq(units, 1 << self.precision)

    def _load(self) -> Load:
        shape, closer = self.shape, self.distinguished or ""
        entries: Counter[str] = Counter()
        for agent, part in shape.parts():
            entries[agent] += len(part)
        terms = [factors for element in shape.elements for factors in element.products]
        return Load(
            entries=max(entries.values(), default=0),
            outputs=len(shape.elements) + len(terms),
            entry_limit=1 << (max(shape.weight_bits, shape.factor_bits) + self.precision),
            closings=sum(len(factors.get(closer, ())) or 1 for factors in terms),
        )

    def _refuse_long_messages(self, load: Load, needed: Field) -> None:
        sizing = self.sizing
        limit = sizing.most_frames * MAX_FRAME_BYTES
        # A lane that only the spare bits need comes out of the margin, and not out of the query.
        has_margin = sizing.message_bytes(load, needed) <= limit * 3 // 4
        if not has_margin or self.message_bytes > limit * 15 // 16:
            kind = "frame" if sizing.most_frames == 1 else "engine's"
            raise ExpressionError(
                f"the query's messages could pass the {kind} limit of {limit >> 20} MiB. "
                "Use shorter lists, fewer products or a lower network.precision, or "
                + ("split it" if sizing.most_frames == 1 else 'engine = "paillier"')
            )


def most_bytes_in_a_step(network: Network) -> float:
    """In the replies of one neighbour to all of an agent's formulas."""
    return network.sizing.most_frames_in_a_step * MAX_FRAME_BYTES


def refuse_long_steps(formulas: Iterable[Sizes], network: Network) -> None:
    replies: Counter[str] = Counter()
    for sizes in formulas:
        replies.update(dict.fromkeys(sizes.shape.roster, sizes.message_bytes))
    if max(replies.values(), default=0) > (limit := most_bytes_in_a_step(network)):
        raise ExpressionError(
            "with the agent's other queries, one neighbour's replies could pass the engine's limit "
            f"of {int(limit) >> 20} MiB for a step. Use shorter lists, fewer products or a lower "
            'network.precision, or engine = "paillier"'
        )


def _features(shape: Shape, network: Network) -> Mapping[tuple[str, int], Feature]:
    budget = Budget()

    # Neighbours with the same bounds share their features, which spares work on long lists.
    @cache
    def build(index: int, variables: frozenset[tuple[str, Variable]]) -> Feature:
        return Feature(shape.features[index], dict(variables), budget)

    declared = {name: frozenset(network.members[name].variables.items()) for name in shape.roster}
    return {
        (agent, index): build(index, declared[agent])
        for agent, entries in shape.parts()
        for index, _ in entries
    }


def _field_too_wide() -> ExpressionError:
    return ExpressionError(
        f"the query needs a field of more than {MAX_FIELD_BITS:,} bits. Narrow the bounds, "
        "lower network.precision, or multiply fewer neighbours' values"
    )


def _log2(value: int) -> int:
    """Rounded up."""
    return max(value - 1, 0).bit_length()
