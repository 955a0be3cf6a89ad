"""What a user may say of a file. None leaves the matter to the file's content."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from datetime import tzinfo
from typing import Literal, TypeAlias

# A title, or a number from 1.
Column: TypeAlias = str | int


@dataclass(frozen=True)
class Options:
    decimal: str | None = None
    blank_rows: str | None = None
    missing: Collection[str] = ()
    where: Mapping[str, str] = field(default_factory=dict)
    time: tuple[Column, ...] | Literal[False] | None = None
    time_format: str | None = None
    timezone: tzinfo | None = None
    network_timezone: tzinfo | None = None
    stamps: str | None = None
    resample: str | None = None
    cumulative: bool = False
