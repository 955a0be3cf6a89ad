"""A file whose rows find their steps by time.

Cells become instants (`stamped`), which are put in order (`order`) and gathered into steps
(`steps`). The check (`survey`) and the run take that same path.
"""

from collections.abc import Generator, Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import datetime

from agentd.query.grid import Grid, time_text
from agentd.readers.readings.by_time.day_layout import DayColumns
from agentd.readers.readings.by_time.order import Order, OutOfOrderError, in_order
from agentd.readers.readings.by_time.reading_plan import plan_reading
from agentd.readers.readings.by_time.stamped import Stamped, StampedRows
from agentd.readers.readings.by_time.steps import Steps, is_blank
from agentd.readers.readings.by_time.survey import Survey
from agentd.readers.readings.cells import CellReader
from agentd.readers.readings.input_file import InputFile, StepRow
from agentd.readers.readings.options import Options
from agentd.readers.readings.rows import Rows
from agentd.readers.times.units import micros, on_the_clock, utc_moment


@dataclass(frozen=True)
class Coverage:
    first: datetime
    last: datetime
    interval: int | None
    steps: int  # of the run; or up to the last row, if the run has no set length
    steps_without_reading: int


@dataclass(frozen=True)
class _Series:
    """All that is needed to go through a file's rows in the order of their times."""

    stamped: StampedRows
    options: Options
    order: Order = Order.OLDEST_FIRST
    # A time and an interval. Rows that are off these and have no reading are passed over.
    beat: tuple[int, int] | None = None

    def cell_reader(self) -> CellReader:
        place = self.stamped.source.header.file
        return CellReader(place, self.options.decimal, self.options.missing)

    def rows(self, cells: CellReader) -> Generator[Stamped, None, None]:
        rows = in_order(self.stamped, self.order, cells)
        if self.beat is None:
            return rows
        time, interval = self.beat
        return (row for row in rows if not ((row[0] - time) % interval and is_blank(row)))


@dataclass(frozen=True)
class TimedFile(InputFile):
    grid: Grid
    coverage: Coverage
    series: _Series
    placing: Steps

    def rows(self) -> Generator[StepRow, None, None]:
        with closing(self.series.rows(self.series.cell_reader())) as rows:
            if self.series.options.cumulative:
                yield from self.placing.rises(rows)
            else:
                for step, group in self.placing.groups(rows):
                    yield self.placing.combined(step, group, self.coverage.interval)


def check_by_time(
    source: Rows,
    columns: Mapping[str, int],
    lengths: Mapping[str, int | None],
    days: DayColumns | None,
    options: Options,
    grid: Grid,
    limit: int | None,
    warnings: list[str],
) -> TimedFile:
    """Reads the file through, and refuses it unless each row has one step and one meaning.

    `limit` is the run's number of steps, if it has one.
    """
    place, period = source.header.file, micros(grid.period)
    stamped = plan_reading(source, columns, days, options, period, warnings)
    steps = Steps(place, on_the_clock(grid.start), period, stamped.marks_ends, options.resample)
    series, survey = _surveyed(_Series(stamped, options), steps, limit)
    if survey.spacing.first is None:
        raise place.error("no row has both a time that exists and a reading. Add some")
    first, last = utc_moment(survey.spacing.first), utc_moment(survey.spacing.last)
    interval = survey.finish(only_dates=stamped.only_dates, cumulative=options.cumulative)
    if not survey.steps_with_rows:
        length = f" and has {limit:,} steps" if limit else ""
        raise place.error(
            f"no row lies within the run. The rows go from {time_text(first)} to "
            f"{time_text(last)}, and the run begins at {time_text(grid.start)}{length}. "
            "Correct network.start, or check csv.time_format and csv.timezone"
        )
    with_readings = survey.steps_with_readings(interval, cumulative=options.cumulative)
    warnings.extend(_mostly_lost(steps, survey.steps_with_rows, with_readings, options))
    if survey.dip_line:
        warnings.append(
            place.line(survey.dip_line).says(
                "the register drops to 0 and then leaps back, and that whole leap may count as one "
                "step's rise. If 0 marks a failed reading, set csv.missing = [0]"
            )
        )
    count = limit or survey.step_count
    coverage = Coverage(first, last, interval, count, count - with_readings)
    return TimedFile(source.header, lengths, survey.step_count, grid, coverage, series, steps)


def _surveyed(series: _Series, steps: Steps, limit: int | None) -> tuple[_Series, Survey]:
    """Most files take one pass. One that turns out otherwise than was assumed is read again."""
    while True:
        survey, cells = Survey(steps, limit), series.cell_reader()
        try:
            with closing(series.rows(cells)) as rows:
                (survey.take_registers if series.options.cumulative else survey.take)(rows)
        except OutOfOrderError as error:
            series = replace(series, order=error.instead)
            continue
        beat = None if series.beat else survey.strays()
        decimal = cells.verdict(series.stamped.source.usual_decimal())
        options = replace(series.options, decimal=decimal)
        series = replace(series, options=options, beat=series.beat or beat)
        if not beat and not cells.has_misread(decimal):
            return series, survey


def _mostly_lost(steps: Steps, with_rows: int, whole: int, options: Options) -> Iterable[str]:
    if 2 * whole >= with_rows:
        return
    if options.cumulative:
        need = "csv.cumulative needs a row at each step's very start and end, and no fall"
    elif options.resample in ("sum", "mean"):
        need = f"A {options.resample} needs all of a step's rows, at one interval throughout"
    else:
        need = "Check that the right column is read"
    yield steps.place.says(
        f"only {whole:,} of the {with_rows:,} steps that have rows get a reading. {need}"
    )
