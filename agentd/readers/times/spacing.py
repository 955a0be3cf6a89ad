"""Works out a file's interval from the gaps between its rows, of which some may be missing."""

from collections import Counter
from dataclasses import dataclass, field
from math import gcd

# So many equal gaps in a row are an interval, and no chance run of missing rows.
_STEADY_RUN = 6


def is_about(gap: int, interval: int) -> bool:
    """Loose enough for a logger that is a little late, and for months."""
    return abs(gap - interval) * 8 <= interval


@dataclass
class Spacing:
    """Takes rising times. Each gap that it keeps comes with the line on which it ends."""

    period: int
    first: int | None = None
    last: int = 0
    shortest: tuple[int, int] | None = None
    # Where rows first come steadily at more than `period`.
    too_long: tuple[int, int] | None = None
    _divisor: int = 0
    _gap: int = 0
    _run: int = 0
    _run_line: int = 0
    # Rounded to three digits, so that there are few. A run counts once.
    _gaps: Counter[int] = field(default_factory=Counter)

    def add(self, time: int, line: int) -> None:
        gap, self.last = time - self.last, time
        if self.first is None:
            self.first = time
        elif gap == self._gap:
            self._run += 1
            if self._run == _STEADY_RUN and self._exceeds_period(gap):
                self.too_long = self.too_long or (gap, self._run_line)
        else:
            self._gap, self._run, self._run_line = gap, 1, line
            self._divisor = gcd(self._divisor, gap)
            self._gaps[round(gap, 3 - len(str(gap)))] += 1
            if self.shortest is None or gap < self.shortest[0]:
                self.shortest = gap, line

    @property
    def is_exact(self) -> bool:
        """Whether every gap is a multiple of the shortest."""
        return self.shortest is None or self.shortest[0] == self._divisor

    def interval(self) -> int | None:
        """None for a single row, and for rows that come at no steady rate."""
        if self.shortest is None:
            return None
        if self.is_exact:
            # A logger may be late by as much more at each row.
            fitting = self._fitting(self._divisor)
            return fitting if 0 < (self._divisor - fitting) * 200 <= fitting else self._divisor
        single = Counter({g: n for g, n in self._gaps.items() if g < 1.5 * self.shortest[0]})
        usual = sum(gap * count for gap, count in single.items()) // single.total()
        if all(is_about(gap - (round(gap / usual) - 1) * usual, usual) for gap in self._gaps):
            fitting = self._fitting(usual)
            return fitting if abs(fitting - usual) * 20 <= usual else usual
        if self._divisor == self.period:
            return self.period
        return self.shortest[0] if self._exceeds_period(self.shortest[0]) else None

    def _fitting(self, gap: int) -> int:
        """The nearest interval that divides `period`."""
        return self.period // max(round(self.period / gap), 1)

    def _exceeds_period(self, gap: int) -> bool:
        return gap > self.period and not is_about(gap, self.period)
