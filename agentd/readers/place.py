"""Messages that name a file and a key, and that are safe to print."""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from unicodedata import normalize

from agentd.errors import ConfigError

_LONGEST_SHOWN = 70
_MOST_LISTED = 12


@dataclass(frozen=True)
class Place:
    """A key of a file. A number in `key` is a position in a list, shown counting from 1."""

    file: Path
    key: tuple[str | int, ...] = ()

    def at(self, *key: str | int) -> "Place":
        return Place(self.file, (*self.key, *key))

    def line(self, number: int) -> "Place":
        return Place(self.file.with_name(f"{self.file.name}, line {number}"))

    def named_file(self, relative: str) -> Path:
        """The file that this key names."""
        # Systems differ in how they store the accents in a file's name.
        for spelling in (relative, normalize("NFC", relative), normalize("NFD", relative)):
            path = self.file.parent / spelling
            if os.path.exists(path):  # noqa: PTH110 (Path.exists raises for an overlong name)
                return path
        raise self.error(
            f"there is no file {self.file.parent / relative}. Paths start from this file's folder"
        )

    @property
    def dotted(self) -> str:
        return "".join(map(_part, self.key)).removeprefix(".")

    def says(self, message: str) -> str:
        text = ": ".join(filter(None, [printable(str(self.file)), self.dotted, message]))
        return "\n".join(map(printable, text.split("\n")))

    def error(self, message: str) -> ConfigError:
        return ConfigError(self.says(message))


def printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def quoted(text: str) -> str:
    return f'"{printable(text[:_LONGEST_SHOWN])}{"…" * (len(text) > _LONGEST_SHOWN)}"'


def listed(names: Iterable[str]) -> str:
    names = list(names)
    more = len(names) - _MOST_LISTED
    return ", ".join(names[:_MOST_LISTED]) + (f" and {more} more" if more > 0 else "")


def nearest(word: str, known: Iterable[str]) -> str | None:
    """The question "Did you mean …?", if anything is close."""
    by_folded = {name.casefold(): name for name in known}
    near = get_close_matches(word[:_LONGEST_SHOWN].casefold(), by_folded, 1)
    return f"Did you mean {by_folded[near[0]]}?" if near else None


def _part(part: str | int) -> str:
    if isinstance(part, int):
        return f"[{part + 1}]"
    return "." + (part if re.fullmatch(r"[A-Za-z0-9_-]{1,70}", part) else quoted(part))
