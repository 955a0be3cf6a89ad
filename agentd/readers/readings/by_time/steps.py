"""From rows in the order of their times to one set of readings for each step."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from math import fsum

from agentd.errors import ConfigError
from agentd.readers.place import Place
from agentd.readers.readings.by_time.stamped import Stamped
from agentd.readers.readings.cells import NO_READING
from agentd.readers.readings.input_file import StepRow
from agentd.readers.times.units import span_text

_INCOMPLETE = "input {name} lacks a row of this step, near line {line} of the input file"
_NO_BOUNDARY = "the register {name} has no row at this step's start or end, near line {line}"
_NO_RISE = "the register {name} falls or is empty, near line {line} of the input file"


@dataclass(frozen=True)
class Steps:
    """The network's grid in microseconds, and how one file's rows are laid on it."""

    place: Place
    start: int
    period: int
    marks_ends: bool
    resample: str | None

    def groups(self, rows: Iterable[Stamped]) -> Iterator[tuple[int, list[Stamped]]]:
        """The rows of each step, from step 0."""
        origin, period = self.start + self.marks_ends, self.period
        current, group = -1, list[Stamped]()
        for row in rows:
            step = (row[0] - origin) // period
            if step != current and group:
                yield current, group
                group = []
            if step >= 0:
                current = step
                group.append(row)
        if group:
            yield current, group

    def combined(self, step: int, group: Sequence[Stamped], interval: int | None) -> StepRow:
        """With no `interval`, and no ends in the rows, the rows are taken to be all there."""
        _, length, line, numbers = group[-1]
        if length:
            self._check_lengths(step, group)
        if self.resample is None and len(group) > 1:
            # A row with no reading, at an odd moment, is a meter's note of some event.
            first, *others = [row for row in group if not is_blank(row)] or group[:1]
            if others:
                raise self.several(others[0][2], f"this row and line {first[2]} fall in one step")
            _, _, line, numbers = first
        if self.resample in (None, "last"):
            return StepRow(step, line, numbers)
        covered = sum(row[1] for row in group) or len(group) * (interval or 0)
        if covered and covered != self.period:
            return StepRow(step, line, (NO_READING,) * len(numbers), _INCOMPLETE)
        if empty := next((row for row in group if NO_READING in row[3]), None):
            return StepRow(step, empty[2], empty[3])
        return StepRow(step, line, tuple(self._total(group, i) for i in range(len(numbers))))

    def rises(self, rows: Iterable[Stamped]) -> Iterator[StepRow]:
        """What registers gain over each step, from step 0."""
        # The step that the last row on a boundary began, and the registers then and since.
        opened, opening, latest = -1, tuple[float, ...](), list[float]()
        row, past = None, 0
        for row in rows:
            step, past = divmod(row[0] - self.start, self.period)
            numbers = row[3]
            for index, number in enumerate(numbers[: len(latest)]):
                if number != NO_READING:
                    # Once it has fallen, it stays so until the next boundary.
                    latest[index] = NO_READING if number < latest[index] else number
            if past:
                continue
            if step > 0 and opened == step - 1:
                yield StepRow(opened, row[2], tuple(map(_rise, opening, latest, numbers)), _NO_RISE)
            elif step > 0:
                yield StepRow(step - 1, row[2], (NO_READING,) * len(numbers), _NO_BOUNDARY)
            opened, opening, latest = step, numbers, list(numbers)
        if row and past and step >= 0:
            yield StepRow(step, row[2], (NO_READING,) * len(row[3]), _NO_BOUNDARY)

    def several(self, line: int, finding: str) -> ConfigError:
        return self.place.line(line).error(
            f"{finding}, while network.period is {span_text(self.period)}. Say how a step's rows "
            'combine: csv.resample = "sum" for energy, "mean" for power, or "last"'
        )

    def too_long(self, line: int, finding: str) -> ConfigError:
        return self.place.line(line).error(
            f"{finding}, an interval longer than the network.period of {span_text(self.period)}. "
            "A reading cannot be split among steps: export finer rows, or lengthen the period"
        )

    def straddles(self, line: int, length: int) -> ConfigError:
        return self.place.line(line).error(
            f"this row's interval of {span_text(length)} straddles two steps. Check csv.stamps and "
            "csv.timezone, or choose a network.start and a period that fit the rows"
        )

    def _check_lengths(self, step: int, group: Sequence[Stamped]) -> None:
        free = self.start + step * self.period
        end = free + self.period
        for time, length, line, _ in group:
            if length > self.period:
                raise self.too_long(line, f"this row covers {span_text(length)}")
            if time + length > end:
                raise self.straddles(line, length)
            if length < self.period and self.resample is None:
                raise self.several(line, f"this row covers {span_text(length)}")
            if time < free:
                raise self.place.line(line).error(
                    "this row begins before the one before it in time has ended. Remove one, or "
                    "keep one series with csv.where"
                )
            free = time + length

    def _total(self, group: Sequence[Stamped], index: int) -> float:
        try:
            if self.resample == "sum":
                return fsum(row[3][index] for row in group)
            if len({row[1] for row in group}) == 1:
                return fsum(row[3][index] for row in group) / len(group)
            return fsum(row[3][index] * (row[1] / self.period) for row in group)
        except OverflowError:
            raise self.place.line(group[-1][2]).error(
                "this step's rows add up to more than a double holds. Use larger units"
            ) from None


def is_blank(row: Stamped) -> bool:
    return bool(row[3]) and all(number == NO_READING for number in row[3])


def _rise(opening: float, latest: float, closing: float) -> float:
    if NO_READING in (opening, latest, closing):
        return NO_READING
    # In decimal, as written: 1000.3 less 1000.1 is 0.2, though not in doubles.
    return float(Decimal(repr(closing)) - Decimal(repr(opening)))
