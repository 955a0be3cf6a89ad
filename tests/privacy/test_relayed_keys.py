"""Keys between two neighbours pass through the querier, which can neither read nor move them."""

from random import Random

import pytest

from agentd.crypto.resources import Resources
from agentd.crypto.sealing import Mailbox, seal
from agentd.crypto.shares import KEY_BYTES, PairKey
from agentd.protocol.effects import Outbox
from agentd.protocol.masking import relay
from agentd.protocol.messages import Offer, PeerError, SealedKey, encode, statement
from agentd.protocol.party import Party
from agentd.protocol.settings import Settings
from agentd.query.network import Member, Network
from tests.privacy.views import seen_by
from tests.support.wiring import Wiring, identity, star

# Agents 1 and 5 are queriers with the same three neighbours.
NETWORK = Network(
    {name: Member(tuple("234" if name in "15" else "15"), {}) for name in "12345"}, key_bits=1024
)
SETTINGS = Settings({name: identity(name).certificate for name in "12345"}, bytes(32))
DEFENDED = pytest.mark.parametrize("defended", [True, False], ids=["as built", "undefended"])


class End:
    """One neighbour on a new connection to a querier. With a seed, it is like the last one."""

    def __init__(self, name, querier="1", seed=None):
        resources = Resources() if seed is None else Resources(Random(seed))
        self.party = Party(name, NETWORK, SETTINGS, identity(name), resources, Outbox(-1))
        self.spoke = relay.Spoke(self.party, querier, relay.Keyring())
        self.offer = self._sent()

    def key_for(self, offer):
        self.spoke.receive(offer)
        return self._sent()

    def takes(self, message):
        """Whether it makes a key for this offer, or will use this sealed key."""
        try:
            self.spoke.receive(message)
        except PeerError:
            return False
        keyring = self.spoke.keyring
        return message.sender in (keyring.given if isinstance(message, Offer) else keyring.received)

    def _sent(self):
        [send] = self.party.outbox.drain()
        return send.message


def remove_sealing(monkeypatch):
    monkeypatch.setattr(relay, "seal", lambda address, secret, context: secret)
    monkeypatch.setattr(Mailbox, "open", lambda mailbox, sealed, context: sealed)


def remove_signatures(monkeypatch):
    monkeypatch.setattr(relay, "is_signed", lambda *_: True)


def mark(key):
    """Equal for equal keys."""
    return key.stream(b"mark", 16)


@DEFENDED
def test_the_querier_sees_its_own_pair_keys_and_no_others(monkeypatch, defended):
    if not defended:
        remove_sealing(monkeypatch)
    states = {name: {"x": 1.0} for name in "1234"}
    wiring = Wiring(star("x[2]*x[3] + x[4]", states, {"x": (0, 2)}), wire=1).run()
    assert wiring.results() == [2]
    frames = [encode(message) for _, _, message in seen_by("1", wiring)]
    seen = {
        mark(PairKey(frame[at : at + KEY_BYTES]))
        for frame in frames
        for at in range(len(frame) - KEY_BYTES + 1)
    }
    known = {
        (name, other)
        for name in "234"
        for other, key in wiring.agents[name]._links._services["1"].keys.spoke.keyring.given.items()
        if mark(key) in seen
    }
    others = "1" if defended else "1234"
    assert known == {(name, other) for name in "234" for other in others if other != name}


@DEFENDED
def test_only_the_recipient_opens_a_sealed_key(monkeypatch, defended):
    if not defended:
        remove_sealing(monkeypatch)
    two, three, four = End("2"), End("3"), End("4")
    sealed = two.key_for(three.offer).sealed
    binding = relay._binding(two.party, "1", two.offer, three.offer)
    mailboxes = {
        "querier": Mailbox(Resources().random),
        "3": three.spoke._mailbox,
        "4": four.spoke._mailbox,
    }
    opened = {name for name, mailbox in mailboxes.items() if mailbox.open(sealed, binding)}
    assert opened == ({"3"} if defended else set(mailboxes))


@DEFENDED
@pytest.mark.parametrize("signer", ["3", "1"], ids=["old signature", "querier's signature"])
def test_the_querier_cannot_put_its_own_address_in_an_offer(monkeypatch, defended, signer):
    if not defended:
        remove_signatures(monkeypatch)
    two, three, mailbox = End("2"), End("3"), Mailbox(Resources().random)
    changes = {"address": mailbox.address}
    if signer == "1":
        offered = relay._offered(two.party, "1", "3", mailbox.address, three.offer.nonce)
        changes["signature"] = identity("1").sign(offered)
    forged = three.offer.model_copy(update=changes)
    assert two.takes(forged) != defended
    binding = relay._binding(two.party, "1", two.offer, forged)
    keys = [mailbox.open(send.message.sealed, binding) for send in two.party.outbox.drain()]
    assert [mark(PairKey(key)) for key in keys] == list(map(mark, two.spoke.keyring.given.values()))


@DEFENDED
@pytest.mark.parametrize("signer", ["2", "1"], ids=["old signature", "querier's signature"])
def test_the_querier_cannot_swap_in_a_key_of_its_own(monkeypatch, defended, signer):
    if not defended:
        remove_signatures(monkeypatch)
    two, three = End("2"), End("3")
    genuine = two.key_for(three.offer)
    three.key_for(two.offer)
    binding = relay._binding(two.party, "1", two.offer, three.offer)
    changes = {"sealed": seal(three.offer.address, bytes(range(KEY_BYTES)), binding)}
    if signer == "1":
        changes["signature"] = identity("1").sign(binding + changes["sealed"])
    assert three.takes(genuine.model_copy(update=changes)) != defended
    assert not defended or three.takes(genuine)


@DEFENDED
@pytest.mark.parametrize("reconnected", "23", ids=["sender", "recipient"])
def test_a_key_from_an_earlier_connection_is_refused(defended, reconnected):
    # Undefended, a neighbour has the same nonce and address on every connection.
    seeds = dict.fromkeys("23") if defended else {"2": 2, "3": 3}
    ends = {name: End(name, seed=seed) for name, seed in seeds.items()}
    old = ends["2"].key_for(ends["3"].offer)
    ends[reconnected] = End(reconnected, seed=seeds[reconnected])
    ends["3"].key_for(ends["2"].offer)
    assert ends["3"].takes(old) != defended


def remove_the_querier_from_statements(monkeypatch):
    def without_querier(purpose, fingerprint, querier, *rest):
        return statement(purpose, fingerprint, *rest)

    monkeypatch.setattr(relay, "statement", without_querier)


@DEFENDED
def test_an_offer_made_to_another_querier_is_refused(monkeypatch, defended):
    if not defended:
        remove_the_querier_from_statements(monkeypatch)
    assert End("2").takes(End("3").offer)
    assert End("2").takes(End("3", querier="5").offer) != defended


@DEFENDED
def test_a_key_sealed_for_another_querier_is_refused(monkeypatch, defended):
    if not defended:
        remove_the_querier_from_statements(monkeypatch)
    # Even with the same nonces and addresses for both, so that only the querier's name differs.
    two, three = End("2", seed=2), End("3", seed=3)
    three.key_for(two.offer)
    elsewhere = End("2", querier="5", seed=2).key_for(End("3", querier="5", seed=3).offer)
    assert three.takes(elsewhere) != defended


@DEFENDED
@pytest.mark.parametrize(
    ("sender", "recipient"),
    [("2", "4"), ("4", "3"), ("3", "2")],
    ids=["to another", "as from another", "back to its sender"],
)
def test_a_key_from_2_to_3_serves_no_other_pair(monkeypatch, defended, sender, recipient):
    if not defended:
        remove_sealing(monkeypatch)
        monkeypatch.setattr(relay, "_binding", lambda *_: b"key")
        if sender != "2":
            remove_signatures(monkeypatch)
    ends = {name: End(name) for name in "234"}
    keys = {(a, b): ends[a].key_for(ends[b].offer) for a in ends for b in ends if a != b}
    moved = SealedKey(
        sender=sender,
        recipient=recipient,
        recipient_nonce=ends[recipient].offer.nonce,
        sealed=keys["2", "3"].sealed,
        signature=keys["2", "3"].signature,
    )
    assert ends[recipient].takes(moved) != defended
    assert not defended or ends[recipient].takes(keys[sender, recipient])
