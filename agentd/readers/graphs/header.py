"""Finds an edge list's header, and the columns of an edge's two ends."""

import re
from collections import Counter
from collections.abc import Collection, Sequence, Set

from agentd.readers.graphs.rows import Row, Sheet, number_in
from agentd.readers.limits import MAX_GRAPH_COLUMNS, MAX_TITLE_LINES
from agentd.readers.place import quoted
from agentd.readers.text import folded

_START = {"source", "src", "from", "fbus", "start", "origin", "von"}
_END = {"target", "dst", "dest", "destination", "to", "tbus", "end", "nach"}
_EITHER_END = {"node", "agent", "bus", "site", "vertex", "neighbor", "neighbour", "name", "id"}
_LETTER_PAIRS = [["u", "v"], ["i", "j"], ["a", "b"]]

# A title such as from_bus or bus0 is a word for a node, and a mark that says which end it is.
_NODE = re.compile("node|agent|bus(?:bar)?|site|vertex|(?:sub)?station|terminal|junction|knoten")
_FILLER = {"id", "name", "no", "nr", "num", "number", "idx", "index"}
_DIRECTIONS = [
    *(("from", "to"), ("source", "target"), ("src", "dst"), ("src", "dest"), ("von", "nach")),
    *(("source", "destination"), ("origin", "destination"), ("sending", "receiving")),
    *(("parent", "child"), ("tail", "head")),
]
_MARKS = [
    *(("f", "t"), ("hv", "lv"), ("start", "end"), ("0", "1"), ("1", "2")),
    *(("a", "b"), ("i", "j"), ("u", "v")),
]
_THIRD_MARKS = {("hv", "lv"): "mv", ("0", "1"): "2", ("1", "2"): "3", ("a", "b"): "c"}
_COUNT = re.compile(r"(0|[1-9][0-9]{0,8})(?:\.0+)?")


def end_columns(titles: Sequence[str]) -> tuple[int, ...]:
    """The columns of an edge's ends, if the titles say which they are. There may be a third."""
    if found := plain_end_columns(titles):
        return found
    starts = [index for index, title in enumerate(titles) if _START & set(_words(title))]
    ends = [index for index, title in enumerate(titles) if _END & set(_words(title))]
    if starts and ends and starts[0] != ends[0]:
        return starts[0], ends[0]
    return (0, 1) if _is_header(titles[:2]) and not _is_header(titles[1:]) else ()


def plain_end_columns(titles: Sequence[str]) -> tuple[int, ...]:
    """Titles that name an end and nothing else: from_bus, but not p_from_mw."""
    of_nodes: dict[str, int] = {}
    bare: dict[str, int] = {}
    for index, title in enumerate(titles[:MAX_GRAPH_COLUMNS]):
        mark, nodes = _NODE.subn("", "".join(w for w in _words(title) if w not in _FILLER))
        (of_nodes if nodes else bare).setdefault(mark, index)
    for columns, pairs in ((of_nodes, _DIRECTIONS), (bare, _DIRECTIONS), (of_nodes, _MARKS)):
        for pair in pairs:
            if all(mark in columns for mark in pair):
                marks = (*pair, _THIRD_MARKS.get(pair))
                return tuple(columns[mark] for mark in marks if mark in columns)
    return ()


def first_edge(sheet: Sheet, has_header: bool | None, declared: Collection[str]) -> int:
    """The index of the row below the titles and the header."""
    rows = sheet.rows
    if has_header is False:
        return 0
    if len(rows) == 1 and _START & set(_words(" ".join(rows[0].cells))):
        return int(bool(end_columns(rows[0].cells)))
    # Where agents are called bus1 and bus2, "bus" does not mark a header.
    in_names = {word for row in rows[-1:] for word in _words(" ".join(row.cells[:2]))}
    uses = Counter(cell for row in rows for cell in set(row.cells))
    apart = below_header = 0
    for index, (_, cells) in enumerate(rows[:-1][:MAX_TITLE_LINES]):
        if _heads_columns(cells, rows[index + 1].cells, rows[-1].cells, uses):
            return index + 1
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
    start = pairs[0] if pairs else apart
    if _may_be_counts(rows[start:]):
        raise sheet.place.line(rows[start].line).error(
            "this may be an edge, or count the nodes and edges that follow. Set "
            "network.graph_header = true for counts, or false for an edge"
        )
    if not pairs or (start == 0 and None not in map(number_in, rows[0].cells[:2])):
        return start
    line, cells = rows[start]
    raise sheet.place.line(line).error(
        f"{quoted(cells[0])} and {quoted(cells[1])} stand in no other line, so this may be a "
        "header or an edge. Set network.graph_header = true or false; start a title with #"
    )


def _heads_columns(
    cells: Sequence[str], below: Sequence[str], last: Sequence[str], uses: Counter[str]
) -> bool:
    """Whether the row is a header, even if agents are called as its titles are."""
    ends = plain_end_columns(cells)
    if not ends or any(number_in(cell) is not None for cell in cells if cell):
        return False
    if len(last) > max(ends[:2]) and not _NODE.search(folded(last[ends[0]] + last[ends[1]])):
        return not plain_end_columns(below) and all(uses[cells[end]] == 1 for end in ends)
    return any(
        folded(title) in _FILLER or number_in(cell) is not None
        for index, (title, cell) in enumerate(zip(cells, below, strict=False))
        if index not in ends
    )


def _may_be_counts(rows: Sequence[Row]) -> bool:
    """As "4 5" above five edges, or "4 4 5" above the entries of a sparse matrix."""
    found = [_COUNT.fullmatch(cell) for row in rows[:1] for cell in row.cells]
    counts = [int(match[1]) for match in found if match]
    if len(rows) < 3 or not 2 <= len(counts) == len(found) <= 3:
        return False
    # Else a third number is a flag, such as for weights.
    counts = counts[-2:] if counts[0] == counts[1] else counts[:2]
    edges = [frozenset(cells[:2]) for _, cells in rows[1:]]
    nodes = len(frozenset().union(*edges))
    edge_counts = (len(edges), len(set(edges)))
    return (counts[0] >= nodes and counts[1] in edge_counts) or counts == [len(edges), nodes]


def _words(title: str) -> list[str]:
    return re.findall("[a-z]+|[0-9]+", folded(re.sub("([a-z])([A-Z])", r"\1 \2", title)))


def _is_header(cells: Sequence[str], in_names: Set[str] = frozenset()) -> bool:
    words = (_START | _END | _EITHER_END) - in_names
    known = [cell for cell in cells if words.intersection(_words(cell))]
    return len(known) >= 2 or [folded(cell) for cell in cells[:2]] in _LETTER_PAIRS
