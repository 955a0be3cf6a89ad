"""Reads a square adjacency matrix, with names above it, beside it, both or neither."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from agentd.query.unicode_names import spellings
from agentd.readers.graphs.header import plain_end_columns
from agentd.readers.graphs.listing import Link, Listing, check_link_count
from agentd.readers.graphs.rows import Row, Sheet, number_in
from agentd.readers.place import quoted

# An edge list seldom has more columns, so a larger square of numbers is a matrix.
_WIDEST_EDGE_LIST = 4
_MOST_TITLE_ROWS = 5
_WORDS = {"": 0.0, "-": 0.0, "false": 0.0, "true": 1.0}


class _Matrix(NamedTuple):
    rows: Sequence[Row]
    row_names: Sequence[str] = ()
    column_names: Sequence[str] = ()


def read_adjacency(
    sheet: Sheet, has_header: bool | None, declared: Collection[str], warnings: list[str]
) -> Listing | None:
    """None if the rows are no matrix."""
    if (matrix := _find(sheet, has_header)) is None:
        return None
    rows, row_names, column_names = matrix
    if not row_names:
        first = int("0" not in declared)
        row_names = column_names = [str(first + index) for index in range(len(rows))]
        if first and row_names[-1] not in declared:
            warnings.append(
                sheet.place.says(
                    f"the matrix has no names, so its agents are 1 to {len(rows)}. For others, "
                    "add a line of names above it"
                )
            )
    links = []
    for name, (line, cells) in zip(row_names, rows, strict=True):
        for other, cell in zip(column_names, cells, strict=False):
            if other != name and (value := _entry(cell)) != 0:
                if value is None:
                    raise sheet.place.line(line).error(
                        f"{quoted(cell)} is not a number. Write 0 for no link, or a link's weight"
                    )
                links.append(Link(name, other, {0: cell}, line))
        check_link_count(sheet.place, len(links))
    titles = [("weight", 0)]
    return Listing(sheet.place, links, titles, row_names, True, usual_mark=sheet.usual_mark)


def _find(sheet: Sheet, has_header: bool | None) -> _Matrix | None:
    for start, (_, top) in enumerate(sheet.rows[:_MOST_TITLE_ROWS]):
        rows = sheet.rows[start:]
        if has_header is not False and (matrix := _named_both_ways(sheet, rows, has_header)):
            return matrix
        if len(plain_end_columns(top)) == 2:  # bus1,bus2,bus3 may be names
            return None
        may_name = has_header is not False and _is_distinct(top, len(rows) - 1)
        if may_name and _is_matrix(sheet, rows[1:]):
            return _Matrix(rows[1:], top, top)
        if not (has_header and start == 0):
            if _is_matrix(sheet, rows):
                return _Matrix(rows)
            names, body = _split_off_names(rows)
            if _is_distinct(names, len(rows)) and _is_plainly_a_matrix(_square(body)):
                return _Matrix(body, names, names)
        if len(top) > 1 and any(number_in(cell) is not None for cell in top):
            return None  # no title
    return None


def _named_both_ways(sheet: Sheet, rows: Sequence[Row], has_header: bool | None) -> _Matrix | None:
    (line, top), size = rows[0], len(rows) - 1
    if size < 2 or len(top) not in (size, size + 1):
        return None
    above, (beside, body) = top[-size:], _split_off_names(rows[1:])
    if not _is_distinct(above, size) or max(len(row.cells) for row in body) > size:
        return None
    # One side's numbers may have been saved as doubles.
    same = {name.removesuffix(".0"): name for name in above}
    beside = [
        name if name in above else same.get(name.removesuffix(".0"), name)
        for name in map(spellings(above, beside).__getitem__, beside)
    ]
    if set(above) != set(beside):
        if len(top) == size or top[0]:
            return None
        is_plain = _is_plainly_a_matrix(_square(body))
        if is_plain and (names := _only_names(above, beside)):
            return _Matrix(body, names, names)
        if is_plain or len(set(above) & set(beside)) * 2 > size:
            raise sheet.place.line(line).error(
                f"{quoted(min(set(above) - set(beside)))} names a column of the matrix, but no "
                "row. Give both the same names"
            )
        return None
    if top[0] and any(_entry(cell) is None for _, cells in body for cell in cells):
        return None
    if number_in(top[0]) is not None and not has_header:
        # Numbers may be names. But any symmetric matrix starts its rows as it does its columns.
        square = _square(body)
        if len(top) == size:
            return _Matrix(body, beside, above) if _is_plainly_a_matrix(square) else None
        counts_up = list(map(number_in, above)) == list(range(1, size + 1))
        if counts_up and _is_plainly_a_matrix(square):
            raise sheet.place.line(line).error(
                "this may hold the matrix's names, or be its first row. Set "
                "network.graph_header = true for names, or false"
            )
        return None
    return _Matrix(body, beside, above)


def _only_names(above: Sequence[str], beside: Sequence[str]) -> Sequence[str] | None:
    """pandas and R number a side that has no names: 0, 1, 2, or 1, 2, 3, or V1, V2, V3."""
    counts = [[str(first + index) for index in range(len(above))] for first in (0, 1)]
    if list(above) in counts and list(beside) in counts:
        return None
    if [re.sub("^[VX]", "", name) for name in above] in counts:
        return beside if _is_distinct(beside, len(above)) else None
    return above if list(beside) in counts else None


def _is_matrix(sheet: Sheet, rows: Sequence[Row]) -> bool:
    """Of rows with no names, which may as well be a short edge list with weights."""
    if not (square := _square(rows)):
        return False
    if _is_plainly_a_matrix(square):
        return True
    could_be_edges = all(
        a != b and min(a, b) >= 0 and a.is_integer() and b.is_integer() for a, b, *_ in square
    )
    if not could_be_edges:
        # Rows of mixing weights add up to 1, and those of a Laplacian to 0.
        adds_up = {round(sum(row), 1) for row in square} in ({0}, {1})
        is_large = len(square) > _WIDEST_EDGE_LIST
        return is_large or adds_up or _is_hollow(square) or _is_symmetric(square)
    if len(square) > _WIDEST_EDGE_LIST and _is_symmetric(square):
        return True
    if (_is_hollow(square) or _is_symmetric(square)) and not sheet.is_from_collection:
        raise sheet.place.line(rows[0].line).error(
            "these lines may be a matrix, or edges with weights. Add a line above them: the "
            "agents' names for a matrix, or a header such as source,target,weight"
        )
    return False


def _square(rows: Sequence[Row]) -> list[list[float]]:
    """The rows' numbers, or nothing unless they fill a square of three or more."""
    size = len(rows)
    # Blank cells at a row's end were dropped, and the last may be the diagonal's.
    if size < 3 or not size - 1 <= max(len(row.cells) for row in rows) <= size:
        return []
    square = []
    for _, cells in rows:
        values = [value for cell in cells if (value := _entry(cell)) is not None]
        if len(values) < len(cells) or (len(cells) < size and "" not in rows[0].cells):
            return []
        square.append(values + [0.0] * (size - len(values)))
    return square


def _is_plainly_a_matrix(square: Sequence[Sequence[float]]) -> bool:
    return bool(square) and (_is_binary(square) or (_is_hollow(square) and _is_symmetric(square)))


def _is_binary(square: Sequence[Sequence[float]]) -> bool:
    return all({0, 1}.issuperset(row) for row in square)


def _is_hollow(square: Sequence[Sequence[float]]) -> bool:
    return not any(row[index] for index, row in enumerate(square))


def _is_symmetric(square: Sequence[Sequence[float]]) -> bool:
    return list(map(tuple, square)) == list(zip(*square, strict=True))


def _is_distinct(names: Sequence[str], count: int) -> bool:
    return len(names) == len(set(names) - {""}) == count


def _split_off_names(rows: Sequence[Row]) -> tuple[list[str], list[Row]]:
    return [cells[0] for _, cells in rows], [Row(line, cells[1:]) for line, cells in rows]


def _entry(cell: str) -> float | None:
    return _WORDS.get(cell.lower()) if (value := number_in(cell)) is None else value
