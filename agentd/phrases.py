"""Lists of names in sentences."""

from collections.abc import Collection

_MOST_LISTED = 20


def listed(names: Collection[str], conjunction: str = "and") -> str:
    *first, last = names
    if len(names) > _MOST_LISTED:
        first, last = first[: _MOST_LISTED - 1], f"{len(names) - _MOST_LISTED + 1} more"
    return f"{', '.join(first)} {conjunction} {last}" if first else last


def agents(names: Collection[str]) -> str:
    return f"agent{'s' * (len(names) > 1)} {listed(names)}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
