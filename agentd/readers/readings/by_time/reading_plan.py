"""Settles how a file's stamps are to be read, from its header and its first rows."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from itertools import islice, pairwise
from typing import NamedTuple

from agentd.readers.place import quoted
from agentd.readers.readings.by_time.columns import (
    Kind,
    TimeColumns,
    could_be_hours,
    find_time_columns,
    is_day_first,
    is_titled_end,
    kind_of,
)
from agentd.readers.readings.by_time.day_layout import DayColumns
from agentd.readers.readings.by_time.file_zone import checked_zone, with_zone_column, zone_of
from agentd.readers.readings.by_time.stamped import StampedRows
from agentd.readers.readings.options import Options
from agentd.readers.readings.rows import Rows
from agentd.readers.times.reader import TimeReader
from agentd.readers.times.spelling import ZoneMark
from agentd.readers.times.units import DAY, HOUR, clock_reading

_BY_POSITION = "csv.time = false to pair rows with steps by position"
_MINUTES_IN_A_DAY = 1440
_DAY_NUMBER = re.compile(r"[3-6]\d{4}[.,]\d+")


class _Stamp(NamedTuple):
    text: str
    day: int
    clock: int | None
    mark: ZoneMark


def plan_reading(
    source: Rows,
    columns: Mapping[str, int],
    days: DayColumns | None,
    options: Options,
    period: int,
    warnings: list[str],
) -> StampedRows:
    times = replace(_time_columns(source, options), words=days.words if days else "")
    texts = [times.texts(cells)[0] for _, cells in source.sample()]
    if not times.pattern and could_be_hours(texts):
        raise source.header.file.error(
            f"{quoted(texts[0])} may be a date and an hour, or Unix seconds. Set csv.time_format = "
            '"%Y%m%d%H" or "%s"'
        )
    day_first = is_day_first(source, times)
    opening = _opening(source, times, TimeReader(times.pattern, day_first))
    closing_midnight = None if days or times.has_end else _midnight_that_closes(opening)
    if not options.stamps and not days and not times.has_end and not options.cumulative:
        warnings.extend(_may_mark_ends(source, times, opening, closing_midnight))
    if local := next((stamp for stamp in opening if stamp.mark is None), None):
        zone = checked_zone(source, times, options, clock_reading(local.day).year, warnings)
    else:
        zone = zone_of(source.header, times, options)
    stamps = options.stamps or (days and days.stamps)
    if days and days.stamps == "start":
        stamps = "start"
    clocks = days.clocks if days else None
    if clocks and _days_fall(texts, TimeReader(times.pattern, day_first)):
        clocks = dict(reversed(clocks.items()))
    dates = sum(kind_of(text, times.pattern) is Kind.DATE for text in texts)
    return StampedRows(
        source,
        columns,
        times,
        day_first,
        zone,
        period,
        marks_ends=stamps == "end" and not times.has_end and not options.cumulative,
        only_dates=not days and 2 * dates > len(texts),
        midnight=DAY if closing_midnight else 0,
        clocks=clocks,
    )


def _time_columns(source: Rows, options: Options) -> TimeColumns:
    header, times = source.header, find_time_columns(source, options)
    if times is None:
        cells = (c for _, row in source.sample() for i, c in enumerate(row) if i not in source.read)
        hint = "If the times are a spreadsheet's day numbers, save them as dates. "
        raise header.place.error(
            "no column holds dates and times in a known spelling, and network.start needs them. "
            + hint * any(map(_DAY_NUMBER.fullmatch, cells))
            + "Name the column in csv.time and its pattern in csv.time_format, "
            + f"or set {_BY_POSITION}"
        )
    if not times.has_date:
        raise header.place.error(
            f"the column {header.title(times.start[0])} has times of day, but no column has their "
            'dates. Add them, or name both, as in csv.time = ["date", "time"]; '
            f"or set {_BY_POSITION}"
        )
    if options.cumulative and times.has_end:
        raise header.place.error(
            "rows have a start and an end, and the register may have been read at either. "
            "Name the column with the time of that reading in csv.time"
        )
    return with_zone_column(source, times)


def _opening(source: Rows, times: TimeColumns, reader: TimeReader) -> list[_Stamp]:
    """The stamps of the first day at least. Those that cannot be read are refused later."""
    stamps = []
    with closing(iter(source)) as rows:
        for _, cells in islice(filter(lambda row: row[1], rows), _MINUTES_IN_A_DAY):
            with suppress(ValueError):
                text = times.texts(cells)[0]
                stamps.append(_Stamp(text, *reader.read(text)))
    return stamps


def _midnight_that_closes(stamps: Sequence[_Stamp]) -> str | None:
    """A stamp of 00:00 that means 24:00: the rows are in order only if it follows 23:00."""
    times = [stamp.day + (stamp.clock or DAY) for stamp in stamps]
    gaps = [later - earlier for earlier, later in pairwise(times)]
    # The clock falls back by up to an hour in autumn.
    if len(gaps) < 2 or (min(gaps) < -HOUR and max(gaps) > HOUR):
        return None
    for pair, gap in zip(pairwise(stamps), gaps, strict=True):
        midnight = next((stamp for stamp in pair if stamp.clock == 0), None)
        if midnight and 0 < abs(gap) <= HOUR and pair[0].day == pair[1].day:
            return midnight.text
    return None


def _may_mark_ends(
    source: Rows, times: TimeColumns, opening: Sequence[_Stamp], closing_midnight: str | None
) -> Iterator[str]:
    late = next((stamp.text for stamp in opening if stamp.clock == DAY), closing_midnight)
    title = " ".join(source.header.cells[index] for index in times.start)
    # Enedis calls its stamps Horodate, and they mark ends.
    if is_titled_end(title) or title.lower() == "horodate":
        sign = f"the title {quoted(title)}"
    elif late:
        sign = f"the time {quoted(late)}"
    else:
        return
    yield source.header.file.says(
        f"stamps are taken to mark the starts of intervals, but {sign} suggests ends. "
        'Set csv.stamps = "end", or "start"'
    )


def _days_fall(texts: list[str], reader: TimeReader) -> bool:
    with suppress(ValueError):
        return reader.read(texts[-1])[0] < reader.read(texts[0])[0]
    return False
