"""The usual spellings of dates and times. No message here quotes the text."""

import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from functools import lru_cache
from typing import NamedTuple, TypeAlias

from agentd.readers.times.units import DAY, HOUR, MINUTE, SECOND, on_the_clock

# An offset from UTC, a name such as CEST, or nothing.
ZoneMark: TypeAlias = int | str | None

_MONTH_NAMES = (
    "january januar jänner janvier",
    "february februar février",
    "march märz mrz mars",
    "april avril",
    "may mai",
    "june juni juin",
    "july juli juillet",
    "august août",
    "september septembre",
    "october oktober octobre",
    "november novembre",
    "december dezember décembre",
)
_MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, len(name))
    if name[:length] != "jui"
}
_YEAR = r"(?:19|20|21)\d\d"
_WEEKDAY = r"(?:[^\W\d]{2,10}\.?,? )?"
_NAME = r"(?P<name>[^\W\d]{3,9})\.?"
_DATES = [
    re.compile(rf"{form}(?!\d)", re.IGNORECASE)
    for form in (
        rf"{_WEEKDAY}(?P<year>{_YEAR})[-/.年] ?(?P<month>\d\d?)[-/.月] ?(?P<day>\d\d?)[日.]?",
        # With dashes, a year of two digits is as often first as last.
        rf"{_WEEKDAY}(?P<one>\d\d?)(?P<gap>[-/]|\. ?)(?P<two>\d\d?)(?P=gap)"
        rf"(?P<year>{_YEAR}|(?<!-)\d\d)",
        rf"{_WEEKDAY}(?P<day>\d\d?)\.?[- /]?{_NAME}[- /]?(?P<year>{_YEAR}|\d\d)",
        rf"{_WEEKDAY}{_NAME} (?P<day>\d\d?)(?:st|nd|rd|th)?,? (?P<year>{_YEAR})",
        rf"(?P<year>{_YEAR})(?P<month>[01]\d)(?P<day>[0-3]\d)",
    )
]
_BEFORE_CLOCK = re.compile(r"[T_:-]|,? (?:- |at )?|,", re.IGNORECASE)
_CLOCK = re.compile(
    r"(?P<hour>\d\d?)(?:(?P<gap>[:.h]?)(?P<minute>\d\d)"
    r"(?:(?P=gap)(?P<second>\d\d)(?:[.,](?P<fraction>\d{1,9}))?)?)?"
    r"(?: ?(?P<half>[ap])\.?m\.?| Uhr)?"
    r"(?: ?(?:UTC|GMT)?(?P<sign>[-+])(?P<hours>[01]?\d)(?::?(?P<minutes>[0-5]\d))?"
    r"(?: ?\[[\w/+-]+\]| \([\w ]+\)| [A-Z]{3,4})?| ?\(?(?P<zone>(?-i:[A-Z]{3,4})|Z|utc)\)?)?",
    re.IGNORECASE,
)
_ISO = re.compile(rf"{_YEAR}-\d\d-\d\d[T ]\d\d:\d\d:\d\d\.(?!0+\D*$)\d+(?:Z|\+00:00)?")
_FIRST_DAY = datetime(1970, 1, 1).toordinal()
_DIGITS_ONLY = re.compile(rf"({_YEAR}[01]\d[0-3]\d)([0-2]\d[0-5]\d(?:[0-5]\d)?)")
# From 2001 to 2096, in seconds or in thousandths, millionths or billionths of one.
_UNIX = re.compile(r"([1-3]\d{9})((?:\d{3}){0,3})(?:[.,](\d{1,9}))?")
_SPAN_MARK = re.compile(r" (?:-|to|bis) |/(?=\d{4}-)|(?<=:\d\d)-(?=\d\d?:\d\d$)", re.IGNORECASE)

NO_TIME = "is not a time in a usual spelling"


class UnsettledError(ValueError):
    """The day or the month may come first."""


class Stamp(NamedTuple):
    day: int  # its midnight, on the clock
    clock: int | None  # since that midnight; None for a bare date
    zone: ZoneMark
    # The characters that spell the day, where the rest means the same after any day; else 0.
    split: int = 0


def parse_stamp(cell: str, day_first: bool | None) -> Stamp:
    """Raises ValueError, with words that can follow the text."""
    if _ISO.fullmatch(cell):  # a short cut, since stamps with fractions never repeat
        with suppress(ValueError):
            moment = datetime.fromisoformat(cell)
            seconds = (moment.hour * 60 + moment.minute) * 60 + moment.second
            midnight, zone = (moment.toordinal() - _FIRST_DAY) * DAY, 0 if moment.tzinfo else None
            return Stamp(midnight, seconds * SECOND + moment.microsecond, zone)
    text = cell if cell.isdecimal() else tidy(cell)
    if match := _DIGITS_ONLY.fullmatch(text):
        text = "T".join(match.groups())
    elif _UNIX.fullmatch(text):
        return parse_unix(text)
    for form in _DATES:
        if (match := form.match(text)) and (day := _day(match, day_first)) is not None:
            rest, split = text[match.end() :], match.end() * cell.startswith(match[0])
            if not rest:
                return Stamp(day, None, None, split)
            if (gap := _BEFORE_CLOCK.match(rest)) and (clock := parse_clock(rest[gap.end() :])):
                return Stamp(day, *clock, split)
    raise ValueError(NO_TIME)


def parse_unix(text: str) -> Stamp:
    if not (match := _UNIX.fullmatch(text)):
        raise ValueError("is not a Unix time")
    seconds, finer, fraction = match.groups("")
    days, clock = divmod(int(seconds + (finer + fraction + "000000")[:6]), DAY)
    return Stamp(days * DAY, clock, 0)


@lru_cache(2048)
def parse_clock(text: str) -> tuple[int, ZoneMark] | None:
    """A time of day, up to 24:00."""
    if not (match := _CLOCK.fullmatch(tidy(text))):
        return None
    hour, minute, second = (int(match[part] or 0) for part in ("hour", "minute", "second"))
    if match["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + 12 * (match["half"] in "pP")
    fraction = int(((match["fraction"] or "") + "000000")[:6])
    clock = hour * HOUR + minute * MINUTE + second * SECOND + fraction
    if minute > 59 or second > 59 or clock > DAY:
        return None
    if not match["sign"]:
        return clock, match["zone"] and zone_mark(match["zone"])
    offset = int(match["hours"]) * HOUR + int(match["minutes"] or 0) * MINUTE
    return None if offset > 14 * HOUR else (clock, offset if match["sign"] == "+" else -offset)


def zone_mark(name: str) -> ZoneMark:
    return 0 if name.upper() in ("Z", "UTC", "GMT") else name


@lru_cache(2048)
def is_clock(text: str) -> bool:
    """Whether this is plainly a time of day, and no number."""
    return bool(re.search(r":|\dh\d|\d ?[ap]m$", text, re.IGNORECASE) and parse_clock(text))


def is_unix(text: str) -> bool:
    return bool(_UNIX.fullmatch(text))


def halves(text: str) -> Iterator[tuple[str, str]]:
    """The ways in which this may be a span, from one time to another."""
    text = tidy(text)
    return ((text[: mark.start()], text[mark.end() :]) for mark in _SPAN_MARK.finditer(text))


def day_and_month(text: str) -> tuple[int, int] | None:
    """The first two numbers, if this is a date whose spelling leaves their order open."""
    match = _DATES[1].match(tidy(text))
    return (int(match["one"]), int(match["two"])) if match else None


def tidy(text: str) -> str:
    if not text.isascii():
        text = re.sub("[\u200b\u200e\u200f]", "", unicodedata.normalize("NFKC", text))
        text = re.sub("[−–—‐]", "-", text)
    # Spreadsheets are told by ="…" or by an apostrophe to leave a cell as text.
    return " ".join(text.split()).removeprefix("=").strip("'\"")


def _day(match: re.Match[str], day_first: bool | None) -> int | None:
    parts = match.groupdict()
    if "one" in parts:
        one, two = int(parts["one"]), int(parts["two"])
        if day_first is None and one != two and max(one, two) <= 12:
            raise UnsettledError("may have the day or the month first")
        day, month = (one, two) if (one > 12 if day_first is None else day_first) else (two, one)
        if month > 12 >= day:
            raise ValueError("has the day and the month in another order than earlier rows")
    elif "name" in parts:
        day, month = int(parts["day"]), _MONTHS.get(parts["name"].lower(), 0)
        if not month:
            return None
    else:
        day, month = int(parts["day"]), int(parts["month"])
    year = int(parts["year"])
    if year < 100:
        year += 2000 if year < 69 else 1900
    try:
        return on_the_clock(datetime(year, month, day))
    except ValueError:
        raise ValueError("is no day of the calendar") from None
