"""An agent's entry in the network file, as far as a roster depends on it, and the settings."""

from collections.abc import Mapping
from hashlib import sha256

from agentd.protocol.messages import statement
from agentd.protocol.party import Party

_CERTIFICATE_BYTES = 16


def entry_digest(party: Party, name: str) -> bytes:
    """Its certificate, then its floor and all that may be read of it. An address is no part."""
    if name not in party.entry_digests:
        party.entry_digests[name] = _digest_afresh(party, name)
    return party.entry_digests[name]


def _digest_afresh(party: Party, name: str) -> bytes:
    member = party.network.members[name]
    values = [
        (value, str(variable.bounds), variable.length, rule and [*vars(rule).values()])
        for value, variable in sorted(party.network.readable(name).items())
        for rule in [member.rules.get(value)]
    ]
    halves = (party.settings.certificates[name], statement(member.min_neighbors, values))
    return b"".join(sha256(half).digest()[:_CERTIFICATE_BYTES] for half in halves)


def is_same_agent(ours: bytes, theirs: bytes | None) -> bool:
    return theirs is not None and ours[:_CERTIFICATE_BYTES] == theirs[:_CERTIFICATE_BYTES]


def differing_terms(ours: Mapping[str, str], theirs: Mapping[str, str]) -> str | None:
    def term(terms: Mapping[str, str], key: str) -> str:
        return terms.get(key, "not in use" if key == "allow" else "at its default")

    return (
        "; ".join(
            f"{key} is {term(theirs, key)} there, and {term(ours, key)} here"
            for key in sorted(ours.keys() | theirs.keys())
            if ours.get(key) != theirs.get(key)
        )
        or None
    )
