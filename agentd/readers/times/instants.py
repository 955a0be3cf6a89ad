"""One time by itself, with no other rows to settle what it leaves open."""

from datetime import datetime, tzinfo

from agentd.readers.times.spelling import parse_stamp
from agentd.readers.times.units import utc_moment
from agentd.readers.times.zones import WallClock


def parse_instant(text: str, zone: tzinfo | None) -> datetime:
    """In UTC. Raises ValueError, with words that can follow "the time" and do not quote it."""
    day, clock, mark, _ = parse_stamp(text, None)
    match WallClock(zone).instants(day + (clock or 0), mark):
        case (instant,):
            return utc_moment(instant)
        case ():
            raise ValueError(f"does not exist in {zone}, since the clocks skip it")
        case _:
            raise ValueError(f"occurs twice in {zone}, since the clocks go back")
