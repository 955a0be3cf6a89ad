"""Settles how a file's stamps are to be read, from its header and its first rows."""

import re
from collections.abc import Iterator, Mapping
from contextlib import closing, suppress
from itertools import islice

from agentd.readers.place import quoted
from agentd.readers.readings.by_time.columns import (
    Kind,
    TimeColumns,
    could_be_hours,
    find_time_columns,
    is_day_first,
    is_titled_end,
    kind_of,
    with_zone_column,
    zone_of,
)
from agentd.readers.readings.by_time.day_layout import DayColumns
from agentd.readers.readings.by_time.stamped import StampedRows
from agentd.readers.readings.options import Options
from agentd.readers.readings.rows import Rows
from agentd.readers.times.reader import TimeReader

_BY_POSITION = "csv.time = false to pair rows with steps by position"
_MINUTES_IN_A_DAY = 1440
_END_OF_DAY = re.compile(r"[ T]24(:00|$)")
_DAY_NUMBER = re.compile(r"[3-6]\d{4}[.,]\d+")


def plan_reading(
    source: Rows,
    columns: Mapping[str, int],
    days: DayColumns | None,
    options: Options,
    period: int,
    warnings: list[str],
) -> StampedRows:
    times = _time_columns(source, options)
    texts = [times.texts(cells)[0] for _, cells in source.sample()]
    if not times.pattern and could_be_hours(texts):
        raise source.header.file.error(
            f"{quoted(texts[0])} may be a date and an hour, or Unix seconds. Set csv.time_format = "
            '"%Y%m%d%H" or "%s"'
        )
    day_first = is_day_first(source, times)
    if not options.stamps and not days and not times.has_end and not options.cumulative:
        warnings.extend(_may_mark_ends(source, times))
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
        zone_of(source.header, times, options),
        period,
        marks_ends=stamps == "end" and not times.has_end and not options.cumulative,
        only_dates=not days and 2 * dates > len(texts),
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


def _may_mark_ends(source: Rows, times: TimeColumns) -> Iterator[str]:
    with closing(iter(source)) as rows:
        texts = (times.texts(cells)[0] for _, cells in islice(rows, _MINUTES_IN_A_DAY) if cells)
        late = next((text for text in texts if _END_OF_DAY.search(text)), None)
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
