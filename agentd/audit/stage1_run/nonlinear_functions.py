"""The operations that are not linear: their values, slopes and ranges, on whole arrays.

A range is a pair (low, high). Where nothing can be said, it is the whole line.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Range: TypeAlias = tuple[Any, Any]

# Several units in the last place, which covers any one floating-point operation.
ROUNDING = 2.0**-50

VALUE: dict[str, Callable[..., Any]] = {
    # A factor of 0 also switches off the branch of a `where` that has no value.
    "mul": lambda a, b: np.where((a == 0) | (b == 0), 0.0, a * b),
    "max": np.maximum,
    "mod": np.mod,
    "power": np.power,
    "atan2": lambda y, x: np.arctan2(y + 0.0, x + 0.0),  # which turns -0.0 into 0.0
    "positive": lambda a: np.heaviside(a, 0),
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "exp", "log", "tanh", "floor")},
}
OPERANDS = {name: 2 if name in ("mul", "max", "mod", "power", "atan2") else 1 for name in VALUE}

SLOPES: dict[str, Callable[..., tuple[Any, ...]]] = {
    "mul": lambda a, b: (b, a),
    "max": lambda a, b: (a > b, a <= b),
    "mod": lambda a, b: (np.ones_like(a), -np.floor(a / b)),
    "power": lambda a, b: (b * a ** (b - 1), np.where(a > 0, a**b * np.log(a), 0)),
    "atan2": lambda y, x: (x / (x * x + y * y), -y / (x * x + y * y)),
    **dict.fromkeys(("positive", "floor"), lambda a: (np.zeros_like(a),)),
    "sin": lambda a: (np.cos(a),),
    "cos": lambda a: (-np.sin(a),),
    "tan": lambda a: (1 + np.tan(a) ** 2,),
    "exp": lambda a: (np.exp(a),),
    "log": lambda a: (1 / a,),
    "tanh": lambda a: (1 - np.tanh(a) ** 2,),
}


def widened(low: Any, high: Any) -> Range:
    """Rounded outwards. An end that is not a number becomes infinite."""
    return (
        np.fmax(low - abs(low) * ROUNDING, -np.inf),
        np.fmin(high + abs(high) * ROUNDING, np.inf),
    )


def add(a: Range, b: Range) -> Range:
    return widened(a[0] + b[0], a[1] + b[1])


def multiply(a: Range, b: Range) -> Range:
    # Of 0 times an infinite end, the other corners say all there is.
    corners = [x * y for x in a for y in b]
    return widened(reduce(np.fmin, corners), reduce(np.fmax, corners))


def _unless(doubtful: Any, result: Range) -> Range:
    return np.where(doubtful, -np.inf, result[0]), np.where(doubtful, np.inf, result[1])


def power(base: Range, exponent: Range) -> Range:
    low, high = base
    whole = (exponent[0] == exponent[1]) & (exponent[0] % 1 == 0)
    even = whole & (exponent[0] % 2 == 0)
    # Only a whole power is defined below 0.
    low = np.maximum(low, np.where(whole, -np.inf, 0))
    pole = (exponent[0] < 0) & (low <= 0) & (high >= 0)
    corners = [np.power(x, y) for x in (low, high) for y in exponent]
    least, most = reduce(np.minimum, corners), reduce(np.maximum, corners)
    least = np.where(even & (low < 0) & (high > 0), 0, least)
    unsure = pole | ((exponent[0] != exponent[1]) & (base[0] < 0))
    return _unless(unsure, widened(least, most))


def _meets(angle: Range, point: float, period: float) -> Any:
    low, high = widened(*widened(angle[0] - 1e-14, angle[1] + 1e-14))
    return ~(point + np.ceil((low - point) / period) * period > high)


def _wave(name: str, crest: float) -> Callable[[Range], Range]:
    def bound(angle: Range) -> Range:
        ends = [VALUE[name](end) for end in angle]
        return widened(
            np.where(_meets(angle, crest + np.pi, 2 * np.pi), -1, np.minimum(*ends)),
            np.where(_meets(angle, crest, 2 * np.pi), 1, np.maximum(*ends)),
        )

    return bound


def _rising(name: str) -> Callable[[Range], Range]:
    return lambda a: widened(VALUE[name](a[0]), VALUE[name](a[1]))


def _wraps(a: Range, b: Range) -> Any:
    low, high = widened(np.minimum(a[0] / b[0], a[1] / b[0]), np.maximum(a[0] / b[0], a[1] / b[0]))
    return (b[0] != b[1]) | ~np.isfinite(low) | (np.floor(low) != np.floor(high))


def _remainder(a: Range, b: Range) -> Range:
    wraps = _wraps(a, b)
    return widened(
        np.where(wraps, np.minimum(b[0], 0), np.mod(a[0], b[0])),
        np.where(wraps, np.maximum(b[1], 0), np.mod(a[1], b[0])),
    )


def _meets_cut(y: Range, x: Range) -> Any:
    """Whether the box may touch the half line on which the angle jumps."""
    return ~((x[0] > 0) | (y[0] > 0) | (y[1] < 0))


def _angle(y: Range, x: Range) -> Range:
    corners, cut = [np.arctan2(a, b) for a in y for b in x], _meets_cut(y, x)
    return widened(
        np.where(cut, -np.pi, reduce(np.minimum, corners)),
        np.where(cut, np.pi, reduce(np.maximum, corners)),
    )


def _stairs(name: str) -> Callable[[Range], Range]:
    return lambda a: (VALUE[name](a[0]), VALUE[name](a[1]))


RANGE: dict[str, Callable[..., Range]] = {
    "atan2": _angle,
    **{name: _stairs(name) for name in ("positive", "floor")},
    "mul": multiply,
    "max": lambda a, b: (np.maximum(a[0], b[0]), np.maximum(a[1], b[1])),
    "mod": _remainder,
    "power": power,
    "sin": _wave("sin", np.pi / 2),
    "cos": _wave("cos", 0),
    "tan": lambda a: _unless(_meets(a, np.pi / 2, np.pi), _rising("tan")(a)),
    **{name: _rising(name) for name in ("exp", "log", "tanh")},
}

_ONE, _MINUS_ONE, _TWO, _ANY = (1.0, 1.0), (-1.0, -1.0), (2.0, 2.0), (-np.inf, np.inf)


def _power_slopes(a: Range, b: Range) -> tuple[Range, Range]:
    # Across the edge of the domain, no slope links two points.
    outside = (a[0] < 0) & ((b[0] != b[1]) | (b[0] % 1 != 0))
    return (
        _unless(outside, multiply(b, power(a, (b[0] - 1, b[1] - 1)))),
        multiply(power(a, b), RANGE["log"](a)),
    )


def _max_slopes(a: Range, b: Range) -> tuple[Range, Range]:
    first, second = 1.0 * (a[0] > b[1]), 1.0 * (b[0] > a[1])
    return (first, 1 - second), (second, 1 - first)


def _angle_slopes(y: Range, x: Range) -> tuple[Range, Range]:
    shrinking = power(add(power(x, _TWO), power(y, _TWO)), _MINUS_ONE)
    return (
        _unless(_meets_cut(y, x), multiply(x, shrinking)),
        _unless(_meets_cut(y, x), multiply(multiply(_MINUS_ONE, y), shrinking)),
    )


def _stairs_slopes(name: str) -> Callable[[Range], tuple[Range]]:
    return lambda a: (_unless(VALUE[name](a[0]) != VALUE[name](a[1]), (0.0, 0.0)),)


SLOPE_RANGES: dict[str, Callable[..., tuple[Range, ...]]] = {
    "atan2": _angle_slopes,
    **{name: _stairs_slopes(name) for name in ("positive", "floor")},
    "mul": lambda a, b: (b, a),
    "max": _max_slopes,
    "mod": lambda a, b: (_unless(_wraps(a, b), _ONE), _ANY),
    "power": _power_slopes,
    "sin": lambda a: (RANGE["cos"](a),),
    "cos": lambda a: (multiply(_MINUS_ONE, RANGE["sin"](a)),),
    "tan": lambda a: (
        _unless(_meets(a, np.pi / 2, np.pi), add(_ONE, power(RANGE["tan"](a), _TWO))),
    ),
    "exp": lambda a: (RANGE["exp"](a),),
    "log": lambda a: (_unless(a[0] <= 0, power(a, _MINUS_ONE)),),
    "tanh": lambda a: (add(_ONE, multiply(_MINUS_ONE, power(RANGE["tanh"](a), _TWO))),),
}
