"""Checks on arguments that several calls take."""

from numbers import Integral
from typing import SupportsIndex

from agentd.errors import ConfigError
from agentd.query.program import LAST_STEP


def whole_number(name: str, value: SupportsIndex, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise ConfigError(f"{name} is of type {type(value).__name__}. Give a whole number")
    if not least <= int(value) <= LAST_STEP:
        raise ConfigError(f"{name} is {value}. Give a number from {least} to 2^53")
    return int(value)


def step_count(steps: SupportsIndex | None) -> int | None:
    return None if steps is None else whole_number("steps", steps, 1)
