"""What agents and values may be called. The checks raise ValueError with a remedy."""

import re
import unicodedata
from collections.abc import Iterable

from agentd.config.limits import MAX_NAME_LENGTH
from agentd.query.syntax import RESERVED
from agentd.query.tokens import NAME_PATTERN
from agentd.readers.place import quoted

_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com[0-9]|lpt[0-9]) *(\..*)?", re.IGNORECASE)
# File systems allow 255 bytes, and a name gets endings such as ".jsonl".
_MAX_NAME_BYTES = 240


def agent_name(value: object) -> str:
    """The name as text. It will name a folder and files, on any system."""
    if type(value) is int and value.bit_length() <= 128:
        value = str(value)
    if not isinstance(value, str) or not value:
        raise ValueError('an agent\'s name is text or a whole number. Write "north" or 7')
    odd = [c for c in value if c not in " -_." and unicodedata.category(c)[0] not in "LMN"]
    if odd:
        problem = f"has {quoted(odd[0])} in it. Keep to letters, digits, spaces and - _ ."
    elif len(value) > MAX_NAME_LENGTH or len(value.encode()) > _MAX_NAME_BYTES:
        problem = f"is too long. Keep to {MAX_NAME_LENGTH} characters and {_MAX_NAME_BYTES} bytes"
    elif value[0] in " .-" or value[-1] in " .":
        problem = "cannot name a folder. Start and end it with a letter or a digit"
    elif _WINDOWS_DEVICE.fullmatch(value):
        problem = "names a device on Windows, so it cannot name a folder. Choose another"
    else:
        return value
    raise ValueError(f"the agent name {quoted(value)} {problem}")


def value_name(value: object) -> str:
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


def folded(text: str) -> str:
    """Equal for texts that differ only in letter case or in how accents are stored."""
    return unicodedata.normalize("NFKC", text).casefold()


def in_natural_order(names: Iterable[str]) -> list[str]:
    """Sorts 2 before 10, and bus2 before bus10."""

    def key(name: str) -> tuple[list[str | int], str]:
        parts = re.split("([0-9]+)", name)
        return [int(part) if i % 2 else part.casefold() for i, part in enumerate(parts)], name

    return sorted(names, key=key)
