"""Readings that a program passes in: Python or NumPy values, or a line of JSON."""

import json
from collections.abc import Collection, Mapping
from datetime import datetime, tzinfo
from decimal import Decimal
from numbers import Integral, Real

from agentd.errors import ConfigError, RunError
from agentd.query.grid import Grid, in_utc
from agentd.query.limits import MAX_SHORT_LENGTH
from agentd.query.network import Value, Values
from agentd.query.program import LAST_STEP
from agentd.readers.times.instants import parse_instant

MAX_LINE_BYTES = 1 << 20
_BYTES_OF_AN_ELEMENT = 32


def longest_line(inputs: Collection[str]) -> int:
    """Where `inputs` maps names to lengths, each long list makes room for itself."""
    lengths = inputs.values() if isinstance(inputs, Mapping) else ()
    elements = sum(length for length in lengths if length and length > MAX_SHORT_LENGTH)
    return MAX_LINE_BYTES + _BYTES_OF_AN_ELEMENT * elements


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
    try:
        given, step = _read_line(line, names)
    except ConfigError as error:
        return str(error), None
    return _readings_or_excuse(given, names), step


def parse_timed_line(
    line: bytes, names: Collection[str], grid: Grid
) -> tuple[Values | str, int | None]:
    """As `parse_line`, but a line may name its `time`. Raises ConfigError if it fits no step."""
    given, step = _read_line(line, names)
    if "time" in given and given["time"] is None:
        raise ConfigError("the time is null. Give one, or leave the key out")
    return _readings_or_excuse(given, names), step_named(step, given.get("time"), grid)


def step_named(step: int | None, time: object, grid: Grid) -> int | None:
    """The step that readings name by number, by time, or by both. Negative before `start`."""
    try:
        named = step if time is None else grid.step_of(_moment(time, grid.zone))
        grid.time_of(named or 0)
    except ValueError as error:
        raise ConfigError(f"the time {error}") from None
    except RunError:
        raise ConfigError("the step is too far off to have a time. Correct it") from None
    if step not in (None, named):
        raise ConfigError(f"the time is that of step {named}, not {step}. Give one of the two")
    return named


def _moment(time: object, zone: tzinfo | None) -> datetime:
    if isinstance(time, datetime):
        return in_utc(time, zone)
    try:
        # A double holds Unix seconds to the microsecond, and its further digits are noise.
        return parse_instant(f"{time:.6f}" if isinstance(time, float) else str(time), zone)
    except ValueError as error:
        raise ValueError(f"{error}. Give one such as 2026-03-29T14:15:00+02:00") from None


def _read_line(line: bytes, names: Collection[str]) -> tuple[dict[str, object], int | None]:
    if len(line) > (longest := longest_line(names)):
        raise ConfigError(f"the line of readings is longer than {longest:,} bytes")
    try:
        given = json.loads(line)
    except (ValueError, RecursionError):
        given = None
    if not isinstance(given, dict):
        raise ConfigError('the line of readings is not a JSON object, such as {"load": 1.5}')
    step = given.get("step")
    if step is not None and (type(step) is not int or not 0 <= step < LAST_STEP):
        raise ConfigError("the line's step is not a whole number from 0 up")
    return given, step


def _readings_or_excuse(given: Mapping[str, object], names: Collection[str]) -> Values | str:
    try:
        return to_readings(given, names)
    except ConfigError as error:
        return str(error)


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
