"""Tells apart the two runs of the hour that occurs twice, by the order of rows."""

from collections.abc import Callable, Sequence
from datetime import tzinfo
from itertools import groupby, pairwise
from typing import Generic, NamedTuple, TypeVar

from agentd.errors import ConfigError
from agentd.readers.limits import MAX_UNSORTED_READINGS
from agentd.readers.times.units import DAY, clock_reading

T = TypeVar("T")


class _Row(NamedTuple):
    early: int
    late: int
    local: int
    line: int
    numbers: tuple[float, ...]


class RepeatedHour(Generic[T]):
    """Holds consecutive rows that have two instants, until the row after them is known."""

    def __init__(
        self, zone: tzinfo | None, is_sorted: bool, refusal: Callable[[int, str], ConfigError]
    ) -> None:
        self._zone = zone
        self._is_sorted = is_sorted
        self._refusal = refusal
        self.rows: list[_Row] = []
        self._items: list[T] = []

    def takes(self, instants: Sequence[int]) -> bool:
        return len(instants) > 1 and abs(instants[0] - self.rows[0].early) < DAY

    def add(
        self, instants: Sequence[int], local: int, line: int, numbers: tuple[float, ...], item: T
    ) -> None:
        self.rows.append(_Row(instants[0], instants[-1], local, line, numbers))
        self._items.append(item)
        if not self._is_sorted or len(self.rows) > MAX_UNSORTED_READINGS:
            raise self._unclear("the rows are not sorted by time")

    def settle(self, before: int | None, after: int | None) -> list[tuple[int, T]]:
        """Each item with its instant. `before` and `after` are the times of the rows around."""
        if before is not None:
            rising = before <= self.rows[0].early
        elif after is not None:
            rising = after > self.rows[0].early
        else:
            raise self._unclear("no other row shows which way the file is sorted")
        direction = 1 if rising else -1
        rows = self.rows[::direction]
        if (turn := _turn(rows)) is None:
            raise self._unclear("the file does not hold that hour twice, one run after the other")
        times = [row.early if index < turn else row.late for index, row in enumerate(rows)]
        settled = list(zip(times[::direction], self._items, strict=True))
        self.rows, self._items = [], []
        return settled

    def _unclear(self, cause: str) -> ConfigError:
        first = self.rows[0]
        return self._refusal(
            first.line,
            f"{clock_reading(first.local):%Y-%m-%d %H:%M} occurs twice in {self._zone}, since the "
            f"clocks go back, and {cause}. Export the file in order, in UTC or with offsets; or "
            "remove that hour's rows. If it ignores summer time, set csv.timezone; if it mixes "
            "several series, csv.where",
        )


def _turn(rows: Sequence[_Row]) -> int | None:
    """The index at which the second run begins, if only one place can be it."""
    pairs = list(enumerate(pairwise(rows), 1))
    if falls := [index for index, (one, two) in pairs if two.local < one.local]:
        return falls[0] if len(falls) == 1 else None
    # With a row an hour, the clock does not fall, but stands still.
    shift = rows[0].late - rows[0].early
    if any(0 < two.local - one.local < shift for _, (one, two) in pairs):
        return None
    stills = [index for index, (one, two) in pairs if two.local == one.local]
    if len(list(groupby(rows[index].local for index in stills))) != 1:
        return None
    changes = [index for index in stills if rows[index].numbers != rows[index - 1].numbers]
    return None if len(changes) > 1 else (changes or stills)[0]
