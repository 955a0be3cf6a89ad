"""Finds the columns that hold a row's time, and how they are to be read."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from datetime import datetime
from enum import Enum, auto

from agentd.readers.place import listed, quoted
from agentd.readers.readings.header import Header
from agentd.readers.readings.options import Options
from agentd.readers.readings.rows import Row, Rows
from agentd.readers.times.pattern import has_hour, parse_by_pattern, pattern_like
from agentd.readers.times.spelling import day_and_month, halves, is_clock, is_unix, parse_stamp

WORD = r"(?<![^\W_])(?:{})(?![^\W_])"
_STARTS = re.compile("start|begin|anfang|d[eé]but|" + WORD.format("from|von|ab|van"), re.I)
_ENDS = re.compile(WORD.format("end|ende|ends|ending|endtime|enddate|to|until|bis|fin|tot"), re.I)
_TIMES = re.compile("time|dat[eu]|stamp|epoch|unix|zeit|updated|" + WORD.format("t|ts"), re.I)
# What spreadsheets add to a date.
_MIDNIGHT = re.compile(r"[ T](0?0:00(:00(\.0+)?)?|12:00(:00)? AM)$")


class Kind(Enum):
    TIME = auto()  # with its date
    SPAN = auto()
    UNIX = auto()
    DATE = auto()
    CLOCK = auto()
    CLOCK_SPAN = auto()


@dataclass(frozen=True)
class TimeColumns:
    """The cells of `start`, joined, are a row's time; with `is_span`, the last also has its end."""

    start: tuple[int, ...]
    end: tuple[int, ...] = ()
    is_span: bool = False
    has_date: bool = True
    pattern: str | None = None
    words: str = ""  # what other titles than these columns' own say of the times

    @property
    def has_end(self) -> bool:
        return self.is_span or bool(self.end)

    def texts(self, cells: Sequence[str]) -> tuple[str, str]:
        """The time, and any end."""
        start = cells[self.start[0]] if len(self.start) == 1 else _joined(cells, self.start)
        if self.is_span:
            first, _, last = start.rpartition(" - ")
            return (first, last) if first else next(reversed(list(halves(start))), (start, ""))
        return start, _joined(cells, self.end) if self.end else ""


def find_time_columns(rows: Rows, options: Options) -> TimeColumns | None:
    """Raises ConfigError where several columns could be the one."""
    header, sample, pattern = rows.header, rows.sample(), options.time_format
    if options.time:
        named = tuple(header.column(column, "csv.time") for column in options.time)
        last = _kind(_cells(sample, named[-1]), pattern)
        has_date = len(named) > 1 or last not in (Kind.CLOCK, Kind.CLOCK_SPAN)
        return _completed(named, (), last, has_date, pattern, sample)
    free = [index for index in range(len(header.cells)) if index not in rows.read]
    kinds = {i: kind for i in free if (kind := _kind(_cells(sample, i), pattern))}
    # A meter's number can look like a Unix time, and an export's own date like a row's.
    varied = {i for i in kinds if len(set(_cells(sample, i))) > 1}
    titled = {i for i in kinds if _TIMES.search(header.cells[i])}

    def of(*wanted: Kind) -> list[int]:
        found = [index for index, kind in kinds.items() if kind in wanted]
        return [index for index in found if index in varied] or found

    times, dates, clocks = of(Kind.TIME, Kind.SPAN), of(Kind.DATE), of(Kind.CLOCK, Kind.CLOCK_SPAN)
    unix = [i for i in of(Kind.UNIX) if i in titled] or [i for i in of(Kind.UNIX) if i in varied]
    if clocks and not dates:
        dates = [i for i in times if all(map(_MIDNIGHT.search, _cells(sample, i)))]
        times = [index for index in times if index not in dates]
    if varied.isdisjoint(times) and not varied.isdisjoint([*unix, *(clocks if dates else ())]):
        times = []
    if dates and clocks and not times:
        date, end_date = _start_and_end(header, dates, sample)
        clock, end = _start_and_end(header, clocks, sample)
        end = (*end_date, *end) if end else ()
        return _completed((date, clock), end, kinds[clock], True, pattern, sample)
    if not (found := times or [i for i in unix if i in titled] or dates or unix or clocks):
        return None
    start, end = _start_and_end(header, found, sample)
    # Whether the last day of "from 1 May to 2 May" counts is not said.
    end = () if kinds[start] is Kind.DATE else end
    return _completed((start,), end, kinds[start], start not in clocks, pattern, sample)


def is_titled_end(title: str) -> bool:
    return bool(_ENDS.search(spaced(title))) and not _STARTS.search(title)


def is_day_first(rows: Rows, columns: TimeColumns) -> bool | None:
    """None if it does not matter. Raises ConfigError unless a number above 12 settles it."""
    if columns.pattern or not any(day_and_month(columns.texts(c)[0]) for _, c in rows.sample()):
        return None
    doubt: tuple[int, str] | None = None
    seen = ""
    with closing(iter(rows)) as remaining:
        for line, cells in remaining:
            if cells and (text := columns.texts(cells)[0])[:10] != seen:
                seen, (one, two) = text[:10], day_and_month(text) or (0, 0)
                if max(one, two) > 12:
                    return one > 12
                doubt = doubt or ((line, text) if one != two else None)
    if doubt is None:
        return None
    line, text = doubt
    day, month = (quoted(pattern_like(text, day_first=first)) for first in (True, False))
    raise rows.header.file.line(line).error(
        f"in {quoted(text)} the day or the month may come first, and no row settles which. "
        f"Set csv.time_format = {day} for the day, or {month} for the month"
    )


def kind_of(cell: str, pattern: str | None = None) -> Kind | None:
    if len(cell) > 100:
        return None
    if kind := _dated(cell, pattern):
        return kind
    if any(is_clock(start) and is_clock(end) for start, end in halves(cell)):
        return Kind.CLOCK_SPAN
    if is_clock(cell):
        return Kind.CLOCK
    if any(_dated(start, pattern) is Kind.TIME for start, _ in halves(cell)):
        return Kind.SPAN
    return None


def _dated(cell: str, pattern: str | None) -> Kind | None:
    if pattern:
        with suppress(ValueError):
            return Kind.DATE if parse_by_pattern(cell, pattern).clock is None else Kind.TIME
    for day_first in (True, False):
        with suppress(ValueError):
            clock = parse_stamp(cell, day_first).clock
            return Kind.UNIX if is_unix(cell) else Kind.DATE if clock is None else Kind.TIME
    return None


def _kind(cells: Sequence[str], pattern: str | None) -> Kind | None:
    """That of half of the cells, at least."""
    if not any(kind_of(cell, pattern) for cell in cells[:3]):
        return None
    kinds = Counter(kind_of(cell, pattern) for cell in cells)
    kind = max(Kind, key=lambda kind: kinds[kind])
    return kind if 2 * kinds[kind] >= len(cells) else None


def _start_and_end(
    header: Header, found: Sequence[int], sample: Sequence[Row]
) -> tuple[int, tuple[int, ...]]:
    ends = [index for index in found if is_titled_end(header.cells[index])]
    starts = [index for index in found if index not in ends]
    if len(starts) == len(ends) == 1:
        return starts[0], (ends[0],)
    if len({tuple(_cells(sample, index)) for index in found}) == 1:
        return found[0], ()
    # The same time, in UTC and in local time.
    in_utc = [index for index in found if "UTC" in header.cells[index].upper()]
    if len(in_utc) == 1 and not ends:
        return in_utc[0], ()
    raise header.place.error(
        f"the columns {listed(map(header.title, found))} all hold times. Say which is the row's, "
        f"as in csv.time = {header.title(found[0])}"
    )


def _completed(
    start: tuple[int, ...],
    end: tuple[int, ...],
    last: Kind | None,
    has_date: bool,
    pattern: str | None,
    sample: Sequence[Row],
) -> TimeColumns:
    is_span = last in (Kind.SPAN, Kind.CLOCK_SPAN)
    if pattern and not has_hour(pattern) and last in (Kind.CLOCK, Kind.CLOCK_SPAN):
        clock = _cells(sample, start[-1])[0]
        pattern += " " + re.sub(r"^.*? ", "", pattern_like(f"1/1/11 {clock}", day_first=True))
        pattern = re.sub(r"(%[MSp]) ?-.*", r"\1", pattern) if is_span else pattern
    return TimeColumns(start, end, is_span, has_date, pattern)


def could_be_hours(cells: Sequence[str]) -> bool:
    """Whether Unix times are also dates and hours, as 2026122105 is."""
    try:
        return all(len(cell) == 10 and datetime.strptime(cell, "%Y%m%d%H") for cell in cells)
    except ValueError:
        return False


def _cells(sample: Sequence[Row], index: int) -> list[str]:
    return [cells[index] for _, cells in sample if index < len(cells) and cells[index]]


def _joined(cells: Sequence[str], columns: tuple[int, ...]) -> str:
    first = cells[columns[0]]
    if len(columns) == 1:
        return first
    if len(first) > 10 and len(columns) == 2 and ":" in cells[columns[1]][1:3]:
        first = _MIDNIGHT.sub("", first)
    return " ".join([first, *(cells[index] for index in columns[1:])])


def spaced(title: str) -> str:
    """With a space between the words of "IntervalEnd"."""
    return re.sub("(?<=[a-z])(?=[A-Z])", " ", title)
