"""One pass through a file: refuses rows that do not fit the steps, and counts those that do."""

from collections import Counter
from collections.abc import Iterable, Iterator
from copy import deepcopy

from agentd.readers.readings.by_time.stamped import Stamped
from agentd.readers.readings.by_time.steps import Steps, is_blank
from agentd.readers.readings.cells import NO_READING
from agentd.readers.times.spacing import Spacing
from agentd.readers.times.units import DAY, SECOND, span_text


class Survey:
    """The interval is known only at the end, so what depends on it is judged in `finish`."""

    def __init__(self, steps: Steps, limit: int | None) -> None:
        self._steps = steps
        self._limit = limit
        self.spacing = Spacing(steps.period)
        # That of the rows with readings; the same as `spacing` until a row has none.
        self._filled: Spacing | None = None
        self.length = 0  # of the last row, if rows give their ends
        self.first_line = 0
        self.dip_line = 0  # where a register first drops to 0 and then leaps back
        self.step_count = 0
        self.steps_with_rows = 0  # within the run, as are those in `_whole`
        # Steps that have all their readings, by their number of rows.
        self._whole: Counter[int] = Counter()
        # How near a row comes to the edge of its step that its interval runs towards.
        self._room: tuple[int, int] | None = None

    def take(self, rows: Iterable[Stamped]) -> None:
        steps, start, period = self._steps, self._steps.start, self._steps.period
        for step, group in steps.groups(self._spaced(rows)):
            time, length, line, numbers = group[0 if steps.marks_ends else -1]
            edge = start + step * period
            room = time - edge if steps.marks_ends else edge + period - time
            if self._room is None or room < self._room[0]:
                self._room = room, line
            # A lone row that fills its step needs no more looking at.
            if len(group) > 1 or (length and not length == room == period):
                numbers = steps.combined(step, group, None).numbers
            self._count(step, numbers, len(group))

    def take_registers(self, rows: Iterable[Stamped]) -> None:
        for row in self._steps.rises(self._watched_for_dips(self._spaced(rows))):
            self._count(row.step, row.numbers, 1)

    def strays(self) -> tuple[int, int] | None:
        """A time and an interval that all rows keep to, but for some that have no reading."""
        filled = self._filled
        if filled and filled.is_exact and not self.spacing.is_exact:
            interval = filled.interval()
            return (filled.last, interval) if interval else None
        return None

    def finish(self, *, only_dates: bool, cumulative: bool) -> int | None:
        """The interval, if there is a steady one. Raises ConfigError if it does not fit."""
        steps, spacing = self._steps, self.spacing
        if self.length:
            return self.length
        interval = spacing.interval() or (DAY if only_dates else None)
        gap, line = spacing.shortest or (0, self.first_line)
        if spacing.too_long:
            gap, line = spacing.too_long
            raise steps.too_long(line, f"rows come every {span_text(gap)} here")
        if interval and interval > steps.period:
            raise steps.too_long(line, f"rows come every {span_text(interval)}")
        if cumulative:
            return interval
        if interval is None and steps.resample in ("sum", "mean"):
            finding = f"this row is {span_text(gap)} after another" if gap else "it has one row"
            raise steps.place.line(line).error(
                f"the file has no steady interval ({finding}), so a {steps.resample} could lack a "
                'row unnoticed. Export evenly spaced rows, or set csv.resample = "last"'
            )
        if interval and interval < steps.period and steps.resample is None:
            raise steps.several(line, f"rows come every {span_text(interval)}")
        # Rows of which only the last counts are samples, and cover no interval.
        are_samples = steps.resample == "last" and interval != steps.period
        if interval and self._room and not are_samples:
            room, line = self._room
            # A logger's stamps are a moment late.
            if interval - room > min(interval // 10, 30 * SECOND):
                raise steps.straddles(line, interval)
        return interval

    def steps_with_readings(self, interval: int | None, *, cumulative: bool) -> int:
        if self.length or cumulative or self._steps.resample in (None, "last"):
            return self._whole.total()
        period = self._steps.period
        return sum(n for rows, n in self._whole.items() if rows * (interval or 0) == period)

    def _count(self, step: int, numbers: tuple[float, ...], rows: int) -> None:
        self.step_count = step + 1
        if self._limit is None or step < self._limit:
            self.steps_with_rows += 1
            if NO_READING not in numbers:
                self._whole[rows] += 1

    def _watched_for_dips(self, rows: Iterable[Stamped]) -> Iterator[Stamped]:
        # For each register: its last reading above 0, and the line of a 0 since.
        levels: dict[int, float] = {}
        zeros: dict[int, int] = {}
        for row in rows:
            for index, number in enumerate(row[3]):
                if number == 0 and index in levels:
                    zeros.setdefault(index, row[2])
                elif number > 0 and number != NO_READING:
                    if (line := zeros.pop(index, 0)) and number >= levels[index]:
                        self.dip_line = self.dip_line or line
                    levels[index] = number
            yield row

    def _spaced(self, rows: Iterable[Stamped]) -> Iterator[Stamped]:
        for row in rows:
            time, self.length, line, numbers = row
            self.first_line = self.first_line or line
            if NO_READING in numbers and is_blank(row):
                self._filled = self._filled or deepcopy(self.spacing)
            elif self._filled:
                self._filled.add(time, line)
            self.spacing.add(time, line)
            yield row
