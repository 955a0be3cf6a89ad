"""Files in which a row is a day, and the columns are its intervals."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from agentd.readers.readings.by_time.columns import Kind, kind_of
from agentd.readers.readings.header import Header, top_lines
from agentd.readers.times.spelling import halves, parse_clock
from agentd.readers.times.units import DAY, HOUR

_NUMBERED = re.compile(r"(\D*)(\d{1,3})")
_INTERVALS_IN_A_DAY = (24, 48, 96, 144, 288)
# As in "kWh 00:30" and "00:30 (kWh)".
_WORDS_AROUND = re.compile(r"^[^\d]+(?=\d\d?:)|(?<=:\d\d) ?[(\[_]?[kM]?Wh?[)\]]?$", re.IGNORECASE)


@dataclass(frozen=True)
class DayColumns:
    header: Header
    clocks: dict[int, int]  # each column's time of day
    stamps: str | None  # "start" or "end", if the titles tell


def find_day_columns(path: Path, encoding: str | None, *, plainly: bool) -> DayColumns | None:
    """The first line near the top that has times of day, and no date.

    `plainly` is for a file that could be read otherwise: numbered titles then do not count.
    """
    for header in top_lines(path, encoding):
        found = _by_clock(header, 4) if plainly else _by_clock(header, 2) or _by_number(header)
        if found and not any(kind_of(cell) in (Kind.DATE, Kind.TIME) for cell in header.cells):
            return found
    return None


def _by_clock(header: Header, fewest: int) -> DayColumns | None:
    clocks, stamps = {}, None
    for index, title in enumerate(header.cells):
        if ":" not in title:
            continue
        text = _WORDS_AROUND.sub("", title)
        if (kind := kind_of(text)) is Kind.CLOCK_SPAN:
            text, stamps = next(halves(text))[0], "start"
        if kind in (Kind.CLOCK, Kind.CLOCK_SPAN) and (clock := parse_clock(text)):
            if clock[1] is not None:
                return None
            clocks[index] = clock[0]
    if len(clocks) < fewest:
        return None
    first, *_, last = clocks
    if clocks[first] and clocks[last] in (0, DAY) and stamps is None:
        clocks[last], stamps = DAY, "end"
    return DayColumns(header, clocks, stamps) if _rise(list(clocks.values())) else None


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
