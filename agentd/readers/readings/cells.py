"""The number in a cell, or its mark for no reading."""

from collections.abc import Collection, Mapping, Sequence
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
        self._marks = _MARKS | {mark.lower() for mark in missing}
        # So that -9999 also stands for -9999.0.
        self._codes = {code for mark in missing if (code := _code(mark)) is not None}
        self._known: dict[str, float] = {}

    def row(self, line: int, cells: Sequence[str], columns: Mapping[str, int]) -> tuple[float, ...]:
        return tuple([self.value(line, name, cells[index]) for name, index in columns.items()])

    def value(self, line: int, name: str, cell: str) -> float:
        if (value := self._known.get(cell)) is None:
            try:
                value = NO_READING if cell.lower() in self._marks else self._number(line, cell)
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

    def _number(self, line: int, cell: str) -> float:
        if self._decimal is None:
            value = self._evidence.add(line, cell)
        elif (parsed := parse_number(cell, self._decimal)) is None:
            raise ValueError(not_a_number(cell, self._decimal))
        else:
            value = parsed
        return NO_READING if value in self._codes else value


def _code(mark: str) -> float | None:
    try:
        return parse_number(mark, ".") if is_number(mark) else None
    except ValueError:
        return None
