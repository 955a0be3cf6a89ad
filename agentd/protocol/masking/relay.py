"""Wire version 1's way to pair keys, for a querier with a neighbour on release 0.1.

Each neighbour signs an Offer with a fresh HPKE key and nonce, then seals and signs a key to each
other Offer. A new Offer renews every key that its sender has a part in. All hold one network file.
"""

from collections.abc import Collection, Iterable, Mapping
from hashlib import sha256

from agentd.crypto.identity import is_signed
from agentd.crypto.sealing import Mailbox, is_address, seal
from agentd.crypto.shares import KEY_BYTES, PairKey
from agentd.protocol.messages import Offer, PeerError, SealedKey, statement
from agentd.protocol.party import Party


class Keyring:
    """One party's keys with each other party in a querier's closed neighbourhood."""

    def __init__(self) -> None:
        self.given: dict[str, PairKey] = {}
        self.received: dict[str, PairKey] = {}
        self.pairs_set = 0  # what was worked out from the keys is stale once this has grown

    def set_pair(self, other: str, given: bytes, received: bytes) -> None:
        self.given[other], self.received[other] = PairKey(given), PairKey(received)
        self.pairs_set += 1


class Hub:
    """The querier's side. It checks signatures too, so a bad one costs only its sender."""

    def __init__(self, party: Party) -> None:
        self._party = party
        self._offers: dict[str, Offer] = {}
        self._relayed_from: dict[str, set[str]] = {}

    def receive(self, peer: str, message: Offer | SealedKey) -> None:
        if isinstance(message, Offer):
            self._relay_offer(peer, message)
        else:
            self._relay_key(peer, message)

    def forget(self, peer: str) -> None:
        self._offers.pop(peer, None)
        self._relayed_from.pop(peer, None)
        for recipients in self._relayed_from.values():
            recipients.discard(peer)

    def owing(self, neighbors: Collection[str]) -> list[str]:
        """Those of `neighbors` whose keys for the others have not all gone through.

        Nobody can seal a key to one that has made no offer, so until it has, it alone owes.
        """
        everyone = set(neighbors)
        return [name for name in neighbors if name not in self._offers] or [
            name for name in neighbors if len(everyone - self._relayed_from[name]) > 1
        ]

    def digest(self, roster: Iterable[str]) -> bytes:
        return _digest(self._offers, roster)

    def _relay_offer(self, peer: str, offer: Offer) -> None:
        if peer in self._offers:
            raise PeerError("it offered a second key on one connection")
        _check_offer(self._party, self._party.name, offer)
        for other, theirs in self._offers.items():
            self._party.outbox.send(other, offer)
            self._party.outbox.send(peer, theirs)
        self._offers[peer] = offer
        self._relayed_from[peer] = set()

    def _relay_key(self, peer: str, key: SealedKey) -> None:
        if peer not in self._offers or key.recipient == peer:
            raise PeerError("it sent a sealed key out of turn")
        recipient = self._offers.get(key.recipient)
        if recipient is None or recipient.nonce != key.recipient_nonce:
            return  # the recipient has left since; its next Offer starts the pair again
        if key.recipient in self._relayed_from[peer]:
            raise PeerError("it sent a sealed key twice")
        _check_key(
            self._party, _binding(self._party, self._party.name, self._offers[peer], recipient), key
        )
        self._relayed_from[peer].add(key.recipient)
        self._party.outbox.send(key.recipient, key)


class Spoke:
    """A neighbour's side, for one connection to one querier."""

    def __init__(self, party: Party, querier: str, keyring: Keyring) -> None:
        self.keyring = keyring
        keyring.received.clear()
        self._party = party
        self._querier = querier
        self._mailbox = Mailbox(party.resources.random)
        address, nonce = self._mailbox.address, party.resources.random.randbytes(32)
        signature = party.identity.sign(_offered(party, querier, party.name, address, nonce))
        offer = Offer(sender=party.name, address=address, nonce=nonce, signature=signature)
        self._offers = {party.name: offer}
        party.outbox.send(querier, offer)

    def receive(self, message: Offer | SealedKey) -> None:
        if message.sender not in self._party.network.members[self._querier].neighbors:
            raise PeerError("it relayed a key from an agent that is not its neighbour")
        if isinstance(message, Offer):
            self._seal_key_to(message)
        else:
            self._open_key(message)

    def digest(self, roster: Collection[str]) -> bytes | None:
        """None unless there are keys, both ways, with every other member of the roster."""
        if any(name != self._party.name and name not in self.keyring.received for name in roster):
            return None
        return _digest(self._offers, roster)

    def _seal_key_to(self, offer: Offer) -> None:
        party = self._party
        if offer == self._offers.get(offer.sender):
            raise PeerError("it relayed an offer twice")
        _check_offer(party, self._querier, offer)
        self._offers[offer.sender] = offer
        key = party.resources.random.randbytes(KEY_BYTES)
        self.keyring.given[offer.sender] = PairKey(key)
        self.keyring.received.pop(offer.sender, None)
        binding = _binding(party, self._querier, self._offers[party.name], offer)
        sealed = seal(offer.address, key, binding)
        party.outbox.send(
            self._querier,
            SealedKey(
                sender=party.name,
                recipient=offer.sender,
                recipient_nonce=offer.nonce,
                sealed=sealed,
                signature=party.identity.sign(binding + sealed),
            ),
        )

    def _open_key(self, message: SealedKey) -> None:
        party, sender = self._party, self._offers.get(message.sender)
        if sender is None or message.sender in self.keyring.received:
            raise PeerError("it relayed a sealed key out of turn")
        binding = _binding(party, self._querier, sender, self._offers[party.name])
        _check_key(party, binding, message)
        key = self._mailbox.open(message.sealed, binding)
        # Signed but unreadable is the sender's fault, so only rosters with it are refused.
        if key is not None and len(key) == KEY_BYTES:
            self.keyring.received[message.sender] = PairKey(key)


def _offered(party: Party, querier: str, sender: str, address: bytes, nonce: bytes) -> bytes:
    return statement("offer", party.settings.fingerprint, querier, sender, address, nonce)


def _binding(party: Party, querier: str, sender: Offer, recipient: Offer) -> bytes:
    names = (querier, sender.sender, recipient.sender)
    return statement("key", party.settings.fingerprint, *names, sender.nonce, recipient.nonce)


def _check_offer(party: Party, querier: str, offer: Offer) -> None:
    signed = _offered(party, querier, offer.sender, offer.address, offer.nonce)
    certificate = party.settings.certificates[offer.sender]
    if not is_signed(certificate, signed, offer.signature) or not is_address(offer.address):
        raise PeerError(f"it sent an offer that agent {offer.sender} did not make")


def _check_key(party: Party, binding: bytes, key: SealedKey) -> None:
    certificate = party.settings.certificates[key.sender]
    if not is_signed(certificate, binding + key.sealed, key.signature):
        raise PeerError(f"it sent a sealed key that agent {key.sender} did not sign")


def _digest(offers: Mapping[str, Offer], roster: Iterable[str]) -> bytes:
    return sha256(b"".join(offers[name].nonce for name in roster)).digest()
