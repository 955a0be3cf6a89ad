"""Tells steps from the comments and summaries among them, by the cells that are not read."""

import re
from collections.abc import Collection, Sequence

from agentd.errors import ConfigError
from agentd.readers.numbers import is_number
from agentd.readers.place import Place, quoted

_SUMMARY = re.compile(
    r"(grand |sub-?)?(totals?|sum|summe|gesamt|average|avg|mean|median|count|std ?dev"
    r"|min(imum)?|max(imum)?)\b",
    re.IGNORECASE,
)
_COMMENT = re.compile(r"#(?!n/a$)|//", re.IGNORECASE)
_DIGIT = re.compile(r"\d")
_MARK = re.compile(r"[^\w\s]")


class Labels:
    """Refuses the rows that say what they are, and doubts those that are unlike the first."""

    def __init__(self, place: Place, read: Collection[int]) -> None:
        self._place = place
        self._read = read
        self._first: tuple[int, Sequence[str]] | None = None
        self._last: tuple[int, Sequence[str]] | None = None
        # Ignored columns with a digit in the first row: time stamps, or numbers of steps.
        self._stamps: list[int] = []
        self._doubt: str | None = None

    def add(self, line: int, cells: Sequence[str]) -> None:
        """Takes the next row that is not blank. Raises ConfigError if it is plainly no step."""
        if self._first is None:
            self._first = line, cells
            self._stamps = [i for i in self._ignored(cells) if _DIGIT.search(cells[i])]
        self._last = line, cells
        first_line, first = self._first
        if self._stamps[:1] == [0] and cells[0][:1].isdecimal() and first[0][0].isdecimal():
            return  # as nearly every row does
        if _SUMMARY.match(label := next(filter(None, cells))):
            raise self._refusal(line, label, "a summary")
        # A mark on every row, as in #1 and #2, only numbers them.
        if _COMMENT.match(cells[0]) and not _COMMENT.match(first[0]):
            raise self._refusal(line, cells[0], "a comment")
        if _COMMENT.match(first[0]) and not _COMMENT.match(cells[0]):
            raise self._refusal(first_line, first[0], "a comment")
        if 0 not in self._read and _is_marked(cells[0]) != _is_marked(first[0]):
            self._unlike_first(0)
        elif self._stamps and not any(_DIGIT.search(_cell(cells, i)) for i in self._stamps):
            self._unlike_first(self._stamps[0])

    def doubts(self) -> list[str]:
        """At most one warning, once every row is added. The last row is held to more."""
        if self._first and self._last:
            first, last = self._first[1], self._last[1]
            for index in self._ignored(last):
                was, now = _cell(first, index), last[index]
                turns_to_words = index == 0 and was[:1].isdigit() and now[:1].isalpha()
                if turns_to_words or (not self._stamps and _SUMMARY.match(now) and now != was):
                    self._unlike_first(index)
        return [self._doubt] if self._doubt else []

    def _ignored(self, cells: Sequence[str]) -> list[int]:
        return [index for index in range(len(cells)) if index not in self._read]

    def _unlike_first(self, index: int) -> None:
        if self._doubt is None and self._first and self._last:
            (first_line, first), (line, cells) = self._first, self._last
            self._doubt = self._place.line(line).says(
                f"the label {quoted(_cell(cells, index))} is unlike {quoted(_cell(first, index))} "
                f"on line {first_line}, yet both rows count as steps. Remove any summary or "
                "comment, or label the rows alike"
            )

    def _refusal(self, line: int, label: str, kind: str) -> ConfigError:
        return self._place.line(line).error(
            f"the row {quoted(label)} looks like {kind} and not a step. Remove it, or change its "
            "label if it is a step"
        )


def _cell(cells: Sequence[str], index: int) -> str:
    return cells[index] if index < len(cells) else ""


def _is_marked(cell: str) -> bool:
    return bool(_MARK.match(cell)) and not is_number(cell)
