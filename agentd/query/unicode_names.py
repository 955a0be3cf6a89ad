"""Unicode can store "ü" as one character or as two, and either names the same agent."""

from collections.abc import Collection, Iterable
from unicodedata import normalize


def composed(name: str) -> str:
    return normalize("NFC", name)


def spellings(agents: Collection[str], names: Iterable[str]) -> dict[str, str]:
    """Each name as `agents` has it, or else composed.

    An agent keeps the spelling of its own entry, since fingerprints and records hold that.
    """
    known = {composed(agent): agent for agent in agents}
    return {name: known.get(composed(name), composed(name)) for name in names}


def spelled_as_in(agents: Collection[str], name: str) -> str:
    return name if name in agents else spellings(agents, [name])[name]
