"""Reads edges from an edge list, a CSV file or GraphML."""

import csv
import re
from collections import Counter
from collections.abc import Collection, Sequence, Set
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from agentd.readers.agent_names import agent_name
from agentd.readers.limits import MAX_TITLE_LINES
from agentd.readers.place import Place, quoted
from agentd.readers.text import UNDECODED, folded, read_text

_START = {"source", "src", "from", "fbus", "start", "origin", "von"}
_END = {"target", "dst", "dest", "destination", "to", "tbus", "end", "nach"}
_EITHER_END = {"node", "agent", "bus", "site", "vertex", "neighbor", "neighbour", "name", "id"}
_LETTER_PAIRS = [["u", "v"], ["i", "j"], ["a", "b"]]
# A comment, or the dict of attributes with which NetworkX ends a line.
_REMARK = re.compile(r"^\s*#|\s#(?:\s|$)|\s\{")


class _Row(NamedTuple):
    line: int
    cells: list[str]


def read_edges(
    path: Path,
    encoding: str | None,
    has_header: bool | None,
    declared: Collection[str],
    warnings: list[str],
) -> list[tuple[str, str]]:
    place, text = Place(path), read_text(path, encoding)
    if text.lstrip().startswith("<"):
        return _graphml(place, text, warnings)
    rows = _rows(place, text)
    start = _first_edge(place, rows, has_header, declared)
    header = rows[start - 1].cells if start else []
    rows = rows[start:]
    first, second = _end_columns(header) or (0, 1)
    edges = []
    for line, cells in rows:
        if len(cells) <= max(first, second) or not (cells[first] and cells[second]):
            raise place.line(line).error("an edge needs two names. Add one, or remove the line")
        edges.append(_named(place.line(line), cells[first], cells[second]))
    _check_other_columns(place, rows, header, {name for edge in edges for name in edge}, warnings)
    return edges


def _named(place: Place, first: str, second: str) -> tuple[str, str]:
    if UNDECODED.search(first + second):
        raise place.error(
            "a name is in a Windows or other code page, and nothing says which. Save the file as "
            'UTF-8, or set network.graph_encoding, such as "cp1252"'
        )
    try:
        return agent_name(first), agent_name(second)
    except ValueError as error:
        raise place.error(str(error)) from None


def _rows(place: Place, text: str) -> list[_Row]:
    lines = [_REMARK.split(line, maxsplit=1)[0].rstrip() for line in text.split("\n")]
    filled = [line for line in lines if line]
    counts = {mark: sum(mark in line for line in filled) for mark in ";\t,|"}
    delimiter = max(counts, key=counts.__getitem__)
    if counts[delimiter] * 2 < len(filled):
        delimiter, lines = " ", [" ".join(line.split()) for line in lines]
    rows = []
    for number, line in enumerate(lines, 1):
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise place.line(number).error(f"{error}. Write two names on each line") from None
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append(_Row(number, cells))
    in_use = {index for row in rows for index, cell in enumerate(row.cells) if cell}
    return [_Row(line, [c for i, c in enumerate(cells) if i in in_use]) for line, cells in rows]


def _first_edge(
    place: Place, rows: Sequence[_Row], has_header: bool | None, declared: Collection[str]
) -> int:
    """Skips titles and the header: rows at the top that share no name with the rest."""
    if has_header is False:
        return 0
    if len(rows) == 1 and _end_columns(rows[0].cells):
        return 1
    uses = Counter(cell for row in rows for cell in set(row.cells))
    # Where agents are called bus1 and bus2, "bus" does not mark a header.
    in_names = {word for row in rows[-1:] for word in _words(" ".join(row.cells[:2]))}
    apart = below_header = 0
    for index, (_, cells) in enumerate(rows[:-1][:MAX_TITLE_LINES]):
        if any(cell and (uses[cell] > 1 or cell in declared) for cell in cells[:2]):
            break
        if _is_header(cells, in_names):
            below_header = index + 1
        apart += 1
    if below_header:
        return below_header
    pairs = [index for index in range(apart) if len(rows[index].cells) > 1]
    if has_header:
        return pairs[0] + 1 if pairs else apart + 1
    if not pairs:
        return apart
    line, cells = rows[pairs[0]]
    if pairs[0] == 0 and cells[0].isdigit() and cells[1].isdigit():
        return 0
    raise place.line(line).error(
        f"{quoted(cells[0])} and {quoted(cells[1])} stand in no other line, so this may be a "
        "header or an edge. Set network.graph_header = true or false; start a title with #"
    )


def _words(cell: str) -> set[str]:
    return set(re.findall("[a-z]+", folded(re.sub("([a-z])([A-Z])", r"\1 \2", cell))))


def _is_header(cells: Sequence[str], in_names: Set[str] = frozenset()) -> bool:
    known = [cell for cell in cells if (_words(cell) - in_names) & (_START | _END | _EITHER_END)]
    return len(known) >= 2 or [folded(cell) for cell in cells[:2]] in _LETTER_PAIRS


def _end_columns(header: Sequence[str]) -> tuple[int, int] | None:
    """The columns of an edge's ends, if the header says which they are."""
    starts = [index for index, cell in enumerate(header) if _words(cell) & _START]
    ends = [index for index, cell in enumerate(header) if _words(cell) & _END]
    return (starts[0], ends[0]) if starts and ends and starts[0] != ends[0] else None


def _check_other_columns(
    place: Place,
    rows: Sequence[_Row],
    header: Sequence[str],
    names: Collection[str],
    warnings: list[str],
) -> None:
    wide = [row for row in rows if len(row.cells) > 2]
    ends_are_named = _end_columns(header) or (_is_header(header[:2]) and not _is_header(header[1:]))
    for line, cells in wide:
        if not ends_are_named and (cells[2] in names or not re.match(r"[-+.\d]", cells[2])):
            raise place.line(line).error(
                "the line has more than two entries, and it is not clear which are the ends of "
                "an edge. Keep to two, or add a header such as source,target,weight"
            )
    if wide:
        warnings.append(
            place.line(wide[0].line).says(
                "only the two ends of each edge are read. For weights, use a table in params"
            )
        )


def _graphml(place: Place, text: str, warnings: list[str]) -> list[tuple[str, str]]:
    declaration = re.match(r"""\s*<\?xml[^>]*encoding=["']([\w-]+)""", text)
    try:
        if declaration and UNDECODED.search(text):
            text = text.encode("utf-8", "surrogateescape").decode(declaration[1], "surrogateescape")
        if "<!ENTITY" in text:
            raise place.error("the file defines XML entities. Export it as plain GraphML")
        # Stray bytes matter only in names, where `_named` refuses them.
        root = ElementTree.fromstring(UNDECODED.sub("\ufffd", text.strip()))
    except (ElementTree.ParseError, LookupError, UnicodeError) as error:
        raise place.error(f"this is not valid XML ({error}). Export it again as GraphML") from None
    graphs = root.findall(".//{*}graph")
    if not root.tag.endswith("graphml") or len(graphs) != 1 or root.findall(".//{*}hyperedge"):
        raise place.error(
            "this is not one plain GraphML graph. Export it without groups or hyperedges"
        )

    def name(element: ElementTree.Element, key: str) -> str:
        return element.get(key, "").strip().replace("\ufffd", "\udcff")

    [graph] = graphs
    edges = [_named(place, name(e, "source"), name(e, "target")) for e in graph.findall("{*}edge")]
    nodes = {name(node, "id") for node in graph.findall("{*}node")}
    linked = {end for edge in edges for end in edge}
    if nodes - linked:
        raise place.error(f"node {quoted(min(nodes - linked))} has no edge. Link it, or remove it")
    if nodes and linked - nodes:
        raise place.error(f"an edge names {min(linked - nodes)}, which is not a node. Correct it")
    if graph.get("edgedefault") == "directed" and {(b, a) for a, b in edges} != set(edges):
        warnings.append(place.says("the graph is directed, but every link works both ways"))
    return edges
