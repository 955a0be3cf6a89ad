"""The rows below a header, as cells."""

import csv
import re
import unicodedata
from collections.abc import Collection, Generator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from itertools import islice, takewhile
from typing import TypeAlias

from agentd.readers.numbers import is_number
from agentd.readers.place import listed, quoted
from agentd.readers.readings.cells import is_missing
from agentd.readers.readings.header import Header
from agentd.readers.readings.options import Options
from agentd.readers.readings.units_row import is_unit
from agentd.readers.text import read_lines

Row: TypeAlias = tuple[int, list[str]]

_SAMPLE_ROWS = 50
_MOST_UNIT_ROWS = 3
_NOTES = re.compile(r"(notes?|comments?|remarks?)$", re.IGNORECASE)
_FRACTION = re.compile(r"-?0([.,])\d{3,}")
_STAMP = re.compile(r"\d[-/.:]\d+[-/.:]\d|\d:\d\d|\d{10}")
_OFFSET = re.compile(r"(?:UTC|GMT) ?[-+][\d:]+")


@dataclass(frozen=True)
class Rows:
    header: Header
    # The columns that hold readings.
    read: Collection[int]
    where: Mapping[int, str] = field(default_factory=dict)
    # With times, a row that is passed over cannot shift the others.
    timed: bool = False

    @classmethod
    def below(cls, header: Header, read: Collection[int], options: Options, timed: bool) -> "Rows":
        where = {header.column(title, "csv.where"): text for title, text in options.where.items()}
        rows = cls(_past_units(header, read), read, where, timed)
        if not rows.sample(1):
            raise rows.header.place.error(rows._why_empty())
        return rows

    def __iter__(self) -> Generator[Row, None, None]:
        """Each with its first line. A blank row has no cells."""
        header, titles = self.header, list(self.header.cells)
        width = max(index for index, cell in enumerate(titles, 1) if cell or index == 1)
        # Some utilities leave out the last delimiter where a row has no note.
        fewest = width - (self.timed and bool(_NOTES.match(titles[width - 1])))
        fewest = max(fewest, *(index + 1 for index in (0, *self.read, *self.where)))
        heads = titles, list(header.units)
        checked = bool(self.read or self.where or self.timed)
        with closing(_lines_as_cells(header)) as rows:
            for line, cells in rows:
                if not any(cells):
                    yield line, []
                elif (
                    checked and len(cells) != width and (len(cells) < fewest or any(cells[width:]))
                ):
                    raise header.file.line(line).error(_misfit(len(cells), width, header))
                elif self.timed and cells in heads:  # where two exports were joined
                    continue
                elif not self.where or all(_same(cells[i], t) for i, t in self.where.items()):
                    yield line, cells

    def sample(self, count: int = _SAMPLE_ROWS) -> list[Row]:
        """The first rows that are not blank."""
        with closing(iter(self)) as rows:
            return list(islice((row for row in rows if row[1]), count))

    def usual_decimal(self) -> str | None:
        """The mark to assume where the readings leave it open."""
        if self.header.delimiter == "," or len(self.header.cells) == 1:
            return "."
        # Files with semicolons or tabs come from countries with either mark.
        marks = {m[1] for _, cells in self.sample() for m in map(_FRACTION.fullmatch, cells) if m}
        return marks.pop() if len(marks) == 1 else None

    def _why_empty(self) -> str:
        if not self.where or not (others := replace(self, where={}).sample()):
            return "no row follows the header. Add one for each step"
        wanted = [f"{quoted(t)} under {self.header.title(i)}" for i, t in self.where.items()]
        seen = dict.fromkeys(quoted(c[i]) for _, c in others for i in self.where if i < len(c))
        return (
            f"no row has {' and '.join(wanted)}. The first rows have {listed(seen)}: "
            "correct csv.where"
        )


def _lines_as_cells(header: Header) -> Generator[Row, None, None]:
    line = header.last_line + 1
    with closing(read_lines(header.path, header.encoding)) as lines:
        reader = csv.reader(
            islice(lines, header.last_line, None),
            delimiter=header.delimiter,
            skipinitialspace=True,
            strict=True,
        )
        try:
            for raw in reader:
                yield line, list(map(str.strip, raw))
                line = header.last_line + reader.line_num + 1
        except csv.Error as error:
            raise header.file.line(line).error(
                f"the row is not valid CSV ({error}). Check its quotes"
            ) from None


def _past_units(header: Header, read: Collection[int]) -> Header:
    """The header, grown by any rows of units under it."""
    with closing(_lines_as_cells(header)) as rows:
        top = list(islice((row for row in rows if any(row[1])), _MOST_UNIT_ROWS + 1))
    first = next((i for i, (_, cells) in enumerate(top) if any(map(_is_figure, cells))), -1)
    if units := list(takewhile(lambda row: _has_units(row[1], top[first][1], read), top[:first])):
        return replace(header, last_line=units[-1][0], units=tuple(units[0][1]))
    return header


def _is_figure(cell: str) -> bool:
    """A number or a time. A digit alone says little: "ISO 8601" and "W/m^2" are units."""
    return is_number(cell) or bool(_STAMP.search(_OFFSET.sub("", cell)) and not is_unit(cell))


def _has_units(cells: Sequence[str], first: Sequence[str], read: Collection[int]) -> bool:
    """A first step that is faulty or has no reading must not pass for units, and be lost."""
    words = [cell for i, cell in enumerate(cells) if i in read and not is_missing(cell)]
    if words:
        return all(map(is_unit, words)) or any(map(_STAMP.search, first))
    # A dash is the unit of a pure number, in a row that has no time where the next has one.
    if "-" in cells and any(map(_STAMP.search, first)):
        return True
    return any(
        is_unit(cell) and (is_number(below) or _STAMP.search(below))
        for cell, below in zip(cells, first, strict=False)
    )


def _same(cell: str, text: str) -> bool:
    return cell == text or (
        not cell.isascii()
        and unicodedata.normalize("NFC", cell) == unicodedata.normalize("NFC", text)
    )


def _misfit(count: int, width: int, header: Header) -> str:
    if count < width:
        remedy = "Keep the delimiters of empty cells, and remove notes below the header"
    elif header.delimiter == ",":
        remedy = "Name every column, and put quotes around a number with a comma in it"
    else:
        remedy = "Name every column"
    return (
        f"the row has {count} cell{'s' * (count != 1)}, but the header on line {header.line} "
        f"has {width}. {remedy}"
    )
