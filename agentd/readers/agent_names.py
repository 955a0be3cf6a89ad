"""What agents may be called, and the order in which they are listed."""

import re
import unicodedata
from collections.abc import Iterable

from agentd.readers.limits import MAX_NAME_LENGTH
from agentd.readers.place import quoted

_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com[0-9]|lpt[0-9]) *(\..*)?", re.IGNORECASE)
# File systems allow 255 bytes, and a name gets endings such as ".jsonl".
_MAX_NAME_BYTES = 240


def agent_name(value: object) -> str:
    """The name as text. It will name a folder and files, on any system.

    Raises ValueError with a remedy.
    """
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


def in_natural_order(names: Iterable[str]) -> list[str]:
    """Sorts 2 before 10, and bus2 before bus10."""

    def key(name: str) -> tuple[list[str | int], str]:
        parts = re.split("([0-9]+)", name)
        return [int(part) if i % 2 else part.casefold() for i, part in enumerate(parts)], name

    return sorted(names, key=key)
