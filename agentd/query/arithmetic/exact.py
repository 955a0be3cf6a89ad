"""Arithmetic on numbers: exact rationals where possible, else correctly rounded to 256 bits.

Correct rounding is the same on every machine, so all parties derive the same sizes.
"""

import operator
from collections.abc import Callable
from functools import reduce
from typing import TypeAlias

import gmpy2
from gmpy2 import mpq

from agentd.crypto.field import to_fixed
from agentd.query.errors import NotANumberError

Exact: TypeAlias = mpq

_REAL = gmpy2.context(precision=256, emin=-4096, emax=4096)
# Repeated powers could otherwise fill the memory with digits that no result keeps.
LONGEST_EXACT_BITS = 16_384
# It reaches as far as exact numbers do. Else a power could be exact at the ends of a range, and
# have no value between them.
_WIDE = gmpy2.context(precision=256, emin=-LONGEST_EXACT_BITS - 1, emax=LONGEST_EXACT_BITS + 1)
_FINEST_PARTS = 1 << 4096
LEAST_SURE_SUM = mpq(1 << 64, _FINEST_PARTS)  # `add` may round a smaller one to 0
PI = mpq(_REAL.const_pi())


def to_float(value: Exact) -> float:
    """The nearest double."""
    try:
        return int(value.numerator) / int(value.denominator)
    except OverflowError:
        raise NotANumberError("a value is too large for a floating-point number") from None


def rounded(value: Exact, precision: int) -> Exact:
    """To the nearest multiple of 2^-precision, as the protocol rounds what it sends."""
    return mpq(to_fixed(value, precision), 1 << precision)


def add(left: Exact, right: Exact) -> Exact:
    total = left + right
    if total.denominator.bit_length() > LONGEST_EXACT_BITS:
        # To a fixed place, so that a small term beside a huge one is not lost.
        return mpq(round(total * _FINEST_PARTS), _FINEST_PARTS)
    return total


def multiply(left: Exact, right: Exact) -> Exact:
    product = left * right
    above, below = product.numerator, product.denominator
    if above.bit_length() > LONGEST_EXACT_BITS or below.bit_length() > LONGEST_EXACT_BITS:
        return _finite(_WIDE.div(above, below), "a product")
    return product


def power(base: Exact, exponent: Exact) -> Exact:
    if base == 0 and exponent < 0:
        raise NotANumberError("division by zero")
    if exponent.denominator == 1 and abs(exponent) * length(base) <= LONGEST_EXACT_BITS:
        return base ** int(exponent)
    if base < 0 and exponent.denominator == 1:
        # Rounding a long exponent would lose its parity.
        return power(-base, exponent) * (-1 if exponent % 2 else 1)
    return _finite(_WIDE.pow(base, exponent), "a power")


def length(value: Exact) -> int:
    """In bits."""
    return int(max(value.numerator.bit_length(), value.denominator.bit_length()))


def _finite(value: gmpy2.mpfr, what: str) -> Exact:
    if not gmpy2.is_finite(value):
        raise NotANumberError(f"{what} gives {value}")
    return mpq(value)


def _real(name: str) -> Callable[[Exact], Exact]:
    function = getattr(_REAL, name)
    return lambda value: _finite(function(value), name)


def _test(name: str) -> Callable[[Exact, Exact], Exact]:
    holds, one, zero = getattr(operator, name), mpq(1), mpq(0)
    return lambda left, right: one if holds(left, right) else zero


def _divisor(value: Exact) -> Exact:
    if value == 0:
        raise NotANumberError("division by zero")
    return value


OPERATIONS: dict[str, Callable[..., Exact]] = {
    "constant": mpq,
    "add": lambda *terms: reduce(add, terms),
    "mul": lambda *factors: reduce(multiply, factors),
    "inv": lambda value: 1 / _divisor(value),
    "mod": lambda value, divisor: value % _divisor(divisor),
    "power": power,
    "abs": abs,
    "sign": lambda value: mpq(gmpy2.sign(value)),
    "floor": lambda value: mpq(value.numerator // value.denominator),
    "atan2": lambda y, x: _finite(_REAL.atan2(y, x), "atan2"),
    "where": lambda condition, a, b: a if condition else b,
    **{name: _test(name) for name in ("lt", "le", "eq", "ne")},
    "min": min,
    "max": max,
    "clip": lambda value, low, high: min(max(value, low), high),
    **{name: _real(name) for name in ("sin", "cos", "tan", "exp", "log", "sqrt", "tanh")},
}
