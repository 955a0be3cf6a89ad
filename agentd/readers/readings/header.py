"""Finds an input file's header, its delimiter, and the columns that hold the readings."""

import csv
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from agentd.readers.limits import MAX_TITLE_LINES
from agentd.readers.numbers import is_number
from agentd.readers.place import Place, listed, quoted
from agentd.readers.readings.options import Column
from agentd.readers.readings.units_row import is_unit
from agentd.readers.text import UNDECODED, folded, read_lines

# The first serves a file of one column, in which a comma can only be part of a number.
_DELIMITERS = ";,\t|"
_CODE_PAGES = [f"cp{number}" for number in (*range(1250, 1259), 850, 874, 932, 936, 949, 950)]


@dataclass(frozen=True)
class Header:
    path: Path
    encoding: str | None
    line: int
    last_line: int  # later than `line` if a title has a line break, or units follow
    delimiter: str
    cells: tuple[str, ...]
    units: tuple[str, ...] = ()  # the row under the titles, if it is one of units

    def matches(self, title: str) -> list[int]:
        return [i for i, cell in enumerate(self.cells) if _key(title) in _keys(cell)]

    def columns(self, wanted: Mapping[str, Column]) -> dict[str, int]:
        """The index of each reading's column. Those whose title is not there are left out."""
        titles = {name: title for name, title in wanted.items() if isinstance(title, str)}
        found = {name: self.matches(title) for name, title in titles.items()}
        columns: dict[str, int] = {}
        for name, column in wanted.items():
            key = f"csv.columns.{name.partition('@')[0]}"
            indexes = found[name] if name in found else [self.column(column, key)]
            # p and P can be told apart only if both are wanted, and each is there as spelled.
            rivals = {titles[other] for other in found if found[other] == indexes}
            if name in found and (len(indexes) > 1 or (indexes and len(rivals) > 1)):
                if sorted(self.cells[i] for i in indexes) != sorted(rivals):
                    raise self.place.error(
                        f"it is not clear which column holds {name}: the title fits "
                        f"{_numbered(indexes)}, and letter case does not count. Give each reading "
                        f"a column of its own, or a column's number, as in {key} = {indexes[0] + 1}"
                    )
                indexes = [self.cells.index(titles[name])]
            if indexes:
                columns[name] = indexes[0]
        return columns

    def column(self, column: Column, key: str) -> int:
        """The index of the one column that `key` names."""
        if isinstance(column, int):
            if column > len(self.cells):
                raise self.place.error(
                    f"{key} names column {column}, but the header has {len(self.cells)}. "
                    "Count from 1"
                )
            if is_number(self.cells[column - 1]):
                raise self.place.error(
                    f"{key} names column {column}, which has a number in place of a title. "
                    "Add a header line; or if this is the title, give it in quotes"
                )
            return column - 1
        indexes = self.matches(column)
        if len(indexes) != 1:
            titles = listed(quoted(cell) for cell in self.cells if cell)
            fault = f"fits {_numbered(indexes)}" if indexes else f"is not among {titles}"
            raise self.place.error(
                f"{key} names the title {quoted(column)}, which {fault}. Name one column"
            )
        return indexes[0]

    def title(self, index: int) -> str:
        """As a key would name this column."""
        return quoted(self.cells[index]) if self.cells[index] else str(index + 1)

    @property
    def file(self) -> Place:
        return Place(self.path)

    @property
    def place(self) -> Place:
        return self.file.line(self.line)

    def lacks(self, name: str) -> str:
        """Says that no column holds this reading, and what to do."""
        titles = [quoted(cell) for cell in self.cells if cell]
        if any(map(is_number, self.cells)):
            remedy = f"Add a header line with {name} in it"
        elif sum(bool(re.match(r"\d\d?:\d\d", cell)) for cell in self.cells) > 2:
            remedy = "Its columns are times of day, and such a file needs network.start"
        elif UNDECODED.search("".join(self.cells)):
            remedy = 'Its header is in a code page: set csv.encoding, such as "cp1252"'
        else:
            remedy = (
                f"Its header has {listed(titles)}. Rename a column, or set "
                f'csv.columns.{name.partition("@")[0]} = "the column\'s title"'
            )
        return f"{self.path} has no column for {name}. {remedy}"


def find_header(path: Path, titles: Collection[str], encoding: str | None) -> Header:
    """The line above the data that has most of `titles`, or with none of them, most cells."""
    head, wanted = _head(path, encoding), set(map(_key, titles))

    def named(header: Header) -> list[int]:
        return [i for i, cell in enumerate(header.cells) if wanted & _keys(cell)]

    best: Header | None = None
    unnamed: list[Header] = []
    for index in range(min(len(head), MAX_TITLE_LINES + 1)):
        if best and index < best.last_line:
            continue
        options = {h.delimiter: h for h in _splits(path, encoding, head, index)}
        if not options:
            continue
        row = options.get(best.delimiter) if best else None
        if best and row and _is_data(row, best, named(best)):
            break
        if best and row and _repeats_as_units(row, best, named(row), named(best)):
            continue
        header = max(options.values(), key=lambda h: (len(named(h)), len(h.cells)))
        if len(named(header)) >= (len(named(best)) if best else 1):
            best = header
        elif not unnamed or not any(map(is_number, unnamed[-1].cells)):
            unnamed.append(header)
    if not best and not unnamed:
        raise Place(path).error("the file is empty. Add a header line, and a row for each step")
    worded = [header for header in unnamed if not any(map(is_number, header.cells))]
    return best or max(worded or unnamed, key=lambda header: sum(map(bool, header.cells)))


def top_lines(path: Path, encoding: str | None) -> Iterator[Header]:
    """Each line that could be the header, split at the delimiter that gives most cells."""
    head = _head(path, encoding)
    for index in range(min(len(head), MAX_TITLE_LINES + 1)):
        if options := list(_splits(path, encoding, head, index)):
            yield max(options, key=lambda header: len(header.cells))


def _head(path: Path, encoding: str | None) -> list[str]:
    with closing(read_lines(path, encoding)) as lines:
        return list(islice(lines, MAX_TITLE_LINES + 2))


def _splits(path: Path, encoding: str | None, head: Sequence[str], index: int) -> Iterator[Header]:
    """The line at `index`, split at each delimiter. Nothing if it is blank."""
    if not head[index].strip().strip(_DELIMITERS + ' "'):
        return
    for delimiter in _DELIMITERS:
        reader = csv.reader(head[index:], delimiter=delimiter, skipinitialspace=True)
        try:
            cells = tuple(cell.strip() for cell in next(reader))
        except csv.Error:
            continue
        yield Header(path, encoding, index + 1, index + reader.line_num, delimiter, cells)


def _is_data(row: Header, header: Header, columns: Sequence[int]) -> bool:
    cells = [row.cells[i] for i in columns if i < len(row.cells)]
    return any(map(is_number, cells)) or ("" in cells and len(row.cells) >= len(header.cells))


def _repeats_as_units(
    row: Header, header: Header, named: Sequence[int], columns: Sequence[int]
) -> bool:
    """Under the title kwh, the unit kWh is no second header."""
    return (
        set(named) <= set(columns)
        and sum(map(bool, row.cells)) <= sum(map(bool, header.cells))
        and len(row.cells) == len(header.cells)
        and all(cell in ("", "-") or is_unit(cell) for cell in row.cells)
    )


def _numbered(indexes: Sequence[int]) -> str:
    return f"column{'s' * (len(indexes) > 1)} {listed(str(index + 1) for index in indexes)}"


def _key(title: str) -> str:
    return " ".join(folded(title).replace("\u200b", "").removeprefix("#").split())


def _keys(cell: str) -> set[str]:
    """A title in an unknown code page matches a wanted name if it spells that name in any."""
    if not UNDECODED.search(cell):
        return {_key(cell)}
    raw = cell.encode("utf-8", "surrogateescape")
    return {_key(raw.decode(page, "replace")) for page in _CODE_PAGES}
