"""A list or a matrix of numbers, from a .npy or CSV file. No message repeats a number."""

from contextlib import closing
from io import BytesIO
from pathlib import Path

from agentd.query.limits import MAX_LIST_LENGTH, MAX_MATRIX_SIZE
from agentd.query.network import Matrix, Value
from agentd.readers.numbers import is_number, parse_number
from agentd.readers.place import Place
from agentd.readers.text import read_lines

ARRAY_SUFFIXES = (".npy", ".csv")
_LONGEST_NUMBER = 32  # characters, with its separator
_EXACT_WHOLE = 2**53
_NOT_FINITE = ("nan", "inf", "-inf")  # these are no header
_TOO_LARGE = (
    f"it has too many numbers. A list takes {MAX_LIST_LENGTH:,}, and a matrix {MAX_MATRIX_SIZE:,}"
)


def read_array(path: Path) -> Value | Matrix:
    """Raises ConfigError."""
    return _read_npy(path) if path.suffix.lower() == ".npy" else _read_csv(path)


def npy_bytes(value: Value | Matrix) -> bytes:
    import numpy as np

    content = BytesIO()
    np.save(content, np.array(value, np.float64))
    return content.getvalue()


def _read_npy(path: Path) -> Value | Matrix:
    import numpy as np

    place = Place(path)
    if not path.is_file():
        raise place.error("there is no such file. Check the path")
    try:
        # Mapped, so that the size that it claims is checked before anything is read.
        array = np.lib.format.open_memmap(path, "r")
    except OSError as error:
        raise place.error(
            f"cannot read the file ({error.strerror}). Check its permissions"
        ) from None
    except Exception:  # its header is Python text, which fails in many ways
        raise place.error(
            "this is not a whole array of numbers. Write it with numpy.save"
        ) from None
    if array.dtype.kind not in "fiu" or array.dtype.itemsize > 8:
        raise place.error("its elements are not plain numbers. Save it with astype(float)")
    if array.ndim not in (1, 2) or not array.size:
        raise place.error(f"its shape is {array.shape}. Save a list, or a matrix of rows")
    if array.size > MAX_MATRIX_SIZE or max(array.shape) > MAX_LIST_LENGTH:
        raise place.error(_TOO_LARGE)
    if not np.isfinite(array).all():
        raise place.error("it has an element that is not a finite number. Replace it")
    if array.dtype.kind != "f" and max(int(array.max()), -int(array.min())) > _EXACT_WHOLE:
        raise place.error("a double cannot hold its whole numbers exactly. Use larger units")
    numbers = (array.astype(np.float64) + 0.0).tolist()  # and so no -0.0
    return tuple(map(tuple, numbers)) if array.ndim == 2 else tuple(numbers)


def _read_csv(path: Path) -> Value | Matrix:
    """One row or one column is a list. A first line with no number in it is a header."""
    place, rows = Place(path), list[tuple[float, ...]]()
    blank_line = None
    with closing(read_lines(path, longest=_LONGEST_NUMBER * MAX_LIST_LENGTH)) as lines:
        for number, line in enumerate(lines, 1):
            if not line.strip():
                blank_line = blank_line or (number if rows else None)
                continue
            if blank_line:
                raise place.error(f"line {blank_line} is blank. Put its numbers in, or remove it")
            cells = _cells(line)
            if number == 1 and not any(is_number(c) or c.lower() in _NOT_FINITE for c in cells):
                continue
            rows.append(_numbers(cells, place, number))
            if len(cells) != len(rows[0]):
                raise place.error(
                    f"line {number} has {len(cells):,} cells, and the first has {len(rows[0]):,}. "
                    "Give every row the same length, and write decimals with a point"
                )
            size = len(rows) * len(cells)
            if size > MAX_MATRIX_SIZE or max(len(rows), len(cells)) > MAX_LIST_LENGTH:
                raise place.error(_TOO_LARGE)
    if not rows:
        raise place.error("it has no numbers. Write one on each line, or a matrix row by row")
    if len(rows) == 1:
        return rows[0]
    return tuple(row[0] for row in rows) if len(rows[0]) == 1 else tuple(rows)


def _cells(line: str) -> list[str]:
    separator = next((mark for mark in ";\t," if mark in line), None)
    return [cell.strip().strip('"') for cell in line.split(separator)]


def _numbers(cells: list[str], place: Place, line: int) -> tuple[float, ...]:
    numbers = []
    for column, cell in enumerate(cells, 1):
        try:
            # 77,500 could mean two numbers, and nothing here says which.
            value = None if "," in cell else parse_number(cell, ".")
        except ValueError:
            value = None
        if value is None:
            raise place.error(
                f"line {line}, cell {column} is not a finite number. Write one, such as 1.5"
            )
        numbers.append(value)
    return tuple(numbers)
