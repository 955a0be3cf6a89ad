"""Files in which a row is a day, and the columns are its intervals."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

from agentd.readers.readings.by_time.columns import Kind, is_titled_end, kind_of
from agentd.readers.readings.header import Header, top_lines
from agentd.readers.times.spelling import halves, parse_clock
from agentd.readers.times.units import DAY, HOUR, MINUTE

_NUMBERED = re.compile(r"(\D*)(\d{1,3})")
_TERSE = re.compile(r"([0-2]?\d)h|([0-2]\d)\.?([0-5][05])|([0-2]\d)-([0-2]\d)")
_INTERVALS_IN_A_DAY = (24, 48, 96, 144, 288)
_MAY_BE_CLOCK = re.compile(r"\d(?::\d|h\d| ?[ap]m)", re.IGNORECASE)
# As in "kWh 00:30" and "00:30 (kWh)".
_WORDS_AROUND = re.compile(r"^[^\d]+(?=\d\d?:)|(?<=:\d\d) ?[(\[_]?[kM]?Wh?[)\]]?$", re.IGNORECASE)


@dataclass(frozen=True)
class DayColumns:
    header: Header
    clocks: dict[int, int]  # each column's time of day
    stamps: str | None  # "start" or "end", if the titles tell
    words: str = ""  # what else they say, which may be a zone


def find_day_columns(path: Path, encoding: str | None, *, plainly: bool) -> DayColumns | None:
    """The first line near the top that has times of day, and no date.

    `plainly` is for a file that could be read otherwise: titles that are numbers then do not count.
    """
    for header in top_lines(path, encoding):
        found = _by_clock(header, 4 if plainly else 2)
        if not (found or plainly):
            found = _by_terse_clock(header) or _by_number(header)
        if found and not any(kind_of(cell) in (Kind.DATE, Kind.TIME) for cell in header.cells):
            return found
    return None


def _by_clock(header: Header, fewest: int) -> DayColumns | None:
    clocks, stamps, words = {}, None, ""
    for index, title in enumerate(header.cells):
        if not _MAY_BE_CLOCK.search(title):
            continue
        text = _WORDS_AROUND.sub("", title)
        if (kind := kind_of(text)) is Kind.CLOCK_SPAN:
            text, stamps = next(halves(text))[0], "start"
        if kind in (Kind.CLOCK, Kind.CLOCK_SPAN) and (clock := parse_clock(text)):
            if clock[1]:
                return None
            clocks[index] = clock[0]
            words = words or " ".join(_WORDS_AROUND.findall(title)) + " UTC" * (clock[1] == 0)
    if len(clocks) < fewest:
        return None
    times = list(clocks.values())
    # A program that cannot write 24:00 writes 00:00, or 23:59.
    falls_short = times[-1] >= DAY - MINUTE and times[-2] + times[0] == DAY
    if stamps is None and times[0] and (times[-1] in (0, DAY) or falls_short):
        clocks[max(clocks)], stamps = DAY, "end"
    elif stamps is None and is_titled_end(words):
        stamps = "end"
    return DayColumns(header, clocks, stamps, words) if _rise(list(clocks.values())) else None


def _by_terse_clock(header: Header) -> DayColumns | None:
    """Titles such as 0030, 00.30, 0h or 00-01. Unlike years, they begin with a 0."""
    matches = list(map(_TERSE.fullmatch, header.cells))
    if not next((match[0].startswith("0") for match in matches if match), False):
        return None
    titles = tuple(
        "" if not m else f"{m[4]}:00-{m[5]}:00" if m[4] else f"{m[1] or m[2]}:{m[3] or '00'}"
        for m in matches
    )
    found = _by_clock(replace(header, cells=titles), 4)
    return found and replace(found, header=header)


def _rise(clocks: Sequence[int]) -> bool:
    """But for an hour that has columns twice, for the autumn."""
    return all(
        later > earlier or (earlier - later <= HOUR and later in clocks[:index])
        for index, (earlier, later) in enumerate(pairwise(clocks), 1)
    )


def _by_number(header: Header) -> DayColumns | None:
    """Titles such as H1 to H24, or hh_0 to hh_47."""
    series: defaultdict[str, dict[int, int]] = defaultdict(dict)
    for index, title in enumerate(header.cells):
        if match := _NUMBERED.fullmatch(title):
            series[match[1]][index] = int(match[2])
    whole = [
        numbers
        for numbers in series.values()
        if len(numbers) in _INTERVALS_IN_A_DAY
        and list(numbers.values()) in (list(range(i, len(numbers) + i)) for i in (0, 1))
    ]
    if len(whole) != 1:
        return None
    clocks = {index: count * DAY // len(whole[0]) for count, index in enumerate(whole[0])}
    return DayColumns(header, clocks, "start")
