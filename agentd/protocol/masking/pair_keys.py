"""The pair keys around one querier, at both ends: made by pairing, or by version 1's relay."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from agentd.crypto.shares import KEY_BYTES
from agentd.protocol.masking.pairing import Directory, Pairs
from agentd.protocol.masking.relay import Hub, Keyring, Spoke
from agentd.protocol.messages import (
    Hello,
    Introductions,
    Offer,
    PairingKey,
    PeerError,
    RelayRequest,
    Renew,
    Renewed,
    SealedKey,
)
from agentd.protocol.party import Party


class QuerierKeys:
    """Masks span a whole roster, so one neighbour on version 1 puts all of them on the relay."""

    def __init__(self, party: Party) -> None:
        self.keyring = Keyring()
        # Peers whose keys only a new connection can renew. The agent drops them.
        self.stale: list[str] = []
        self._party = party
        self._directory = Directory(party)
        self._hub = Hub(party)
        self._fingerprints: dict[str, bytes] = {}  # of the peers on version 2
        self._old: set[str] = set()  # the peers on version 1
        self._relaying: set[str] = set()
        # New keys wait for the next attempt: the one under way may hold a final reply from the old
        # connection, which only the old keys can unmask.
        self._new_keys: dict[str, tuple[bytes, bytes]] = {}
        self._renewing: dict[str, bytes] = {}  # this end's new key, until the other's comes

    @property
    def is_relayed(self) -> bool:
        return bool(self._old)

    @property
    def unable(self) -> list[str]:
        """Those that cannot join the relay, since their network file is another."""
        own = self._party.settings.fingerprint
        return [name for name, f in self._fingerprints.items() if f != own] if self._old else []

    def connect(self, peer: str, ours: Hello, theirs: Hello) -> None:
        self._new_keys[peer] = (ours.key_as_querier, theirs.key_as_neighbor)
        if theirs.wire == 1:
            self._old.add(peer)
            self._relaying.add(peer)
            self._call_for_offers()
        else:
            self.note_fingerprint(peer, theirs.fingerprint)

    def note_fingerprint(self, peer: str, fingerprint: bytes) -> None:
        self._fingerprints[peer] = fingerprint
        self._call_for_offers()

    def disconnect(self, peer: str) -> None:
        self._directory.forget(peer)
        self._hub.forget(peer)
        self._old.discard(peer)
        self._relaying.discard(peer)
        for table in (self._fingerprints, self._renewing, self._new_keys):
            table.pop(peer, None)

    def file_changed(self) -> None:
        """What was signed for the relay names the old file."""
        self._hub = Hub(self._party)
        self._relaying.clear()

    def receive(self, peer: str, message: PairingKey | Renewed | Offer | SealedKey) -> None:
        match message:
            case PairingKey() if peer in self._fingerprints:
                self._directory.receive(peer, message)
            case Renewed() if peer in self._renewing:
                self._new_keys[peer] = (self._renewing.pop(peer), message.key)
            case Offer() | SealedKey() if peer in self._relaying:
                self._hub.receive(peer, message)
            case _:
                raise PeerError(f"it sent a message out of turn ({message.kind})")

    def owing(self, neighbors: Collection[str]) -> list[str]:
        """Those whose keys have yet to come."""
        owing = (self._hub if self._old else self._directory).owing(neighbors)
        return owing or [name for name in self._renewing if name in neighbors]

    def begin_attempt(self) -> None:
        for peer, keys in self._new_keys.items():
            self.keyring.set_pair(peer, *keys)
        self._new_keys.clear()

    def introduce(self, roster: Sequence[str]) -> bytes:
        """Makes sure that the roster has each other's keys, and returns their digest."""
        return self._hub.digest(roster) if self._old else self._directory.introduce(tuple(roster))

    def renew(self, roster: Sequence[str]) -> None:
        """Nothing shows which pair's keys differ, so all of the roster's go."""
        for peer in roster:
            if peer in self._new_keys or not (peer in self._old or peer in self._fingerprints):
                continue  # it has connected again since, or will, with new keys
            if self._old:
                self.stale.append(peer)
            else:
                self._renewing[peer] = self._party.resources.random.randbytes(KEY_BYTES)
                self._directory.forget(peer)
                self._party.outbox.send(peer, Renew(key=self._renewing[peer]))

    def _call_for_offers(self) -> None:
        for peer, fingerprint in self._fingerprints.items() if self._old else ():
            if peer not in self._relaying and fingerprint == self._party.settings.fingerprint:
                self._relaying.add(peer)
                self._party.outbox.send(peer, RelayRequest())


class MemberKeys:
    """A neighbour's keys for one connection to one querier."""

    def __init__(self, party: Party, querier: str, ours: Hello, theirs: Hello) -> None:
        self.paired, self.relayed = Keyring(), Keyring()
        self.may_renew = False
        self._party = party
        self._querier = querier
        self._with_querier = (ours.key_as_neighbor, theirs.key_as_querier)
        self.paired.set_pair(querier, *self._with_querier)
        self.pairs = None if theirs.wire == 1 else Pairs(party, querier, self.paired)
        self.spoke: Spoke | None = None
        self._relay_file = b""
        if theirs.wire == 1:
            self._join_relay()

    def receive(self, message: Introductions | Renew | RelayRequest | Offer | SealedKey) -> None:
        match message:
            case Introductions() if self.pairs:
                self.pairs.receive(message)
            case Renew() if self.pairs:
                self._renew(message.key)
            case RelayRequest() if self._may_join_relay():
                self._join_relay()
            case Offer() | SealedKey() if self.spoke:
                self.spoke.receive(message)
            case _:
                raise PeerError(f"it sent a message out of turn ({message.kind})")

    def digest(self, keyring: Keyring, roster: Sequence[str], edition: Party) -> bytes | None:
        """None unless `keyring` has keys that the files in `edition` vouch for, with them all."""
        if keyring is self.paired:
            return self.pairs.digest(roster, edition.settings.certificates) if self.pairs else None
        is_current = edition.settings.fingerprint == self._relay_file
        return self.spoke.digest(roster) if self.spoke and is_current else None

    def _may_join_relay(self) -> bool:
        return self._relay_file != self._party.settings.fingerprint

    def _join_relay(self) -> None:
        self._relay_file = self._party.settings.fingerprint
        self.spoke = Spoke(replace(self._party), self._querier, self.relayed)
        self.relayed.set_pair(self._querier, *self._with_querier)

    def _renew(self, theirs: bytes) -> None:
        if not self.may_renew:
            raise PeerError("it asked for new keys before it had used the last")
        self.may_renew = False
        self._with_querier = (self._party.resources.random.randbytes(KEY_BYTES), theirs)
        for keyring in (self.paired, self.relayed):
            keyring.set_pair(self._querier, *self._with_querier)
        self._party.outbox.send(self._querier, Renewed(key=self._with_querier[0]))
        self.pairs = Pairs(self._party, self._querier, self.paired)
