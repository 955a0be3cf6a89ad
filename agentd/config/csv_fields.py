"""The kinds of value that the keys under `csv` take."""

from typing import Annotated, Literal

from pydantic import PlainValidator

from agentd.query.limits import MAX_LIST_LENGTH
from agentd.readers.readings.options import Column


def _column(value: object) -> Column:
    if (type(value) is int and value > 0) or (isinstance(value, str) and value.strip()):
        return value
    raise ValueError("this names no column. Give a title in quotes, or a column's number from 1")


def _columns(value: object) -> Column | tuple[Column, ...]:
    if not isinstance(value, list):
        return _column(value)
    if not 1 <= len(value) <= MAX_LIST_LENGTH:
        raise ValueError(f"the list has {len(value):,} columns. Give 1 to {MAX_LIST_LENGTH:,}")
    return tuple(map(_column, value))


def _time(value: object) -> tuple[Column, ...] | Literal[False]:
    if value is False:
        return False
    columns = _columns(value)
    return columns if isinstance(columns, tuple) else (columns,)


def _cell(value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError("this is no cell's text. Write it in quotes, as the file has it")
    return str(value).strip()


def _cells(value: object) -> tuple[str, ...]:
    return tuple(map(_cell, value if isinstance(value, list) else [value]))


def _pattern(value: object) -> str:
    if not isinstance(value, str) or "%" not in value or len(value) > 100:
        raise ValueError('this is not a strptime pattern. Write one such as "%d/%m/%Y %H:%M"')
    return " ".join(value.split())


Columns = Annotated[Column | tuple[Column, ...], PlainValidator(_columns)]
TimeColumns = Annotated[tuple[Column, ...] | Literal[False], PlainValidator(_time)]
Cell = Annotated[str, PlainValidator(_cell)]
Cells = Annotated[tuple[str, ...], PlainValidator(_cells)]
Pattern = Annotated[str, PlainValidator(_pattern)]
