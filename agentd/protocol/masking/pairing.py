"""Gives each pair of a querier's neighbours keys that the querier cannot read or swap.

Neighbours need not be linked to each other. Each signs one fresh Diffie–Hellman key, which the
querier passes to the others on its rosters. A new one renews every key that it has a part in.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from hashlib import sha256

from agentd.crypto.identity import is_signed
from agentd.crypto.sealing import KeyAgreement, is_address
from agentd.crypto.shares import KEY_BYTES
from agentd.protocol.masking.relay import Keyring
from agentd.protocol.messages import Introductions, PairingKey, PeerError, statement
from agentd.protocol.party import Party

_MOST_KEYS = 4096
_ROSTERS_KEPT = 16


class Directory:
    """The querier's side. It checks signatures too, so a bad one costs only its sender."""

    def __init__(self, party: Party) -> None:
        self._party = party
        self._keys: dict[str, tuple[str, bytes, bytes]] = {}
        self._passed_to: dict[str, set[str]] = {}  # whose present keys each member has
        self.introduce = lru_cache(_ROSTERS_KEPT)(self._introduce)

    def receive(self, peer: str, key: PairingKey) -> None:
        if peer in self._keys:
            raise PeerError("it offered a second key on one connection")
        certificate = self._party.settings.certificates[peer]
        signed = _signed(self._party.name, peer, key.address)
        if not is_signed(certificate, signed, key.signature) or not is_address(key.address):
            raise PeerError(f"it sent a pairing key that agent {peer} did not make")
        self._keys[peer] = (peer, key.address, key.signature)
        self._passed_to[peer] = {peer}

    def forget(self, peer: str) -> None:
        if self._keys.pop(peer, None):
            del self._passed_to[peer]
            for passed in self._passed_to.values():
                passed.discard(peer)
            self.introduce.cache_clear()

    def owing(self, neighbors: Iterable[str]) -> list[str]:
        return [name for name in neighbors if name not in self._keys]

    def _introduce(self, roster: tuple[str, ...]) -> bytes:
        """Sends each member the keys that it lacks, and returns the digest of them all."""
        members = set(roster)
        for name in roster:
            if lacking := sorted(members - self._passed_to[name]):
                self._passed_to[name] |= members
                keys = tuple(self._keys[other] for other in lacking)
                self._party.outbox.send(name, Introductions(keys=keys))
        return _digest(self._keys[name][1] for name in roster)


class Pairs:
    """A neighbour's side, for one querier.

    A key is checked when it is first used, against the certificates that hold for that step.
    """

    def __init__(self, party: Party, querier: str, keyring: Keyring) -> None:
        self.keyring = keyring
        self._name = party.name
        self._querier = querier
        self._own = KeyAgreement(party.resources.random)
        self._unchecked: dict[str, tuple[bytes, bytes]] = {}
        self._checked: dict[str, tuple[bytes, bytes]] = {}  # the address, and whose certificate
        self._certificates = party.settings.certificates
        self._known_digest = lru_cache(_ROSTERS_KEPT)(self._digest_afresh)
        signature = party.identity.sign(_signed(querier, party.name, self._own.address))
        party.outbox.send(querier, PairingKey(address=self._own.address, signature=signature))

    def receive(self, introductions: Introductions) -> None:
        self._known_digest.cache_clear()
        for name, address, signature in introductions.keys:
            self._unchecked[name] = (address, signature)
            self._checked.pop(name, None)
        if len(self._unchecked) > _MOST_KEYS:
            raise PeerError("it passed on the keys of too many agents")

    def digest(self, roster: Sequence[str], certificates: Mapping[str, bytes]) -> bytes | None:
        """None unless there are keys with every other member, each signed by that member."""
        if certificates is not self._certificates:
            self._certificates = certificates
            self._known_digest.cache_clear()
        return self._known_digest(tuple(roster))

    def _digest_afresh(self, roster: tuple[str, ...]) -> bytes | None:
        addresses = [self._address(name, self._certificates[name]) for name in roster]
        return None if None in addresses else _digest(filter(None, addresses))

    def _address(self, name: str, certificate: bytes) -> bytes | None:
        if name == self._name:
            return self._own.address
        if name in self._checked:
            address, signer = self._checked[name]
            return address if signer == certificate else None
        address, signature = self._unchecked.get(name, (b"", b""))
        if not is_signed(certificate, _signed(self._querier, name, address), signature):
            return None
        ends = sorted([(self._name, self._own.address), (name, address)])
        try:
            keys = self._own.derive(address, statement("pair", self._querier, ends), 2 * KEY_BYTES)
        except ValueError:
            return None
        upwards, downwards = keys[:KEY_BYTES], keys[KEY_BYTES:]
        self.keyring.set_pair(name, *(upwards, downwards)[:: 1 if self._name < name else -1])
        self._checked[name] = (address, certificate)
        return address


def _signed(querier: str, sender: str, address: bytes) -> bytes:
    return statement("pairing key", querier, sender, address)


def _digest(addresses: Iterable[bytes]) -> bytes:
    return sha256(b"".join(addresses)).digest()
