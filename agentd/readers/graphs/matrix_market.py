"""Reads a square matrix in Matrix Market's form, sparse or dense."""

import re
from collections.abc import Iterable, Iterator

from agentd.readers.graphs.listing import Link, Listing, check_link_count
from agentd.readers.graphs.rows import Row, number_in
from agentd.readers.limits import MAX_GRAPH_COLUMNS
from agentd.readers.place import Place

BANNER = re.compile(
    r"%+ *MatrixMarket\s+matrix\s+(?P<layout>\w+)\s+(?P<field>\w+)[ \t]*(?P<symmetry>[\w-]*)",
    re.IGNORECASE,
)
_FILLED_LINE = re.compile(r"^[^\S\n]*+[^%\s]", re.MULTILINE)


def read(place: Place, text: str) -> Listing:
    banner = BANNER.match(text.lstrip())
    assert banner
    layout, field, symmetry = (word.lower() for word in banner.groups())
    entries = _rows(text)
    first = next(entries, Row(0, []))
    sizes = [_index(cell) for cell in first.cells]
    if len(sizes) != 2 + (layout != "array") or not 0 < sizes[0] == sizes[1]:
        raise place.error("the sizes are not those of a square matrix. Give an adjacency matrix")
    size, is_general = sizes[0], symmetry in ("general", "")
    if size >= MAX_GRAPH_COLUMNS:
        raise place.line(first.line).error(
            f"a matrix has at most {MAX_GRAPH_COLUMNS - 1:,} rows. Split the network"
        )
    # Of a symmetric matrix only the lower triangle is stored, and of a skew one no diagonal.
    below = None if is_general else int(symmetry == "skew-symmetric")
    dense_count = size**2 if below is None else size * (size + 1 - 2 * below) // 2
    found = len(_FILLED_LINE.findall(text)) - 1
    if found != (count := dense_count if layout == "array" else sizes[2]):
        raise place.line(first.line).error(
            f"this announces {count:,} entries, but {found:,} follow. Export the file again"
        )
    if layout == "array":
        entries = _with_positions(entries, size, below)
    links = []
    for line, cells in entries:
        ends, values = list(map(_index, cells[:2])), list(map(number_in, cells[2:]))
        if len(ends) < 2 or not all(1 <= end <= size for end in ends) or None in values:
            raise place.line(line).error(
                f"an entry is a row and a column from 1 to {size:,}, and then numbers. Correct it"
            )
        if ends[0] != ends[1] and (any(values) or not values):
            links.append(Link(str(ends[0]), str(ends[1]), dict(enumerate(cells)), line))
            check_link_count(place, len(links))
    titles = {"pattern": [], "complex": [("real", 2), ("imag", 3)]}.get(field, [("weight", 2)])
    mirrored = place.error(f"half of a {symmetry} matrix is not listed. Save it as a general one")
    return Listing(
        place,
        links,
        titles,
        nodes=[str(node + 1) for node in range(size)],
        directed=is_general,
        unreadable={} if is_general or symmetry == "symmetric" else {2: mirrored, 3: mirrored},
    )


def _rows(text: str) -> Iterator[Row]:
    for number, line in enumerate(text.split("\n"), 1):
        if cells := line.partition("%")[0].split():
            yield Row(number, cells)


def _index(cell: str) -> int:
    return int(cell) if re.fullmatch("[0-9]{1,9}", cell) else -1


def _with_positions(entries: Iterable[Row], size: int, below: int | None) -> Iterator[Row]:
    """A dense matrix is listed column by column."""
    positions = (
        [str(row), str(column)]
        for column in range(1, size + 1)
        for row in range(1 if below is None else column + below, size + 1)
    )
    for (line, cells), position in zip(entries, positions, strict=True):
        if cells != ["0"]:  # as most are
            yield Row(line, position + cells)
