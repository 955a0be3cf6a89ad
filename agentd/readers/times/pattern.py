"""Times by a user's strptime pattern."""

import re
from contextlib import suppress
from datetime import datetime

from agentd.readers.times.spelling import Stamp, ZoneMark, parse_unix, tidy, zone_mark
from agentd.readers.times.units import DAY, micros, on_the_clock

_HOUR = re.compile("%[HIXc]")
_DATE_THEN_CLOCK = re.compile(r"((?:%[YymdbBaAj]|[^%])+)([ T])%[HI](?:%[MSfpzZ]|[^%])*")
_SHORTHANDS = {"%F": "%Y-%m-%d", "%T": "%H:%M:%S", "%R": "%H:%M", "%-": "%", "%:z": "%z"}
_LAST_WORD = re.compile(r"([A-Za-z]+)\W*$")


def has_hour(pattern: str) -> bool:
    return pattern == "%s" or bool(_HOUR.search(_spelled_out(pattern)))


def parse_by_pattern(cell: str, pattern: str) -> Stamp:
    """Raises ValueError, with words that can follow the text."""
    if pattern == "%s":
        return parse_unix(cell)
    text, pattern = tidy(cell), _spelled_out(pattern)
    zone: ZoneMark = None
    # strptime drops a zone's name, and knows only those of this machine.
    if re.search(r"(Z|UTC|GMT)\W*$", pattern) and (word := _LAST_WORD.search(text)):
        zone, pattern = zone_mark(word[1]), pattern.replace("%Z", word[1])
    moment, extra = _moment(text, pattern)
    if not 1900 < moment.year < 2200:
        raise ValueError("has no year from 1901 to 2199, by csv.time_format")
    if (offset := moment.utcoffset()) is not None:
        zone = micros(offset)
    days, clock = divmod(on_the_clock(moment), DAY)
    split = _split(text, pattern)
    split *= cell.startswith(text[:split])
    return Stamp(days * DAY, clock + extra if has_hour(pattern) else None, zone, split)


def pattern_like(text: str, *, day_first: bool) -> str:
    """A pattern to suggest for a time whose date is three numbers."""
    order = r"%d\1%m\1" if day_first else r"%m\1%d\1"
    text = re.sub(r"^\d+(\D+)\d+\1", order, tidy(text))
    text = re.sub(r"\d+", lambda year: "%Y" if len(year[0]) == 4 else "%y", text, count=1)
    text, twelve_hours = re.subn(r"(?i)[ap]m\b", "%p", text)
    for directive in ("%I" if twelve_hours else "%H", "%M", "%S"):
        text = re.sub(r"(?<![-+\d])(?<![-+]\d\d:)\d\d?", directive, text, count=1)
    return re.sub(r"[-+]\d\d:?\d\d$", "%z", re.sub(r"(?<=%S\.)\d+", "%f", text))


def _spelled_out(pattern: str) -> str:
    for short, long in _SHORTHANDS.items():
        pattern = pattern.replace(short, long)
    return pattern


def _moment(text: str, pattern: str) -> tuple[datetime, int]:
    """With a day to add, for 24:00, which strptime does not know."""
    with suppress(ValueError, re.error):
        return datetime.strptime(text, pattern), 0
    if "24" in text:
        with suppress(ValueError, re.error):
            moment = datetime.strptime(text, pattern.replace("%H", "24"))
            if not (moment.minute or moment.second or moment.microsecond):
                return moment, DAY
    raise ValueError("does not fit csv.time_format")


def _split(text: str, pattern: str) -> int:
    if not (match := _DATE_THEN_CLOCK.fullmatch(pattern)):
        return 0
    date, gap = match.groups()
    split = len(gap.join(text.split(gap)[: date.count(gap) + 1]))
    try:
        datetime.strptime(text[:split], date)
    except ValueError:
        return 0
    return split
