"""The times that steps stand for, in a network with a `start`."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo

from agentd.errors import RunError

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class Grid:
    """Step k stands for the `period` that begins at `start + k*period`, in elapsed time.

    `start` is in UTC. `zone` is for times that carry no offset. The arithmetic is exact.
    """

    start: datetime
    period: timedelta
    zone: tzinfo | None = None

    def time_of(self, step: int) -> datetime:
        try:
            return self.start + step * self.period
        except OverflowError:
            raise RunError(f"step {step} lies past the year 9999. Run fewer steps") from None

    def step_of(self, time: datetime) -> int:
        """The step whose period holds `time`, which has an offset. Negative before `start`."""
        return (time - self.start) // self.period

    def seconds_of(self, step: int) -> float:
        """`time_of` in Unix seconds, for comparing with a clock. Takes any step."""
        return self.start.timestamp() + step * self.period.total_seconds()

    def step_at(self, seconds: float) -> int:
        """`step_of` for a clock's reading in Unix seconds."""
        return (timedelta(seconds=seconds) - (self.start - EPOCH)) // self.period


def in_utc(time: datetime, zone: tzinfo | None) -> datetime:
    """Raises ValueError, saying what is wrong, unless `time` is one moment and no other."""
    try:
        if time.utcoffset() is not None:
            return time.astimezone(UTC)
        if zone is None:
            raise ValueError("has no offset. Add one, such as Z or +01:00, or set network.timezone")
        early, late = (time.replace(tzinfo=zone, fold=fold).astimezone(UTC) for fold in (0, 1))
    except OverflowError:
        raise ValueError("is out of range. Keep to the years 2 to 9998") from None
    if early != late:
        fault = "occurs twice" if early < late else "does not exist"
        raise ValueError(f"{fault} in {zone}, as the clocks change. Add an offset, such as +01:00")
    return early


def time_text(time: datetime) -> str:
    """As in records: `2026-03-28T23:00:00Z`, with a fraction only where there is one."""
    digits = "milliseconds" if time.microsecond and not time.microsecond % 1000 else "auto"
    return time.astimezone(UTC).isoformat(timespec=digits).replace("+00:00", "Z")
