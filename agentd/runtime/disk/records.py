"""Records as lines of JSON."""

import gzip
import json
import re
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Literal

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, ValidationError
from pydantic_core import to_json

from agentd.errors import ConfigError
from agentd.query.limits import MAX_SHORT_LENGTH
from agentd.query.step import RECORD_FORMAT, Record

RECORDS_FILE = "results.jsonl"
# As `rotate` and logrotate name them: by number or by date, and perhaps compressed.
_PART = re.compile(re.escape(RECORDS_FILE) + r"[.-][0-9][0-9-]*(\.gz)?")
_ENCODER = json.JSONEncoder(allow_nan=False)


class _Line(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False)

    step: int = Field(ge=0)
    agent: str
    status: Literal["ok", "skipped"]
    results: dict[str, float | tuple[float, ...]]
    state: dict[str, float | tuple[float, ...]]
    absent: tuple[str, ...]
    reason: str | None = None
    absent_by_phase: tuple[tuple[str, ...], ...] = ()
    time: AwareDatetime | None = None
    set: dict[str, float | tuple[float, ...]] = {}
    omitted: tuple[str, ...] = ()
    format: int = Field(default=RECORD_FORMAT, exclude=True)


def encode_record(record: Record) -> bytes:
    return _encoded(record.to_json()) + b"\n"


def _encoded(value: object) -> bytes:
    """Pydantic spells the same doubles many times as fast as json does, but with no spaces."""
    if not _has_long_list(value):
        return _ENCODER.encode(value).encode()
    if isinstance(value, dict):
        return b"{%s}" % b", ".join(b"%s: %s" % tuple(map(_encoded, i)) for i in value.items())
    return to_json(value)


def _has_long_list(value: object) -> bool:
    if isinstance(value, dict):
        return any(map(_has_long_list, value.values()))
    return isinstance(value, list) and len(value) > MAX_SHORT_LENGTH


def decode_record(line: bytes) -> Record:
    """Raises ValueError, saying what the line is instead."""
    try:
        fields = _Line.model_validate_json(line)
    except ValidationError:
        raise ValueError("is not a record") from None
    if fields.format > RECORD_FORMAT:
        raise ValueError(f"has format {fields.format}, which needs a later release of agentd")
    return Record(**fields.model_dump())


def with_checksum(line: bytes) -> bytes:
    """For a file that is overwritten in place, which a power cut can tear."""
    return b"%s%08x\n" % (line, zlib.crc32(line))


def read_checked(path: Path) -> Record | None:
    """The record in such a file, if it is there and whole."""
    with suppress(FileNotFoundError, ValueError), path.open("rb") as file:
        line = file.readline()
        if line + file.readline() == with_checksum(line):
            return decode_record(line)
    return None


def read_records(path: Path) -> Iterator[Record]:
    """Every whole record. A last line that is still being written, or was torn, is left out."""
    for number, line in enumerate(_lines(path), 1):
        try:
            if line.strip():
                yield decode_record(line)
        except ValueError as error:
            if line.endswith(b"\n"):
                raise ConfigError(
                    f"{path}: line {number} {error}. Restore the file, or remove that line"
                ) from None


def read_with_parts(path: Path) -> Iterator[Record]:
    """The records of a file, after those of the parts that were rotated out of it."""
    beside = path.parent.glob(f"{RECORDS_FILE}?*") if path.name == RECORDS_FILE else ()
    parts = [part for part in beside if _PART.fullmatch(part.name)]
    starts = [(first.step, part) for part in parts if (first := next(read_records(part), None))]
    for _, part in sorted(starts):
        yield from read_records(part)
    if path.is_file():
        yield from read_records(path)


def _lines(path: Path) -> Iterator[bytes]:
    try:
        with gzip.open(path) if path.suffix == ".gz" else path.open("rb") as file:
            yield from file
    except (EOFError, gzip.BadGzipFile, zlib.error):
        raise ConfigError(f"{path} is damaged. Restore the file, or move it away") from None
