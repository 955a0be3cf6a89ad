"""From what a clock showed to the instants at which it showed that."""

from datetime import tzinfo

from agentd.readers.times.spelling import ZoneMark
from agentd.readers.times.units import DAY, HOUR, clock_reading, micros

# Names that mean one offset everywhere. Others, such as CST, count only in a zone that uses them.
_HOURS_AHEAD = {
    **{"WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3},
    **{"EDT": -4, "MDT": -6, "PDT": -7, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "JST": 9},
}


class NoZoneError(ValueError):
    """Nothing says in which zone a time is."""


class WallClock:
    def __init__(self, zone: tzinfo | None) -> None:
        self.zone = zone
        # The last day that was asked for and has no change of clocks.
        self._steady = range(0)
        self._offset = 0

    def instants(self, local: int, mark: ZoneMark, *, closing: bool = False) -> tuple[int, ...]:
        """In order: none for a time that the clocks skip, and two for one that they repeat.

        A time that is `closing` an interval may also be the old clock's, at the very change.
        """
        if mark is not None:
            return (local - (mark if isinstance(mark, int) else self._named(local, mark)),)
        if local in self._steady:
            return (local - self._offset,)
        day = local - local % DAY
        around = {*self._offsets(day - 1), *self._offsets(day + DAY)}
        if len(around) == 1:
            self._steady, self._offset = range(day, day + DAY), around.pop()
            return (local - self._offset,)
        found = set()
        for early in (0, 1) if closing else (0,):
            before, after = self._offsets(local - early)
            if before >= after:
                found |= {local - before, local - after}
        return tuple(sorted(found))

    def _offsets(self, local: int) -> tuple[int, int]:
        """Before and after a change of clocks, if this time lies in one."""
        if self.zone is None:
            raise NoZoneError("has no offset from UTC")
        reading = clock_reading(local)
        before, after = (self.zone.utcoffset(reading.replace(fold=fold)) for fold in (0, 1))
        assert before is not None and after is not None
        return micros(before), micros(after)

    def _named(self, local: int, name: str) -> int:
        if name in _HOURS_AHEAD:
            return _HOURS_AHEAD[name] * HOUR
        for near in (local, local - DAY, local + DAY) if self.zone else ():
            if self.zone and self.zone.tzname(clock_reading(near)) == name:
                return self._offsets(near)[0]
        raise NoZoneError("ends in a name that does not tell its offset from UTC")
