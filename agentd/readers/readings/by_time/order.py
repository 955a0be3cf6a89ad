"""Puts rows in the order of their times, and merges those that are repeated."""

from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from enum import Enum, auto
from itertools import islice
from struct import Struct
from tempfile import SpooledTemporaryFile
from typing import Any

from agentd.errors import ConfigError
from agentd.query.grid import time_text
from agentd.readers.limits import MAX_UNSORTED_READINGS
from agentd.readers.numbers import is_number
from agentd.readers.place import Place, quoted
from agentd.readers.readings.by_time.stamped import Stamped, StampedRows
from agentd.readers.readings.cells import CellReader
from agentd.readers.times.units import utc_moment

_BLOCK_BYTES = 1 << 16
_BYTES_IN_MEMORY = 1 << 22
# Makes every time positive, so that packed rows sort as their times do.
_BIAS = 1 << 62


class Order(Enum):
    OLDEST_FIRST = auto()
    NEWEST_FIRST = auto()
    UNSORTED = auto()


class OutOfOrderError(ConfigError):
    """The file is not in the order that was tried. `instead` is the one to try next."""

    def __init__(self, message: str, instead: Order) -> None:
        super().__init__(message)
        self.instead = instead


def in_order(file: StampedRows, order: Order, cells: CellReader) -> Generator[Stamped, None, None]:
    """One row for each time, oldest first."""
    place = file.source.header.file
    packing = Struct(f">Qqq{len(file.columns)}d")
    with closing(file.read(cells, is_sorted=order is not Order.UNSORTED)) as read:
        rows: Iterable[Stamped] = read
        if order is Order.NEWEST_FIRST:
            rows = _reversed(read, packing, place)
        elif order is Order.UNSORTED:
            rows = _sorted(read, packing, place, len(file.columns))
        last: Stamped | None = None
        instead = Order.NEWEST_FIRST if order is Order.OLDEST_FIRST else Order.UNSORTED
        for row in rows:
            if last is None:
                last = row
            elif row[0] > last[0]:
                # Held back until now, so that a row that has a rival is never used.
                yield last
                last, instead = row, Order.UNSORTED
            elif row[0] < last[0]:
                raise OutOfOrderError(place.line(row[2]).says("the row is out of order"), instead)
            elif row[3] != last[3] or row[1] != last[1]:
                raise _conflict(file, last, row)
        if last is not None:
            yield last


def _conflict(file: StampedRows, one: Stamped, other: Stamped) -> ConfigError:
    first, second = sorted((one[2], other[2]))
    return file.source.header.file.line(second).error(
        f"this row and line {first} are both for {time_text(utc_moment(one[0]))}, and they differ. "
        "If the file mixes several meters or registers, keep one, as in "
        f"{_filter_for(file, first, second)}. "
        + 'If a column has the hour, name both: csv.time = ["date", "hour"]. ' * file.only_dates
        + "Else remove the wrong row"
    )


def _filter_for(file: StampedRows, first: int, second: int) -> str:
    """The key that keeps the first of two lines, if a label tells them apart."""
    with closing(iter(file.source)) as rows:
        pair = list(islice((cells for line, cells in rows if line in (first, second)), 2))
    header, taken = file.source.header, {*file.source.read, *file.times.start, *file.times.end}
    for index, (title, *labels) in enumerate(zip(header.cells, *pair, strict=False)):
        are_labels = len(set(labels)) == 2 and all(labels) and not any(map(is_number, labels))
        if title and are_labels and index not in taken:
            return f"{header.file.at('csv', 'where', title).dotted} = {quoted(labels[0])}"
    return 'csv.where.register = "import"'


def _reversed(rows: Iterable[Stamped], packing: Struct, place: Place) -> Iterator[Stamped]:
    """Through a file that has no name, and that only this user could read."""
    block = max(_BLOCK_BYTES // packing.size, 1) * packing.size
    try:
        with SpooledTemporaryFile(_BYTES_IN_MEMORY) as spool:
            for time, length, line, numbers in rows:
                spool.write(packing.pack(time + _BIAS, length, line, *numbers))
            for end in range(spool.tell(), 0, -block):
                start = spool.seek(max(end - block, 0))
                yield from _unpacked(reversed([*packing.iter_unpack(spool.read(end - start))]))
    except OSError as error:
        raise place.error(
            f"cannot turn the rows around in a temporary file ({error.strerror}). Sort the file "
            "with the oldest row first, or set TMPDIR to a folder with room"
        ) from None


def _sorted(
    rows: Iterable[Stamped], packing: Struct, place: Place, width: int
) -> Iterator[Stamped]:
    packed: list[bytes] = []
    for time, length, line, numbers in rows:
        packed.append(packing.pack(time + _BIAS, length, line, *numbers))
        if len(packed) * max(width, 1) > MAX_UNSORTED_READINGS:
            raise place.error(
                f"the rows are not sorted by time, and hold more than {MAX_UNSORTED_READINGS:,} "
                "readings, which is the limit for such a file. Sort it, either way"
            )
    packed.sort()
    return _unpacked(map(packing.unpack, packed))


def _unpacked(records: Iterable[tuple[Any, ...]]) -> Iterator[Stamped]:
    return ((record[0] - _BIAS, record[1], record[2], record[3:]) for record in records)
