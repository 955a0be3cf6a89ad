"""Finds the zone of stamps that carry no offset, from what the file says of it."""

import re
from collections.abc import Collection, Iterator
from contextlib import closing, suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from itertools import takewhile
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from agentd.readers.place import listed, quoted
from agentd.readers.readings.by_time.columns import WORD, Kind, TimeColumns, kind_of, spaced
from agentd.readers.readings.header import Header, top_lines
from agentd.readers.readings.options import Options
from agentd.readers.readings.rows import Rows

_PAIRS = {
    **dict.fromkeys(("CET/CEST", "MEZ/MESZ"), "Europe/Brussels"),
    "EET/EEST": "Europe/Athens",
    "WET/WEST": "Europe/Lisbon",
    "GMT/BST": "Europe/London",
    "EST/EDT": "America/New_York",
    "CST/CDT": "America/Chicago",
    "MST/MDT": "America/Denver",
    "PST/PDT": "America/Los_Angeles",
    "AEST/AEDT": "Australia/Sydney",
}
_IANA = re.compile(r"[A-Z][a-z]+(?:/[A-Z][\w+-]{1,30}){1,2}")
_AHEAD = r"([-+])(1[0-4]|0?\d)(?::?([0-5]\d))?"
_OFFSET = re.compile(WORD.format(rf"(?:(?:date|time|stamp|hour)*UTC|GMT|Z)(?: ?{_AHEAD})?"), re.I)
_SHORT = r"[CEW]ES?T|MES?Z|[ECMP][SDP]T|A[ECW][SD]T|NZ[SD]T|[BIJK]ST|MSK|HKT|SGT"
_SHORT_NAME = re.compile(WORD.format(rf"{_SHORT}|(?<=_)(?i:{_SHORT})(?!\S)"))
# Other words for the names that zones give themselves. P is for "prevailing".
_ALIASES = {"MEZ": "CET", "MESZ": "CEST", "EPT": "EDT", "CPT": "CDT", "MPT": "MDT", "PPT": "PDT"}
_ZONE_WORD = re.compile(r"(time|zeit)[ _]?zone", re.I)
_ZONE_NOTE = re.compile(
    rf"{_ZONE_WORD.pattern}|standard time|(winter|normal)zeit|"
    + WORD.format(f"tz|UTC|GMT|(?-i:{_SHORT})"),
    re.I,
)
_ZONE_TITLE = re.compile(rf"{_ZONE_WORD.pattern}|tz|(utc[ _]?)?offset", re.I)
_ZONE_CELL = re.compile(r"(UTC|GMT)?[-+]\d\d:?\d\d|(UTC|GMT)[-+]\d\d?|[A-Z]{2,3}T|ME?S?Z|UTC|Z")
_REMEDY = 'Set csv.timezone to the zone of the stamps, such as "Europe/Berlin" or "UTC"'


def with_zone_column(rows: Rows, columns: TimeColumns) -> TimeColumns:
    """Some exports keep each row's offset in a column of its own."""
    if columns.pattern or columns.has_end or len(columns.start) > 2:
        return columns
    # Beside times in UTC, such a column tells the site's zone, and not theirs.
    if _named_in(_title(rows.header, columns)) is UTC:
        return columns
    for index in _zone_columns(rows.header):
        joined = replace(columns, start=(*columns.start, index))
        if all(
            _ZONE_CELL.fullmatch(cells[index] or "Z")
            and kind_of(joined.texts(cells)[0]) is Kind.TIME
            for _, cells in rows.sample()
        ):
            return joined
    return columns


def zone_of(header: Header, columns: TimeColumns, options: Options) -> tzinfo | None:
    """A title such as "Time (UTC)" says more of this file than the network's zone does."""
    return options.timezone or _named_in(_title(header, columns)) or options.network_timezone


def checked_zone(
    rows: Rows, columns: TimeColumns, options: Options, year: int, warnings: list[str]
) -> tzinfo | None:
    """As `zone_of`, but the network's zone never stands in silently for one that the file names."""
    header, title, usual = rows.header, _title(rows.header, columns), options.network_timezone
    if zone := options.timezone or _named_in(title):
        return zone
    names = _zone_cells(rows)
    if len(names) == 1 and (zone := _named_in(re.sub("^(?=[-+])", "UTC", min(names)))):
        return zone
    if usual is None:
        return None
    seasons = (datetime(year, month, 15, tzinfo=usual) for month in (1, 7))
    winter, summer = sorted(seasons, key=lambda moment: moment.utcoffset() or timedelta())
    own = {text for t in (winter, summer) for text in (t.tzname(), f"{t:%z}")}
    said = {name.upper() for name in _SHORT_NAME.findall(title)}
    said |= {name for name in names if _ZONE_CELL.fullmatch(name) or _named_in(name)}
    usual_names = {_ALIASES.get(name, name).replace(":", "") for name in said}
    if not usual_names <= own:
        raise header.place.error(
            f"the file gives its times in {listed(sorted(said))}, which does not fit the "
            f"network.timezone of {usual}. {_REMEDY}"
        )
    if usual_names == {winter.tzname()} and winter.utcoffset() != summer.utcoffset():
        warnings.append(
            header.place.says(
                f"stamps are read in {usual}, with summer time, but {min(said)} may mean none. "
                f'Set csv.timezone = "{usual}", or for winter time all year, a fixed zone such as '
                '"Etc/GMT-1", which is an hour ahead of UTC'
            )
        )
    elif not said:
        warnings.extend(_unread_notes(header, names, usual, (winter, summer)))
    return usual


def _unread_notes(
    header: Header, names: Collection[str], usual: tzinfo, seasons: Collection[datetime]
) -> Iterator[str]:
    """Free text is no safe guide: "(UTC+01:00) Amsterdam" has summer time."""
    lines = takewhile(lambda top: top.line < header.line, top_lines(header.path, header.encoding))
    notes = [text for top in lines if _ZONE_NOTE.search(text := " ".join(top.cells).strip())]
    # A bare offset may count hours, minutes or seconds.
    offsets = [season.utcoffset() or timedelta() for season in seasons]
    own = {f"{offset.total_seconds() / unit:g}" for offset in offsets for unit in (1, 60, 3600)}
    for index in _zone_columns(header)[:1]:
        title = header.cells[index]
        unread = (name for name in sorted(names) if name.lstrip("+").removesuffix(".0") not in own)
        # A column that is called just "offset" may be a sensor's.
        is_zone = title.lower() != "offset"
        notes += [f"{title} {n}" for n in unread if is_zone or re.search("[A-Za-z]{3}", n)]
    if notes and not any(str(usual) in note for note in notes):
        yield header.file.says(
            f"stamps are read in {usual}, but the file says {quoted(notes[0])}. {_REMEDY}"
        )


def _title(header: Header, columns: TimeColumns) -> str:
    rows = (header.cells, header.units)
    titles = (row[i] for row in rows for i in columns.start if i < len(row))
    return " ".join([*titles, columns.words])


def _zone_columns(header: Header) -> list[int]:
    return [index for index, title in enumerate(header.cells) if _ZONE_TITLE.fullmatch(title)]


def _zone_cells(rows: Rows) -> set[str]:
    """What a column of zones holds, down to the last row. A few are enough to judge by."""
    names: set[str] = set()
    if indexes := [index for index in _zone_columns(rows.header) if index not in rows.read]:
        with closing(iter(rows)) as remaining:
            for _, cells in takewhile(lambda _: len(names) < 5, remaining):
                names.update(filter(None, cells[indexes[0] : indexes[0] + 1]))
    return names


def _named_in(text: str) -> tzinfo | None:
    """The zone, if this text leaves no doubt of it."""
    for pair, name in _PAIRS.items():
        if re.search(WORD.format(pair), text.upper().replace("_", "/")):
            return ZoneInfo(name)
    for name in _IANA.findall(text):
        with suppress(ZoneInfoNotFoundError, OSError, ValueError):
            return ZoneInfo(name)
    if not (match := _OFFSET.search(spaced(text))):
        return None
    sign, hours, minutes = match.groups("0")
    offset = timedelta(hours=int(hours), minutes=int(minutes))
    return timezone(-offset if sign == "-" else offset) if offset else UTC
