"""Arithmetic on ranges with errors: how far the rounding of totals carries into a result."""

from collections.abc import Callable, Mapping
from functools import partial
from math import prod
from typing import NamedTuple

from gmpy2 import mpq

from agentd.query import exact, intervals
from agentd.query.exact import Exact
from agentd.query.intervals import Interval


class Estimate(NamedTuple):
    """A quantity's range, and how far its fixed-point version can lie from its exact one."""

    bounds: Interval
    error: Exact = mpq(0)


def operations(
    on_ranges: Mapping[str, Callable[..., Interval]],
) -> dict[str, Callable[..., Estimate]]:
    def estimate(op: str, *operands: Estimate) -> Estimate:
        bounds = on_ranges[op](*(operand.bounds for operand in operands))
        if not any(operand.error for operand in operands):
            return Estimate(bounds)
        # Where the slope has no bound, both values at least lie within the range.
        width = bounds.high - bounds.low
        error = _ERRORS[op](bounds, *operands) if op in _ERRORS else None
        return Estimate(bounds, width if error is None else min(error, width))

    table: dict[str, Callable[..., Estimate]] = {op: partial(estimate, op) for op in on_ranges}
    return table | {"constant": lambda value: Estimate(Interval.between(value))}


def _product(_: Interval, *factors: Estimate) -> Exact:
    largest = prod(factor.bounds.magnitude + factor.error for factor in factors)
    return largest - prod(factor.bounds.magnitude for factor in factors)


def _power(_: Interval, base: Estimate, exponent: Estimate) -> Exact | None:
    low, high = exponent.bounds
    if low != high:
        return None
    if 0 < low < 1 and base.bounds.holds(0):
        return exact.power(base.error, low)
    slopes = intervals.OPERATIONS["power"](base.bounds, Interval.between(low - 1)) if low else None
    return abs(low) * slopes.magnitude * base.error if slopes else mpq(0)


_ERRORS: dict[str, Callable[..., Exact | None]] = {
    "add": lambda _, *terms: sum(term.error for term in terms),
    "mul": _product,
    "power": _power,
    "sqrt": lambda result, value: _power(result, value, Estimate(Interval.between(mpq(1, 2)))),
    "inv": lambda result, value: result.magnitude**2 * value.error,
    "exp": lambda result, value: result.high * value.error,
    "log": lambda _, value: value.error / value.bounds.low,
    "tan": lambda result, value: (1 + result.magnitude**2) * value.error,
    **dict.fromkeys(
        ("abs", "min", "max", "clip", "sin", "cos", "tanh"),
        lambda _, *operands: max(operand.error for operand in operands),
    ),
}
