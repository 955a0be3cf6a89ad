"""An agent's readings from a CSV file, one row a step."""

import csv
from collections.abc import Generator, Mapping
from contextlib import closing
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from agentd.errors import ConfigError, RunError
from agentd.query.network import Values
from agentd.readers.numbers import DecimalEvidence, not_a_number, parse_number
from agentd.readers.place import Place
from agentd.readers.readings.header import Header
from agentd.readers.readings.labels import Labels
from agentd.readers.text import read_lines

_NO_READING = {"", "na", "n/a", "#n/a", "null"}


@dataclass(frozen=True)
class InputFile:
    """A file that has been read through once, and found sound."""

    header: Header
    columns: Mapping[str, int]
    decimal: str
    blank_rows_are_steps: bool

    @property
    def path(self) -> Path:
        return self.header.path

    def open(self) -> "InputReader":
        return InputReader(self)

    def steps(self) -> Generator[tuple[int, dict[str, float | None]], None, None]:
        """Each step's line and readings. Raises ConfigError if the file is no longer sound."""
        blanks = 0
        for line, cells in _rows(self.header, self.columns):
            if cells is None:
                blanks += self.blank_rows_are_steps
                continue
            # Held back until now, since blank rows at the end of a file are never steps.
            for blank in range(line - blanks, line):
                yield blank, dict.fromkeys(self.columns)
            blanks = 0
            yield line, {n: self.reading(line, n, cells[i]) for n, i in self.columns.items()}

    def reading(self, line: int, name: str, cell: str) -> float | None:
        if cell.lower() in _NO_READING:
            return None
        try:
            value = parse_number(cell, self.decimal)
            if value is None:
                raise ValueError(not_a_number(cell, self.decimal))
        except ValueError as error:
            raise Place(self.path).line(line).error(f"{name}: {error}") from None
        return value


class InputReader:
    def __init__(self, file: InputFile) -> None:
        self._steps = file.steps()
        self._step = -1
        self._row: tuple[int, dict[str, float | None]] | None = None

    def readings(self, step: int) -> Values | str | None:
        """The step's values, or a sentence on why it has none, or None past the last row.

        Steps may jump but not go back. Raises RunError if the file has changed for the worse.
        """
        if step < self._step:
            raise ValueError(f"step {step} was asked for after step {self._step}")
        if step > self._step:
            try:
                self._row = next(islice(self._steps, step - self._step - 1, None), None)
            except ConfigError as error:
                raise RunError(f"{error} (the file has changed since the start)") from None
            self._step = step
        if self._row is None:
            return None
        line, row = self._row
        values = {name: value for name, value in row.items() if value is not None}
        if empty := [name for name in row if name not in values]:
            return f"input {empty[0]} is empty on line {line} of the input file"
        return values

    def close(self) -> None:
        self._steps.close()


def check_input(
    header: Header,
    columns: Mapping[str, int],
    decimal: str | None,
    blank_rows: str | None,
    warnings: list[str],
) -> InputFile:
    """Reads the file through, and refuses it if it is malformed or can be read in two ways.

    `decimal` and `blank_rows` are None where the user has not settled them.
    """
    place, evidence = Place(header.path), DecimalEvidence()
    file = InputFile(header, columns, decimal or ".", blank_rows == "sit out")
    # Columns that are not read and never empty, such as a time stamp.
    filled = [index for index in range(len(header.cells)) if index not in columns.values()]
    first_blank = inner_blank = None
    labels, has_rows = Labels(place, set(columns.values())), False
    for line, cells in _rows(header, columns):
        if cells is None:
            first_blank = first_blank or line
            continue
        inner_blank, has_rows = first_blank, True
        labels.add(line, cells)
        filled = [index for index in filled if index < len(cells) and cells[index]]
        for name, index in columns.items():
            if decimal:
                file.reading(line, name, cells[index])
            elif cells[index].lower() not in _NO_READING:
                try:
                    evidence.add(line, cells[index])
                except ValueError as error:
                    raise place.line(line).error(f"{name}: {error}") from None
    if not has_rows:
        raise header.place.error("no row follows the header. Add one for each step")
    warnings.extend(labels.doubts())
    if inner_blank and blank_rows is None:
        choice = 'csv.blank_rows = "ignore" if it is no step, or "sit out" if it is one'
        if not filled:
            raise place.line(inner_blank).error(
                f"this blank row may be spacing, or a step with no readings. Set {choice}"
            )
        warnings.append(
            place.line(inner_blank).says(f"blank rows are not counted as steps. Set {choice}")
        )
    # Files with semicolons or tabs come from countries with either mark.
    usual = "." if header.delimiter == "," or len(header.cells) == 1 else None
    decimal = decimal or evidence.verdict(place, usual)
    return InputFile(header, columns, decimal, file.blank_rows_are_steps)


def _rows(
    header: Header, columns: Mapping[str, int]
) -> Generator[tuple[int, list[str] | None], None, None]:
    """The rows below the header, each with its first line. A blank row has None for cells."""
    place, line = Place(header.path), header.last_line + 1
    width = max(index for index, cell in enumerate(header.cells, 1) if cell or index == 1)
    with closing(read_lines(header.path, header.encoding)) as lines:
        reader = csv.reader(
            islice(lines, header.last_line, None),
            delimiter=header.delimiter,
            skipinitialspace=True,
            strict=True,
        )
        try:
            for raw in reader:
                cells = [cell.strip() for cell in raw]
                if not any(cells):
                    yield line, None
                elif columns and (len(cells) < width or any(cells[width:])):
                    raise place.line(line).error(_misfit(len(cells), width, header))
                else:
                    yield line, cells
                line = header.last_line + reader.line_num + 1
        except csv.Error as error:
            raise place.line(line).error(
                f"the row is not valid CSV ({error}). Check its quotes"
            ) from None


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
