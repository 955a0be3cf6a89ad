"""Splits an edge list or a matrix into rows of cells."""

import csv
import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from agentd.readers.graphs.listing import check_link_count
from agentd.readers.limits import MAX_GRAPH_COLUMNS
from agentd.readers.numbers import parse_number
from agentd.readers.place import Place

_COMMENT = re.compile(r"\s*(?:#|%|//)+")
# A comment after the cells, or the dict of attributes with which NetworkX ends a line.
_REMARK = re.compile(r"\s#(?:\s|$)|\s%++\s*+\w|\s\{")
_ATTRIBUTE = re.compile(r"""[{,] ?['"]([^'"]+)['"]: (?:np\.\w+\()?['"]?([^,'"})]*)""")
_SPACED_NUMBERS = re.compile(r" *+[-+.\deE]++(?:(?: ++|\t)[-+.\deE]++(?:,\d++)?)++")
_SINGLE_QUOTED_GEOMETRY = re.compile(r",'[A-Z]+ ?\(")  # as PyPSA-Eur writes it


class Row(NamedTuple):
    line: int
    cells: list[str]


class Sheet(NamedTuple):
    """Rows end with their last filled cell, and lack the columns that are empty throughout."""

    place: Place
    rows: Sequence[Row]
    delimiter: str
    # Where each of the rows' columns stands in the file.
    columns: Sequence[int]
    # The last comment above the rows, which may hold their titles.
    comment: list[str]
    # NetworkX's attributes, by line.
    attributes: Mapping[int, Mapping[str, str]]
    # KONECT and its kin open with a % comment, and always put an edge's ends first.
    is_from_collection: bool
    # The first comment among the rows that has as many cells as they have; else 0.
    row_like_comment: int

    @property
    def usual_mark(self) -> str | None:
        return None if self.delimiter == ";" else "."


def split_rows(place: Place, text: str) -> Sheet:
    whole: dict[int, str] = {}
    comment, inner = "", {}
    for number, line in enumerate(text.split("\n"), 1):
        if marks := _COMMENT.match(line):
            comment = comment if whole else line[marks.end() :].strip() or comment
            if whole and line[marks.end() : marks.end() + 1].isalnum():
                inner[number] = line
        elif line.strip():
            whole[number] = line.rstrip()
            check_link_count(place, len(whole))
    lines = {n: _REMARK.split(line, maxsplit=1)[0].rstrip() for n, line in whole.items()}
    delimiter = _delimiter(list(filter(None, lines.values())))
    most = max((line.count(delimiter) for line in lines.values()), default=0)
    quote = "'" if _SINGLE_QUOTED_GEOMETRY.search(text) else '"'
    rows, attributes = [], {}
    for number, line in lines.items():
        remark = whole[number][len(line) :].lstrip()
        if delimiter != " " and line.count(delimiter) < most <= whole[number].count(delimiter):
            line = whole[number]  # no remark, but a cell such as "Line # 3"
        elif remark.startswith("{"):
            attributes[number] = dict(_ATTRIBUTE.findall(remark))
        if cells := _cells(place, number, line, delimiter, quote):
            rows.append(Row(number, cells))
    columns = sorted({index for row in rows for index, cell in enumerate(row.cells) if cell})
    if columns and len(columns) <= columns[-1]:
        used = set(columns)
        rows = [Row(n, [c for i, c in enumerate(cells) if i in used]) for n, cells in rows]
    titles = [title.strip() for title in comment.split(delimiter if delimiter in ",;|" else None)]
    like = next((number for number, line in inner.items() if line.count(delimiter) == most), 0)
    return Sheet(place, rows, delimiter, columns, titles, attributes, text.startswith("%"), like)


@lru_cache(maxsize=1024)
def number_in(cell: str) -> float | None:
    """Good for telling forms apart, and zero from the rest: the decimal mark is not settled."""
    try:
        value = parse_number(cell, ".")
        return parse_number(cell, ",") if value is None else value
    except ValueError:
        return float("inf")


def _delimiter(lines: Sequence[str]) -> str:
    # Numbers may have decimal commas, or tabs and spaces by turns.
    if all(map(_SPACED_NUMBERS.fullmatch, lines)) and any(" " in line for line in lines):
        return " "
    counts = {mark: sum(mark in line for line in lines) for mark in ";\t,|"}
    delimiter = max(counts, key=counts.__getitem__)
    return delimiter if counts[delimiter] * 2 >= len(lines) else " "


def _cells(place: Place, number: int, line: str, delimiter: str, quote: str) -> list[str]:
    line = " ".join(line.split()) if delimiter == " " else line
    cells = line.split(delimiter)
    if quote in line:
        reader = csv.reader([line], delimiter=delimiter, quotechar=quote, skipinitialspace=True)
        try:
            [cells] = reader
        except csv.Error as error:
            raise place.line(number).error(f"{error}. Write two names on each line") from None
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    if len(cells) > MAX_GRAPH_COLUMNS:
        raise place.line(number).error(
            f"a line has at most {MAX_GRAPH_COLUMNS:,} entries. Write an edge on each line, or "
            "split the network"
        )
    return cells
