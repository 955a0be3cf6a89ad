"""Reads the branches of a MATPOWER case. The file is a program, which is never run."""

import re
from collections.abc import Iterator

from agentd.errors import ConfigError
from agentd.readers.graphs.listing import Link, Listing, numbered
from agentd.readers.graphs.rows import Row, number_in
from agentd.readers.place import Place, listed

_START = r"(?:^|;)[ \t]*+(?:\w++\.)?"
BRANCHES = re.compile(rf"{_START}branch[ \t]*=[ \t]*\[", re.MULTILINE)
# The columns, as a case's comments call them and as MATPOWER's constants do.
_TITLES = "fbus tbus r x b rateA rateB rateC ratio angle status angmin angmax"
_CONSTANTS = "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX"
_STATUS = 10
_ISOLATED = 4  # a type of bus
_ASSIGNMENT = re.compile(rf"{_START}branch[ \t]*(\([^=\n;]*\))?[ \t]*=", re.MULTILINE)
_SAVE_IT = "Load the case in MATPOWER, and write it out with savecase"


def read(place: Place, text: str, warnings: list[str]) -> Listing:
    code = _without_comments(text)
    buses = _matrix(place, code, "bus", width=2)
    isolated = {number_in(cells[0]) for _, cells in buses if number_in(cells[1]) == _ISOLATED}
    links = []
    for line, cells in _matrix(place, code, "branch", width=_STATUS + 1):
        first, second, status = (number_in(cells[column]) for column in (0, 1, _STATUS))
        if None in (first, second, status):
            raise place.line(line).error(f"a bus or status is not a plain number. {_SAVE_IT}")
        works = bool(status) and isolated.isdisjoint((first, second))
        values = {column: cell for column, cell in enumerate(cells) if column != _STATUS}
        links.append(Link(cells[0], cells[1], values, line, works))
    linked = {number_in(end) for link in links for end in link[:2]}
    if lonely := [cells[0] for _, cells in buses if number_in(cells[0]) not in linked]:
        warnings.append(place.says(f"a bus with no branch is no agent: {listed(lonely)}"))
    if direct := _matrix(place, code, "dcline", width=2):
        warnings.append(place.line(direct[0].line).says("DC lines are not read as links"))
    titles = numbered(_TITLES.split()) + numbered(_CONSTANTS.split())
    return Listing(place, links, titles, unreadable=dict(_changed_columns(place, code)))


def _without_comments(text: str) -> str:
    lines, depth = [], 0
    for line in text.split("\n"):
        depth += line.strip() == "%{"
        code, continued, _ = re.split("[%#]", line, maxsplit=1)[0].partition("...")
        lines.append("" if depth else code + continued)
        depth -= bool(depth) and line.strip() == "%}"
    return "\n".join(lines)


def _matrix(place: Place, code: str, name: str, width: int) -> list[Row]:
    start = re.search(rf"{_START}{name}[ \t]*=[ \t]*\[", code, re.MULTILINE)
    if start is None:
        return []
    line = code.count("\n", 0, start.end()) + 1
    body, closed, rest = code[start.end() :].partition("]")
    if not closed or not re.match(r"[ \t]*(;|\n|$)", rest):
        raise place.line(line).error(f"{name} is cut short, or is not a plain matrix. {_SAVE_IT}")
    rows: list[Row] = []
    for piece in re.split(r"(;|(?<!\.\.\.)\n)", body):
        if piece != ";" and (cells := piece.replace("...", " ").replace(",", " ").split()):
            rows.append(Row(line, cells))
            has_sum = any(cell[-1] in "+-*/^" for cell in cells)
            if has_sum or len(cells) < width or len(cells) != len(rows[0].cells):
                raise place.line(line).error(
                    f"each row of {name} needs the same number of plain entries, and at least "
                    f"{width}. Correct this one"
                )
        line += piece.count("\n")
    return rows


def _changed_columns(place: Place, code: str) -> Iterator[tuple[int, ConfigError]]:
    """Feeders often list ohms, and turn them into per-unit values further down."""
    constants = dict(numbered(_CONSTANTS.split()))
    constants |= {str(column + 1): column for column in constants.values()}
    line, counted = 1, 0
    for statement in list(_ASSIGNMENT.finditer(code))[1:]:
        line, counted = line + code.count("\n", counted, statement.end()), statement.end()
        target = (statement[1] or "").rpartition("[" if "[" in (statement[1] or "") else ",")[2]
        columns = [constants.get(word, 0) for word in re.findall(r"[\w:]+", target)]
        error = place.line(line).error(f"this statement changes the branches. {_SAVE_IT}")
        if "," not in (statement[1] or "") or not columns or {0, 1, _STATUS} & set(columns):
            raise error
        yield from ((column, error) for column in columns)
