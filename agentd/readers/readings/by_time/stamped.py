"""A file's rows, each with the instant that its stamp means."""

from collections.abc import Generator, Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass
from datetime import tzinfo
from typing import TypeAlias

from agentd.errors import ConfigError
from agentd.readers.place import quoted
from agentd.readers.readings.by_time.columns import TimeColumns
from agentd.readers.readings.by_time.repeated_hour import RepeatedHour
from agentd.readers.readings.cells import NO_READING, CellReader
from agentd.readers.readings.rows import Rows
from agentd.readers.times.reader import TimeReader
from agentd.readers.times.spelling import NO_TIME, ZoneMark, is_clock, parse_clock
from agentd.readers.times.units import DAY, MINUTE, SECOND, clock_reading
from agentd.readers.times.zones import NoZoneError, WallClock

# Its time; its length, or 0 if it gives no end; its line; and its readings. Plain, for speed.
Stamped: TypeAlias = tuple[int, int, int, tuple[float, ...]]
# The time on the clock and its zone; the text of its end; its line; and its readings.
_Local: TypeAlias = tuple[int, ZoneMark, str, int, tuple[float, ...]]


@dataclass(frozen=True)
class StampedRows:
    source: Rows
    columns: Mapping[str, int]
    times: TimeColumns
    day_first: bool | None
    zone: tzinfo | None
    period: int
    marks_ends: bool
    only_dates: bool
    # The time of day that 00:00 means. Some exports write it for 24:00.
    midnight: int
    # Where a row is a day: each column's time of day, in the order of the days.
    clocks: Mapping[int, int] | None

    def read(self, cells: CellReader, *, is_sorted: bool) -> Generator[Stamped, None, None]:
        """In the file's order. Only that of a sorted file tells a repeated hour's two runs."""
        wall, ends = WallClock(self.zone), self._reader()
        repeated: RepeatedHour[_Local] = RepeatedHour(self.zone, is_sorted, self._refusal)
        previous = None
        with closing(self._days(cells) if self.clocks else self._rows(cells)) as rows:
            for row in rows:
                local, mark, end, line, numbers = row
                try:
                    instants = wall.instants(local, mark, closing=self.marks_ends)
                except NoZoneError as error:
                    raise self._no_zone(line, error) from None
                if not instants:
                    # Some exports keep the skipped hour's rows, with nothing in them.
                    if any(number != NO_READING for number in numbers):
                        raise self._skipped(line, local)
                    continue
                if repeated.rows and not repeated.takes(instants):
                    for settled in self._stamped(repeated.settle(previous, instants[0]), wall):
                        previous = settled[0]
                        yield settled
                if len(instants) > 1:
                    repeated.add(instants, local, line, numbers, row)
                else:
                    previous = instants[0]
                    length = self._length(previous, row, ends, wall) if end else 0
                    yield previous, length, line, numbers
        if repeated.rows:
            yield from self._stamped(repeated.settle(previous, None), wall)

    def _stamped(self, rows: Iterable[tuple[int, _Local]], wall: WallClock) -> Iterator[Stamped]:
        ends = self._reader()
        for time, row in rows:
            yield time, self._length(time, row, ends, wall) if row[2] else 0, row[3], row[4]

    def _rows(self, reader: CellReader) -> Generator[_Local, None, None]:
        read, times, columns = self._reader().read, self.times, self.columns
        has_end = times.has_end
        with closing(iter(self.source)) as rows:
            for line, cells in rows:
                if not cells:
                    continue
                text, end = times.texts(cells)
                try:
                    day, clock, mark = read(text)
                except ValueError as error:
                    raise self._unreadable(line, text, error) from None
                if (clock is None) != self.only_dates or (has_end and not end):
                    raise self._unlike(line, text, clock is None)
                time = day + (clock or self.midnight)
                yield time, mark, end, line, reader.row(line, cells, columns)

    def _days(self, reader: CellReader) -> Generator[_Local, None, None]:
        read, wall, (name,) = self._reader().read, WallClock(self.zone), self.columns
        clocks = self.clocks or {}
        first_columns = {clock: index for index, clock in sorted(clocks.items(), reverse=True)}
        with closing(iter(self.source)) as rows:
            for line, cells in filter(lambda row: row[1], rows):
                text, _ = self.times.texts(cells)
                try:
                    day, time_of_day, mark = read(text)
                except ValueError as error:
                    raise self._unreadable(line, text, error) from None
                if time_of_day or mark is not None:
                    raise self._refusal(
                        line, f"a row is a day here, but {quoted(text)} is no plain date. Write one"
                    )
                for index, clock in clocks.items():
                    number = reader.value(line, name, cells[index])
                    # The second columns of the repeated hour are empty on all other days.
                    is_spare = number == NO_READING and index != first_columns[clock]
                    if not (is_spare and self.zone and len(wall.instants(day + clock, None)) < 2):
                        yield day + clock, None, "", line, (number,)

    def _length(self, start: int, row: _Local, reader: TimeReader, wall: WallClock) -> int:
        local, start_mark, text, line, _ = row
        try:
            if len(text) < 12 and is_clock(text) and (parsed := parse_clock(text)):
                today, mark = local - local % DAY + parsed[0], parsed[1]
                ends, mark = [today, today + DAY], start_mark if mark is None else mark
            else:
                day, clock, mark = reader.read(text)
                ends = [day + (clock or 0)]
                mark = start_mark if mark is None and self.zone is None else mark
            length = _until_first(start, ends, mark, wall)
        except ValueError as error:
            raise self._unreadable(line, text, error) from None
        if not length and len(wall.instants(local, start_mark)) > 1:
            raise self._refusal(
                line,
                f"the row's start occurs twice in {self.zone}, and its end does not fit its place "
                "among the rows. Export the file in order, in UTC or with offsets",
            )
        if not length:
            raise self._refusal(
                line,
                f"the row ends at {quoted(text)}, which is not after its start. Correct it, or "
                "name one column in csv.time",
            )
        if length != self.period:
            # An end such as 00:14 or 00:14:59 names the interval's last minute or second.
            for unit, whole in ((SECOND // 1000, SECOND), (SECOND, MINUTE), (MINUTE, 5 * MINUTE)):
                if (length + unit) % whole == 0:
                    return length + unit
        return length

    def _reader(self) -> TimeReader:
        return TimeReader(self.times.pattern, self.day_first)

    def _refusal(self, line: int, message: str) -> ConfigError:
        return self.source.header.file.line(line).error(message)

    def _unreadable(self, line: int, text: str, error: ValueError) -> ConfigError:
        if not (text := text.strip()):
            return self._refusal(line, "the row has no time. Add one, or remove the row")
        fault = str(error)
        if fault == NO_TIME and not any(map(str.isdigit, text)):
            remedy = "Remove the row if it is a summary or a note"
        else:
            remedy = "Correct it or remove the row, or give its pattern in csv.time_format"
        return self._refusal(line, f"{quoted(text)} {fault}. {remedy}")

    def _unlike(self, line: int, text: str, is_date: bool) -> ConfigError:
        if is_date:
            fault = "is a date with no time of day, unlike other rows. If the row is a day's total"
        elif self.only_dates:
            fault = "has a time of day, while most rows have a date alone. If those are totals"
        else:
            fault = "has no end, unlike other rows. If the row is a total"
        return self._refusal(line, f"{quoted(text)} {fault}, remove it; else write the time out")

    def _no_zone(self, line: int, error: NoZoneError) -> ConfigError:
        return self._refusal(
            line,
            f"the time {error}. Set csv.timezone or network.timezone to the zone that it is in, "
            'such as "Europe/Berlin" or "UTC"',
        )

    def _skipped(self, line: int, local: int) -> ConfigError:
        return self._refusal(
            line,
            f"{clock_reading(local):%Y-%m-%d %H:%M} does not exist in {self.zone}, since the "
            "clocks skip it. Correct the row. If the file ignores summer time, set csv.timezone "
            'to "UTC", or to a zone such as "Etc/GMT-1", which is an hour ahead all year',
        )


def _until_first(start: int, ends: Iterable[int], mark: ZoneMark, wall: WallClock) -> int:
    """From `start` to the first instant after it that one of `ends` can mean; else 0."""
    for end in ends:
        for time in wall.instants(end, mark, closing=True):
            if time > start:
                return time - start
    return 0
