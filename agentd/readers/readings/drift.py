"""Where rows pair by position, warns of time stamps that show the pairing to be wrong."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import closing, suppress

from agentd.errors import ConfigError
from agentd.readers.place import quoted
from agentd.readers.readings.by_time.columns import TimeColumns, find_time_columns, is_day_first
from agentd.readers.readings.by_time.file_zone import zone_of
from agentd.readers.readings.options import Options
from agentd.readers.readings.rows import Rows
from agentd.readers.times.reader import TimeReader
from agentd.readers.times.spacing import is_about
from agentd.readers.times.spelling import ZoneMark, day_and_month
from agentd.readers.times.units import DAY, MINUTE, span_text
from agentd.readers.times.zones import NoZoneError, WallClock

_REMEDY = (
    "Rows pair with steps by position, so totals may mix different times. Set network.start and "
    "network.period to pair them by time{}, or csv.time = false if this is as meant"
)
_ANY_DAY = "2001-01-01 "


class StampWatch:
    """Follows one file's stamps up to the first that breaks their rhythm."""

    def __init__(self, source: Rows, options: Options) -> None:
        self.place = source.header.file
        self._columns: TimeColumns | None = None
        # The first two rows: line, text, time on the clock, and instant if the zone is known.
        self.opening: list[tuple[int, str, int, int | None]] = []
        self.fault: tuple[int, str] | None = None
        self._last = self._last_line = self.gap = 0
        self.has_date = self._had_clock = False
        self._is_over = True
        if options.time is not False:
            with suppress(ConfigError, IndexError):
                self._prepare(source, options)

    def _prepare(self, source: Rows, options: Options) -> None:
        if not (columns := find_time_columns(source, options)):
            return
        self._columns, self.has_date = columns, columns.has_date
        self._wall = WallClock(zone_of(source.header, columns, options))
        texts = [self._text(cells) for _, cells in source.sample()]
        try:
            day_first = is_day_first(source, columns)
        except ConfigError:
            day_first = _first_number_moves(source, columns)
        self._reader = TimeReader(columns.pattern if columns.has_date else None, day_first)
        # Stamps with and without an offset cannot be compared.
        stamps = _stamps(texts, self._reader)
        marks = {mark is None for _, clock, mark in stamps if clock is not None}
        self._is_over = len(marks) > 1 and self._wall.zone is None

    def add(self, line: int, cells: Sequence[str]) -> None:
        if self._is_over:
            return
        try:
            text = self._text(cells)
            day, clock, mark = self._reader.read(text)
        except (ValueError, IndexError):
            # `Labels` speaks of rows with no stamp. The gap across this one tells nothing.
            self._is_over = True
            return
        local = day + (clock or 0)
        has_zone = mark is not None or self._wall.zone is not None
        instant = self._instant(local, mark) if has_zone and self.has_date else None
        time = local if instant is None else instant
        gap = time - self._last
        if not self.has_date:
            gap = (gap + DAY // 2 - 1) % DAY - DAY // 2 + 1
        if len(self.opening) < 2:
            self.opening.append((line, text.removeprefix(_ANY_DAY), local, instant))
            self.gap = gap
        if self._last_line and clock is None and self._had_clock:
            fault = f"{quoted(text)} has no time of day, as if it were a day's total"
            self.fault, self._is_over = (line, f"{fault}. {_REMEDY.format('')}"), True
        elif self._last_line and (gap <= 0 or (gap != self.gap and not is_about(gap, self.gap))):
            self.fault, self._is_over = (line, self._fault(text, gap)), True
        self._last, self._last_line, self._had_clock = time, line, clock is not None

    def _instant(self, local: int, mark: ZoneMark) -> int | None:
        try:
            instants = self._wall.instants(local, mark)
        except NoZoneError:
            return None
        if len(instants) > 1 and instants[0] <= self._last:
            return instants[1]
        return instants[0] if instants else None

    def _text(self, cells: Sequence[str]) -> str:
        assert self._columns
        text = self._columns.texts(cells)[0]
        return text if self._columns.has_date else _ANY_DAY + text

    def _fault(self, text: str, gap: int) -> str:
        time, before = f"the time {quoted(text.removeprefix(_ANY_DAY))}", f"line {self._last_line}"
        if gap == 0:
            keys = " (with csv.where if the file mixes several series)"
            return f"{time} repeats that of {before}. {_REMEDY.format(keys)}"
        if gap < 0:
            return f"{time} is out of order: it is before that of {before}. {_REMEDY.format('')}"
        return (
            f"{time} is {span_text(gap)} after that of {before}, but earlier rows are "
            f"{span_text(self.gap)} apart. {_REMEDY.format('')}"
        )


def drift_warnings(watches: Collection[StampWatch]) -> Iterator[str]:
    """One for each file, at most: of its first line that is out of rhythm or unlike the others'.

    Files that each keep their rhythm agree throughout if their first two rows do.
    """
    faults = {watch: watch.fault for watch in watches if watch.fault}
    for index in (1, 0):
        having = [watch for watch in watches if len(watch.opening) > index]
        if not having:
            continue
        rows = {watch: watch.opening[index] for watch in having}
        if all(row[3] is not None for row in rows.values()):
            times = {watch: row[3] or 0 for watch, row in rows.items()}
        elif all(watch.has_date for watch in having):
            times = {watch: row[2] for watch, row in rows.items()}
        else:
            times = {watch: row[2] % DAY for watch, row in rows.items()}
        usual = Counter(times.values()).most_common(1)[0][0]
        model = next(watch for watch in having if times[watch] == usual)
        slack = min(min(abs(watch.gap) for watch in having) // 8, MINUTE // 2)
        for watch in having:
            line, text, *_ = rows[watch]
            if abs(times[watch] - usual) > slack and line < faults.get(watch, (line + 1, ""))[0]:
                other = f"{quoted(rows[model][1])} on line {rows[model][0]} of {model.place.file}"
                keys = " (with csv.resample for rows that are finer)" * index
                fault = f"the time {quoted(text)} shares a step with {other}"
                faults[watch] = line, f"{fault}. {_REMEDY.format(keys)}"
    for watch, (line, fault) in faults.items():
        yield watch.place.line(line).says(fault)


def _first_number_moves(source: Rows, columns: TimeColumns) -> bool:
    """Then it is likely the day. No reading rests on this guess, only a warning."""
    with closing(iter(source)) as rows:
        dates = filter(None, (day_and_month(columns.texts(c)[0]) for _, c in rows if c))
        first = next(dates, (0, 0))
        return next((date[1] == first[1] for date in dates if date != first), True)


def _stamps(texts: Sequence[str], reader: TimeReader) -> Iterator[tuple[int, int | None, object]]:
    for text in texts:
        with suppress(ValueError):
            yield reader.read(text)
