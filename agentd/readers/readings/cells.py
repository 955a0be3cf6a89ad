"""The number in a cell, or its mark for no reading."""

from collections.abc import Callable, Collection, Mapping, Sequence
from math import inf

from agentd.readers.numbers import DecimalEvidence, is_number, not_a_number, parse_number
from agentd.readers.place import Place

# No reading is infinite. Unlike NaN, this equals itself; like NaN, it spreads through a sum.
NO_READING = inf
_MARKS = {
    *("", "?", "-", "--", "–", "—", "−"),
    *("na", "n/a", "n.a.", "#n/a", "#nv", "<na>", "n/e", "nan", "-nan"),
    *("null", "none", "unknown", "unavailable"),
}
_MOST_REMEMBERED = 500


def is_missing(cell: str) -> bool:
    return cell.lower() in _MARKS


class CellReader:
    """With no `decimal` mark given, it reads by the cells so far, and has a verdict at the end."""

    def __init__(self, place: Place, decimal: str | None, missing: Collection[str]) -> None:
        self._place = place
        self._decimal = decimal
        self._evidence = DecimalEvidence()
        self._number: Callable[[int, str], float] = (
            self._by_given_mark if decimal else self._evidence.add
        )
        self._marks = _MARKS | {mark.lower() for mark in missing}
        # So that -9999 also stands for -9999.0.
        self._codes = {code for mark in missing if (code := _code(mark)) is not None}
        self._known: dict[str, float] = {}

    def row(self, line: int, cells: Sequence[str], columns: Mapping[str, int]) -> tuple[float, ...]:
        if len(columns) == 1:  # the usual case, and much quicker so
            ((name, index),) = columns.items()
            return (self.value(line, name, cells[index]),)
        return tuple([self.value(line, name, cells[index]) for name, index in columns.items()])

    def value(self, line: int, name: str, cell: str) -> float:
        if cell in self._known:
            return self._known[cell]
        try:
            if cell.lower() in self._marks or (value := self._number(line, cell)) in self._codes:
                value = NO_READING
        except ValueError as error:
            raise self._place.line(line).error(f"{name}: {error}") from None
        if len(self._known) < _MOST_REMEMBERED:
            self._known[cell] = value
        return value

    def verdict(self, usual: str | None) -> str:
        """The decimal mark. Raises ConfigError if neither the cells nor `usual` settle it."""
        return self._decimal or self._evidence.verdict(self._place, usual)

    def has_misread(self, verdict: str) -> bool:
        """Whether a cell such as 1,234 may have been read by the other mark."""
        return self._evidence.guessed not in (None, verdict)

    def _by_given_mark(self, line: int, cell: str) -> float:
        mark = self._decimal or "."
        if (value := parse_number(cell, mark)) is None:
            raise ValueError(not_a_number(cell, mark))
        return value


def _code(mark: str) -> float | None:
    try:
        return parse_number(mark, ".") if is_number(mark) else None
    except ValueError:
        return None
