"""Microseconds, to and from Python's types and words."""

from datetime import UTC, datetime, timedelta

SECOND = 10**6
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR

_EPOCH = datetime(1970, 1, 1)


def micros(span: timedelta) -> int:
    return span // timedelta(microseconds=1)


def on_the_clock(moment: datetime) -> int:
    """The time as written, whatever its offset."""
    return micros(moment.replace(tzinfo=None) - _EPOCH)


def clock_reading(local: int) -> datetime:
    return _EPOCH + timedelta(microseconds=local)


def utc_moment(time: int) -> datetime:
    return clock_reading(time).replace(tzinfo=UTC)


def span_text(span: int) -> str:
    for length, unit in ((DAY, "d"), (HOUR, "h"), (MINUTE, "min")):
        if span and span % length == 0:
            return f"{span // length:,} {unit}"
    return f"{span / SECOND:,f}".rstrip("0").removesuffix(".") + " s"
