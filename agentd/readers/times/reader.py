"""Reads a column of times quickly: a file has few days, and few times of day."""

from agentd.readers.times.pattern import parse_by_pattern
from agentd.readers.times.spelling import ZoneMark, parse_stamp

_MOST_REMEMBERED = 5000


class TimeReader:
    def __init__(self, pattern: str | None, day_first: bool | None) -> None:
        self._pattern = pattern
        self._day_first = day_first
        self._split = 0
        self._days: dict[str, int] = {}
        self._clocks: dict[str, tuple[int | None, ZoneMark]] = {}

    def read(self, text: str) -> tuple[int, int | None, ZoneMark]:
        """The day, the time of day and the zone. Raises ValueError, as `parse_stamp` does."""
        day = self._days.get(text[: self._split])
        if day is not None and (rest := self._clocks.get(text[self._split :])):
            return day, rest[0], rest[1]
        if self._pattern:
            day, clock, zone, split = parse_by_pattern(text, self._pattern)
        else:
            day, clock, zone, split = parse_stamp(text, self._day_first)
        if split:
            self._split = split
            if len(self._days) >= _MOST_REMEMBERED:
                self._days.clear()
            if len(self._clocks) >= _MOST_REMEMBERED:
                self._clocks.clear()
            self._days[text[:split]] = day
            self._clocks[text[split:]] = clock, zone
        return day, clock, zone
