"""Readings that a program passes in: Python or NumPy values, or a line of JSON."""

import json
from collections.abc import Collection, Mapping
from decimal import Decimal
from numbers import Integral, Real

from agentd.errors import ConfigError
from agentd.query.network import Value, Values
from agentd.query.program import LAST_STEP

MAX_LINE_BYTES = 1 << 20


def to_readings(given: Mapping[str, object], names: Collection[str]) -> Values:
    """The values of `names`. One that is missing or None is left out, so the agent sits out."""
    plain = {name: _plain(given.get(name)) for name in names}
    return {
        name: _value(name, value)
        for name, value in plain.items()
        if value is not None and not (isinstance(value, list | tuple) and _has_gap(value))
    }


def parse_line(line: bytes, names: Collection[str]) -> tuple[Values | str, int | None]:
    """The readings in one line of JSON, or why there are none; and the step, if it names one.

    The reason never quotes the line.
    """
    if len(line) > MAX_LINE_BYTES:
        return f"the line of readings is longer than {MAX_LINE_BYTES:,} bytes", None
    try:
        given = json.loads(line)
    except (ValueError, RecursionError):
        given = None
    if not isinstance(given, dict):
        return 'the line of readings is not a JSON object, such as {"load": 1.5}', None
    step = given.get("step")
    if step is not None and (type(step) is not int or not 0 <= step < LAST_STEP):
        return "the line's step is not a whole number from 0 up", None
    try:
        return to_readings(given, names), step
    except ConfigError as error:
        return str(error), step


def _plain(value: object) -> object:
    """NumPy's scalars and arrays turn themselves into Python's, so NumPy need not be imported."""
    return value.tolist() if hasattr(value, "tolist") else value


def _has_gap(elements: Collection[object]) -> bool:
    return any(element is None for element in elements)


def _value(name: str, value: object) -> Value:
    if isinstance(value, list | tuple):
        return tuple(_number(name, _plain(element)) for element in value)
    return _number(name, value)


def _number(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real | Decimal):
        raise ConfigError(
            f"input {name} is of type {type(value).__name__}. Give a number, or a list of numbers"
        )
    try:
        number = float(value)
    except (OverflowError, ValueError):
        number = None
    if number is None or (isinstance(value, Integral) and int(number) != int(value)):
        raise ConfigError(f"input {name} has more digits than a double holds. Use larger units")
    return number
