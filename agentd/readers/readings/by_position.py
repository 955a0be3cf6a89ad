"""A file whose rows are its steps, one after the other."""

from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import count

from agentd.readers.readings.cells import NO_READING, CellReader
from agentd.readers.readings.input_file import InputFile, StepRow
from agentd.readers.readings.labels import Labels
from agentd.readers.readings.options import Options
from agentd.readers.readings.rows import Rows


@dataclass(frozen=True)
class PositionalFile(InputFile):
    source: Rows
    columns: Mapping[str, int]
    options: Options

    def rows(self) -> Generator[StepRow, None, None]:
        reader = CellReader(self.header.file, self.options.decimal, self.options.missing)
        steps, blanks = count(), 0
        with closing(iter(self.source)) as rows:
            for line, cells in rows:
                if not cells:
                    blanks += self.options.blank_rows == "sit out"
                    continue
                # Held back until now, since blank rows at the end of a file are never steps.
                for blank in range(line - blanks, line):
                    yield StepRow(next(steps), blank, (NO_READING,) * len(self.columns))
                blanks = 0
                yield StepRow(next(steps), line, reader.row(line, cells, self.columns))


def check_by_position(
    source: Rows,
    columns: Mapping[str, int],
    lengths: Mapping[str, int | None],
    options: Options,
    warnings: list[str],
    watch: Callable[[int, Sequence[str]], None],
) -> PositionalFile:
    """Reads the file through, and refuses it if it is malformed or can be read in two ways.

    `watch` sees each row that is not blank.
    """
    header, place = source.header, source.header.file
    reader = CellReader(place, options.decimal, options.missing)
    # Columns that are not read and never empty, such as a time stamp.
    filled = [index for index in range(len(header.cells)) if index not in columns.values()]
    first_blank = inner_blank = None
    labels, steps, blanks = Labels(place, set(columns.values())), 0, 0
    for line, cells in source:
        if not cells:
            first_blank = first_blank or line
            blanks += options.blank_rows == "sit out"
            continue
        inner_blank, steps, blanks = first_blank, steps + blanks + 1, 0
        labels.add(line, cells)
        if len(cells) < len(header.cells) or not all(cells):
            filled = [index for index in filled if index < len(cells) and cells[index]]
        reader.row(line, cells, columns)
        watch(line, cells)
    warnings.extend(labels.doubts())
    if inner_blank and options.blank_rows is None:
        choice = 'csv.blank_rows = "ignore" if it is no step, or "sit out" if it is one'
        if not filled:
            raise place.line(inner_blank).error(
                f"this blank row may be spacing, or a step with no readings. Set {choice}"
            )
        warnings.append(
            place.line(inner_blank).says(f"blank rows are not counted as steps. Set {choice}")
        )
    settled = replace(options, decimal=reader.verdict(source.usual_decimal()))
    return PositionalFile(header, lengths, steps, source, columns, settled)
