"""Reads a list with an edge on each line, from two bare names to a grid tool's table of lines."""

import re
from collections.abc import Collection, Sequence

from agentd.readers.graphs.header import end_columns, first_edge, plain_end_columns
from agentd.readers.graphs.listing import Attributes, Link, Listing
from agentd.readers.graphs.rows import Row, Sheet, number_in


def read_edge_list(
    sheet: Sheet, has_header: bool | None, declared: Collection[str], warnings: list[str]
) -> Listing:
    place, start = sheet.place, first_edge(sheet, has_header, declared)
    rows = sheet.rows[start:]
    width = max((len(row.cells) for row in rows), default=0)
    titles = sheet.rows[start - 1].cells if 0 < start <= len(sheet.rows) else []
    if len(titles) < 2 or number_in(titles[0]) is not None:  # a title, or counts
        fits = len(sheet.comment) == width and plain_end_columns(sheet.comment)
        titles = sheet.comment if fits else []
    ends = end_columns(titles)
    first, second, *third = ends or (0, 1)
    others = {i: column for i, column in enumerate(sheet.columns) if i not in (first, second)}
    attributes, links = Attributes(first=max(sheet.columns, default=0) + 1), []
    for line, cells in rows:
        if len(cells) <= max(first, second) or not (cells[first] and cells[second]):
            raise place.line(line).error("an edge needs two names. Add one, or remove the line")
        if third and any(cells[third[0] : third[0] + 1]):
            raise place.line(line).error("this joins three ends. Write a line for each pair")
        values = {others[i]: cell for i, cell in enumerate(cells) if i in others}
        values |= attributes.cells(sheet.attributes.get(line, {}))
        links.append(Link(cells[first], cells[second], values, line))
    if not ends:
        _refuse_unclear_ends(sheet, rows)
    elif sheet.row_like_comment and 0 not in ends:
        warnings.append(
            place.line(sheet.row_like_comment).says(
                "this is read as a comment, but may be a link with a name such as #2. Put quotes "
                "around such a name, or a space after a comment's mark"
            )
        )
    named = titles or ["", "", "weight"][:width]
    unreadable = {}
    if titles and (long := next((row for row in rows if len(row.cells) > len(titles)), None)):
        error = place.line(long.line).error(
            "the line has more entries than the header, so its columns may have shifted. Put "
            "quotes around an entry that holds the delimiter, or add a title"
        )
        unreadable = dict.fromkeys(sheet.columns, error)
    return Listing(
        place,
        links,
        [(title, others[i]) for i, title in enumerate(named) if i in others] + attributes.titles,
        usual_mark=sheet.usual_mark,
        unreadable=unreadable,
        is_table=not sheet.attributes,
    )


def _refuse_unclear_ends(sheet: Sheet, rows: Sequence[Row]) -> None:
    """With no titles to go by, a third entry must be a number, and not pass for an end."""
    names = {cell for _, cells in rows for cell in cells[:2]}
    wide = [row for row in rows if len(row.cells) > 2]
    unclear = [row for row in wide if not re.match(r"[-+.\d]", row.cells[2])]
    if not sheet.is_from_collection and (len(wide) < len(rows) or _may_lead_with_an_id(rows)):
        unclear += [row for row in wide if row.cells[2] in names]
    if unclear:
        raise sheet.place.line(min(unclear).line).error(
            "the line has more than two entries, and it is not clear which are the ends of "
            "an edge. Keep to two, or add a header such as source,target,weight"
        )


def _may_lead_with_an_id(rows: Sequence[Row]) -> bool:
    """Whether the second and third entries make another graph that is as likely."""
    firsts, seconds, thirds = ({cells[i] for _, cells in rows} for i in range(3))
    edges, others = ({frozenset(cells[i : i + 2]) for _, cells in rows} for i in range(2))
    return (
        (len(firsts) == len(rows) or firsts.isdisjoint(seconds))
        and all(len(edge) == 2 for edge in others)
        and others != edges
        and all(number_in(cell) is None or cell.isdigit() or cell in seconds for cell in thirds)
    )
