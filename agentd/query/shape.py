"""The public shape of a query: all that neighbours learn of it."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Annotated, Self, TypeAlias

from pydantic import BaseModel, ConfigDict, Field, model_validator

from agentd.query.arithmetic.intervals import Interval
from agentd.query.errors import ExpressionError
from agentd.query.limits import (
    MAX_COEFFICIENT_BITS,
    MAX_EXPANSION,
    MAX_PRODUCT_TERMS,
    MAX_SHORT_LENGTH,
)

# Magnitudes are public, so they come in few and coarse steps.
MAGNITUDE_BITS = (1, 4, 16, 32, 64, 128, MAX_COEFFICIENT_BITS)

# Pairs of a feature's number and a coefficient's number; their products are summed.
Entries: TypeAlias = Annotated[
    tuple[tuple[int, int], ...], Field(min_length=1, max_length=MAX_EXPANSION, fail_fast=True)
]
Parts: TypeAlias = dict[str, Entries]


class Element(BaseModel):
    """One element of the result: each neighbour's sum part, and the factors of each product."""

    model_config = ConfigDict(frozen=True, strict=True, extra="forbid")

    sums: Parts
    products: tuple[Parts, ...] = Field(max_length=MAX_PRODUCT_TERMS, fail_fast=True)


class Shape(BaseModel):
    model_config = ConfigDict(frozen=True, strict=True, extra="forbid")

    features: tuple[str, ...] = Field(max_length=MAX_EXPANSION, fail_fast=True)
    # For each coefficient, whether it changes from step to step.
    varies: tuple[bool, ...] = Field(max_length=MAX_EXPANSION, fail_fast=True)
    elements: tuple[Element, ...] = Field(min_length=1, max_length=MAX_SHORT_LENGTH, fail_fast=True)
    weight_bits: int  # every |a| and |w| is at most 2^weight_bits
    factor_bits: int  # every |c| is at most 2^factor_bits
    public: bool

    @cached_property
    def roster(self) -> tuple[str, ...]:
        return tuple(sorted(_readers(self.elements[0])))

    @cached_property
    def product_count(self) -> int:
        """T; for a list, that of the element with the most."""
        return max(len(element.products) for element in self.elements)

    def parts(self) -> Iterator[tuple[str, Entries]]:
        """Every sum part and factor, with the neighbour whose it is."""
        for element in self.elements:
            for parts in (element.sums, *element.products):
                yield from parts.items()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not {self.weight_bits, self.factor_bits} <= set(MAGNITUDE_BITS):
            raise ValueError("a magnitude is not one of the public steps")
        # The privacy floor is checked on the roster, so it must hold for each element.
        if any(_readers(element) != set(self.roster) for element in self.elements):
            raise ValueError("the elements read different neighbours")
        if any(len(factors) < 2 for element in self.elements for factors in element.products):
            raise ValueError("a product has fewer than two factors")
        for _, entries in self.parts():
            for feature, coefficient in entries:
                if not (0 <= feature < len(self.features) and 0 <= coefficient < len(self.varies)):
                    raise ValueError("an entry points outside the shape")
        return self


def magnitude_bits(ranges: Iterable[Interval]) -> int:
    largest = max((bounds.magnitude for bounds in ranges), default=0)
    for bits in MAGNITUDE_BITS:
        if largest <= 1 << bits:
            return bits
    raise ExpressionError(
        f"a coefficient may pass 2^{MAX_COEFFICIENT_BITS}. Narrow the bounds, or use larger units"
    )


def _readers(element: Element) -> set[str]:
    return set(element.sums).union(*element.products)
