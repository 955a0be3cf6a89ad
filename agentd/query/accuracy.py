"""How far a private result can lie from the exact one, anywhere within the bounds."""

from collections.abc import Sequence
from math import prod
from typing import NamedTuple

from gmpy2 import mpq

from agentd.query.arithmetic import intervals
from agentd.query.arithmetic.error_bounds import Estimate
from agentd.query.arithmetic.exact import Exact
from agentd.query.arithmetic.intervals import Interval
from agentd.query.shape import Entries
from agentd.query.sizes import Sizes

# In units of 2^-f: a quarter from the dither, a half from rounding, and the factors' added 1s.
_PROTOCOL_ERROR = mpq(3, 4) + mpq(1, 1 << 20)
DOUBLE_ROUNDING = mpq(1, 1 << 53)


class Accuracy(NamedTuple):
    bounds: Interval  # holds every element of every result
    error: Exact


def accuracy(
    sizes: Sizes,
    own: Sequence[Estimate],
    weights: Sequence[Sequence[Estimate]],
    coefficients: Sequence[Estimate],
) -> Accuracy:
    unit = mpq(1, 1 << sizes.precision)

    protocol_error = _PROTOCOL_ERROR * unit if sizes.shape.roster else 0

    def rounded(estimate: Estimate) -> Estimate:
        bounds, error = estimate.bounds, estimate.error
        on_grid = bounds.low == bounds.high and bounds.low % unit == 0
        return Estimate(bounds, error if on_grid else error + unit / 2)

    def part(agent: str, entries: Entries) -> Estimate:
        return _sum(
            [
                _product(
                    [rounded(coefficients[c]), rounded(Estimate(sizes.features[agent, f].bounds))]
                )
                for f, c in entries
            ]
        )

    elements = [
        _sum(
            [
                Estimate(own_part.bounds, own_part.error + protocol_error),
                *(part(*item) for item in element.sums.items()),
                *(
                    _product([rounded(weight), *(part(*item) for item in factors.items())])
                    for weight, factors in zip(row, element.products, strict=True)
                ),
            ]
        )
        for own_part, row, element in zip(own, weights, sizes.shape.elements, strict=True)
    ]
    error = max(e.error + (e.bounds.magnitude + e.error) * DOUBLE_ROUNDING for e in elements)
    low, high = Interval.between(*(end for element in elements for end in element.bounds))
    return Accuracy(Interval(low - error, high + error), error)


def _sum(terms: Sequence[Estimate]) -> Estimate:
    return Estimate(intervals.add(*(t.bounds for t in terms)), sum(t.error for t in terms))


def _product(factors: Sequence[Estimate]) -> Estimate:
    bounds = Interval.between(1)
    for factor in factors:
        bounds = Interval.between(*(a * b for a in bounds for b in factor.bounds))
    largest = prod(factor.bounds.magnitude + factor.error for factor in factors)
    return Estimate(bounds, largest - bounds.magnitude)
