"""Arithmetic on ranges. Each result holds every value that `exact` can give within them."""

from collections.abc import Callable
from functools import reduce
from math import ceil
from typing import NamedTuple

from gmpy2 import mpq

from agentd.query.arithmetic import exact
from agentd.query.arithmetic.exact import PI, Exact
from agentd.query.errors import NotANumberError


class Interval(NamedTuple):
    low: Exact
    high: Exact

    @classmethod
    def between(cls, *points: Exact | float) -> "Interval":
        return cls(mpq(min(points)), mpq(max(points)))

    @property
    def magnitude(self) -> Exact:
        return max(-self.low, self.high)

    def holds(self, value: Exact | float) -> bool:
        return bool(self.low <= value <= self.high)

    def __str__(self) -> str:
        return f"[{_show(self.low)}, {_show(self.high)}]"


def _show(end: Exact) -> str:
    return repr(exact.to_float(end)).removesuffix(".0")


def add(*terms: Interval) -> Interval:
    low = reduce(exact.add, (term.low for term in terms), mpq(0))
    high = reduce(exact.add, (term.high for term in terms), mpq(0))
    if low != high and min(abs(low), abs(high)) < exact.LEAST_SURE_SUM:
        return Interval.between(low, high, 0)
    return Interval(low, high)


def multiply(*factors: Interval) -> Interval:
    return reduce(lambda left, right: _corners(exact.multiply, left, right), factors)


def _corners(function: Callable[[Exact, Exact], Exact], x: Interval, y: Interval) -> Interval:
    corners = sorted(function(a, b) for a in _ends(x) for b in _ends(y))
    return Interval(corners[0], corners[-1])


def _ends(interval: Interval) -> tuple[Exact, ...]:
    return (interval.low,) if interval.low == interval.high else interval


def _invert(divisor: Interval) -> Interval:
    _require(not divisor.holds(0), "the divisor may be 0")
    return Interval(1 / divisor.high, 1 / divisor.low)


def _remainder(value: Interval, divisor: Interval) -> Interval:
    _require(not divisor.holds(0), "the divisor may be 0")
    if value.low == value.high and divisor.low == divisor.high:
        return Interval.between(value.low % divisor.low)
    return Interval.between(0, *divisor)


def _power(base: Interval, exponent: Interval) -> Interval:
    whole = exponent.low == exponent.high and exponent.low.denominator == 1
    _require(whole or base.low >= 0, "the base of a fractional power may be negative")
    _require(exponent.low >= 0 or not base.holds(0), "the base of a negative power may be 0")
    if whole and exponent.low % 2 == 0:
        base = _absolute(base)
    return _corners(exact.power, base, exponent)


def _absolute(value: Interval) -> Interval:
    return Interval(max(value.low, -value.high, mpq(0)), value.magnitude)


def _rising(name: str) -> Callable[..., Interval]:
    function = exact.OPERATIONS[name]
    return lambda *ranges: Interval(
        function(*(r.low for r in ranges)), function(*(r.high for r in ranges))
    )


def _wave(name: str, crest: Exact) -> Callable[[Interval], Interval]:
    def bound(angle: Interval) -> Interval:
        low, high = Interval.between(*map(exact.OPERATIONS[name], angle))
        return Interval(
            mpq(-1) if _meets(angle, crest + PI, 2 * PI) else low,
            mpq(1) if _meets(angle, crest, 2 * PI) else high,
        )

    return bound


def _tangent(angle: Interval) -> Interval:
    _require(not _meets(angle, PI / 2, PI), "tan may meet a pole")
    return _rising("tan")(angle)


def _logarithm(value: Interval) -> Interval:
    _require(value.low > 0, "the argument of log may be 0 or negative")
    return _rising("log")(value)


def _root(value: Interval) -> Interval:
    _require(value.low >= 0, "the argument of sqrt may be negative")
    return _rising("sqrt")(value)


def _angle(y: Interval, x: Interval) -> Interval:
    if not is_smooth_angle(y, x):
        return Interval(-PI, PI)
    return _corners(exact.OPERATIONS["atan2"], y, x)


def is_smooth_angle(y: Interval, x: Interval) -> bool:
    """Whether atan2 keeps clear of the origin, and of its jump from π to -π."""
    return bool(x.low > 0 or not y.holds(0))


def _order(name: str) -> Callable[[Interval, Interval], Interval]:
    test = exact.OPERATIONS[name]
    return lambda a, b: Interval(test(a.high, b.low), test(a.low, b.high))


def _equal(a: Interval, b: Interval) -> Interval:
    return Interval.between(int(len({*a, *b}) == 1), int(a.low <= b.high and b.low <= a.high))


def _meets(angle: Interval, point: Exact, period: Exact) -> bool:
    return bool(point + ceil((angle.low - point) / period) * period <= angle.high)


def _require(condition: bool, otherwise: str) -> None:
    if not condition:
        raise NotANumberError(otherwise)


OPERATIONS: dict[str, Callable[..., Interval]] = {
    "constant": Interval.between,
    "add": add,
    "mul": multiply,
    "inv": _invert,
    "mod": _remainder,
    "power": _power,
    "abs": _absolute,
    "sin": _wave("sin", PI / 2),
    "cos": _wave("cos", mpq(0)),
    "tan": _tangent,
    "log": _logarithm,
    "sqrt": _root,
    "atan2": _angle,
    "lt": _order("lt"),
    "le": _order("le"),
    "eq": _equal,
    "ne": lambda a, b: Interval.between(*(1 - end for end in _equal(a, b))),
    **{name: _rising(name) for name in ("min", "max", "clip", "exp", "tanh", "sign", "floor")},
}
