"""The kinds of value that keys take. No message here repeats a number, which may be private."""

import re
from base64 import b64decode, b64encode
from collections.abc import Callable
from contextlib import suppress
from datetime import date, datetime
from functools import partial
from math import isfinite
from pathlib import Path
from typing import Annotated, TypeVar
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import PlainValidator, ValidationInfo

from agentd.config.address import Address
from agentd.config.limits import MAX_SECONDS
from agentd.crypto.identity import public_key
from agentd.errors import ConfigError
from agentd.query.language.resolve import Param
from agentd.query.language.syntax import RESERVED
from agentd.query.language.tokens import NAME_PATTERN
from agentd.query.limits import MAX_LIST_LENGTH, MAX_MATRIX_SIZE
from agentd.query.network import Matrix, Value, dimensions_of
from agentd.readers.agent_names import agent_name
from agentd.readers.arrays import ARRAY_SUFFIXES, read_array
from agentd.readers.limits import MAX_NAME_LENGTH
from agentd.readers.place import quoted

T = TypeVar("T")


class EntryError(ValueError):
    """A fault at `key`, inside the value being checked."""

    def __init__(self, key: str | int, message: str) -> None:
        super().__init__(message)
        self.key = key


def whole(low: int, high: int, multiple_of: int = 1) -> PlainValidator:
    def check(value: object) -> int:
        if type(value) is not int or not low <= value <= high or value % multiple_of:
            kind = f"a multiple of {multiple_of}" if multiple_of > 1 else "a whole number"
            span = f"from {low} to {high}" if high < 2**32 else f"of at least {low}"
            problem = "this is text" if isinstance(value, str) else "this value is not allowed"
            raise ValueError(f"{problem}. Give {kind} {span}")
        return value

    return PlainValidator(check)


def seconds(*, may_be_zero: bool) -> PlainValidator:
    def check(value: object) -> float:
        number = _number(value)
        if not 0 <= number <= MAX_SECONDS or not (number or may_be_zero):
            least = "0 or more" if may_be_zero else "more than 0"
            raise ValueError(f"this is out of range. Give {least} seconds, and at most a year")
        return number

    return PlainValidator(check)


def _megabytes(value: object) -> float:
    if (number := _number(value)) <= 0:
        raise ValueError("this is out of range. Give more than 0 megabytes")
    return number


def certificate_text(certificate: bytes) -> str:
    return b64encode(certificate).decode()


def _value_name(value: object) -> str:
    """The name of a state, input, param or query."""
    if not isinstance(value, str):
        raise ValueError("a name is needed here. Put it in quotes")
    if value in RESERVED:
        raise ValueError(f"{value} is reserved in expressions. Choose another name")
    if len(value) > MAX_NAME_LENGTH or not re.fullmatch(NAME_PATTERN, value):
        raise ValueError(
            f"an expression could not use the name {quoted(value)}. Start with a letter, and keep "
            f"to {MAX_NAME_LENGTH} letters, digits and _"
        )
    return value


def _number(value: object) -> float:
    if isinstance(value, str):
        raise ValueError("this is text. Write a number, without quotes or a unit")
    if isinstance(value, bool):
        raise ValueError("true and false are not numbers. Write 1 or 0")
    if not isinstance(value, int | float):
        raise ValueError("this is not a number. Write one, such as 1.5")
    if isinstance(value, float) and not isfinite(value):
        raise ValueError(f"{value} is not a finite number. Write one that is")
    if isinstance(value, int) and (value.bit_length() > 1023 or float(value) != value):
        raise ValueError(
            "a double cannot hold this whole number exactly. Use larger units, or write it "
            "with a decimal point to accept rounding"
        )
    return float(value) + 0.0  # and so no -0.0


def _entry(key: str | int, check: Callable[[object], T], value: object) -> T:
    try:
        return check(value)
    except ValueError as error:
        raise EntryError(key, str(error)) from None


def _list(value: object) -> tuple[float, ...]:
    if not isinstance(value, list):
        raise ValueError("this is no row of a matrix. Write each as a list, as in [[1, 0], [0, 1]]")
    if not 1 <= len(value) <= MAX_LIST_LENGTH:
        raise ValueError(f"the list has {len(value):,} elements. Give 1 to {MAX_LIST_LENGTH:,}")
    return tuple(_entry(index, _number, element) for index, element in enumerate(value))


def _numbers(folder: Path, value: object) -> Value | Matrix:
    """A number, a list or a matrix; or the path of a file that holds one."""
    if isinstance(value, str) and value.lower().endswith(ARRAY_SUFFIXES):
        try:
            return read_array(folder / _path(value))
        except ConfigError as error:
            raise ValueError(str(error)) from None
    if not isinstance(value, list):
        return _number(value)
    if not (value and isinstance(value[0], list)):
        return _list(value)
    rows = tuple(_entry(index, _list, row) for index, row in enumerate(value))
    if len(set(map(len, rows))) > 1:
        raise ValueError("the rows of this matrix differ in length. Give them one length")
    if len(rows) > MAX_LIST_LENGTH or len(rows) * len(rows[0]) > MAX_MATRIX_SIZE:
        raise ValueError(
            f"the matrix is too large. Keep to {MAX_LIST_LENGTH:,} rows and "
            f"{MAX_MATRIX_SIZE:,} numbers"
        )
    return rows


def _state(value: object, info: ValidationInfo) -> Value | Matrix:
    numbers = _numbers(info.context or Path(), value)
    if len(dimensions_of(numbers)) > 1:
        raise ValueError(
            "only a param can be a matrix. Make each row a state, and write [row0, row1] in "
            "expressions"
        )
    return numbers


def _param(value: object, info: ValidationInfo) -> Param:
    check = partial(_numbers, info.context or Path())
    if isinstance(value, dict):
        return {agent: _entry(agent, check, entry) for agent, entry in value.items()}
    return check(value)


def _bounds(value: object) -> tuple[float, float]:
    if not isinstance(value, list) or len(value) != 2:
        raise ValueError("bounds are two numbers. Write [low, high]")
    low, high = map(_number, value)
    if low > high:
        raise ValueError("the low end is above the high end. Write [low, high]")
    return low, high


def _edge(value: object) -> tuple[str, str]:
    if not isinstance(value, list) or len(value) != 2:
        raise ValueError('an edge is a pair of names. Write [1, 2] or ["north", "south"]')
    return agent_name(value[0]), agent_name(value[1])


def _names(check: Callable[[object], str]) -> PlainValidator:
    def check_all(value: object) -> tuple[str, ...]:
        names = tuple(map(check, value if isinstance(value, list) else [value]))
        if len(set(names)) < len(names):
            raise ValueError("a name stands twice in the list. Give each once")
        return names

    return PlainValidator(check_all)


def _text(value: object) -> str:
    if not isinstance(value, str) or not value.strip():
        raise ValueError("text is needed here. Write it in quotes")
    return value


def _graph_column(value: object) -> str | int:
    if (type(value) is int and value > 0) or (isinstance(value, str) and value.strip()):
        return value
    raise ValueError("this is not a column. Write its title in quotes, or its number from 1")


def _expression(value: object) -> str | None:
    """None drops a default."""
    if value is False:
        return None
    if isinstance(value, list | dict):
        raise ValueError('this is not an expression. Write one in quotes, such as "2*x"')
    return value if isinstance(value, str) else repr(_number(value))


def _path(value: object) -> str:
    text = _text(value)
    if re.search(r"[\x00-\x1f]", text):
        raise ValueError(f"the path {quoted(text)} has a control character. Write / for each \\")
    return text.replace("\\", "/")


def _encoding(value: object) -> str:
    name = _text(value)
    try:
        "1".encode(name).decode(name, "surrogateescape")
    except (LookupError, ValueError):
        raise ValueError(f'there is no encoding {quoted(name)}. Try "cp1252" or "utf-8"') from None
    return name


def _time(value: object) -> datetime:
    if isinstance(value, date | str):
        with suppress(ValueError):
            return datetime.fromisoformat(str(value))
    raise ValueError("this is not a date and time. Write one such as 2026-03-29T00:00:00+01:00")


def zone_named(value: object) -> ZoneInfo:
    name = _text(value)
    # These two are files among the zones, and mean another zone at each site.
    if name not in ("localtime", "posixrules"):
        with suppress(ZoneInfoNotFoundError, ValueError, OSError):
            return ZoneInfo(name)
    raise ValueError(
        f'there is no time zone {quoted(name)}. Give an IANA name, such as "Europe/Berlin" or "UTC"'
    )


def _listen(value: object) -> Address:
    if not isinstance(value, str):
        raise ValueError('an address is text with a host and a port. Write "127.0.0.1:7001"')
    return Address.parse(value)


def _address(value: object) -> Address:
    address = _listen(value)
    if address.host in ("0.0.0.0", "::"):
        raise ValueError(
            f"others cannot connect to {address}. Put that under listen, and give the host's "
            "name or IP address here"
        )
    return address


def _certificate(value: object) -> bytes:
    body = re.sub(r"-----(BEGIN|END) CERTIFICATE-----|\s", "", _text(value))
    try:
        certificate = b64decode(body, validate=True)
        public_key(certificate)
    except ValueError:
        raise ValueError(
            "this is not a whole agentd certificate. Paste the agent's public entry again"
        ) from None
    return certificate


Megabytes = Annotated[float, PlainValidator(_megabytes)]
AgentName = Annotated[str, PlainValidator(agent_name)]
AgentNames = Annotated[tuple[str, ...], _names(agent_name)]
Name = Annotated[str, PlainValidator(_value_name)]
Names = Annotated[tuple[str, ...], _names(_value_name)]
Text = Annotated[str, PlainValidator(_text)]
GraphColumn = Annotated[str | int, PlainValidator(_graph_column)]
Expression = Annotated[str | None, PlainValidator(_expression)]
FilePath = Annotated[str, PlainValidator(_path)]
Encoding = Annotated[str, PlainValidator(_encoding)]
Time = Annotated[datetime, PlainValidator(_time)]
Zone = Annotated[ZoneInfo, PlainValidator(zone_named)]
StateValue = Annotated[Value, PlainValidator(_state)]
ParamValue = Annotated[Param, PlainValidator(_param)]
Bounds = Annotated[tuple[float, float], PlainValidator(_bounds)]
Length = Annotated[int, whole(1, MAX_LIST_LENGTH)]
Edge = Annotated[tuple[str, str], PlainValidator(_edge)]
ListenAddress = Annotated[Address, PlainValidator(_listen)]
PublicAddress = Annotated[Address, PlainValidator(_address)]
Certificate = Annotated[bytes, PlainValidator(_certificate)]
