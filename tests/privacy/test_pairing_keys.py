"""Two members derive keys that the querier, who passes their messages on, cannot read or swap."""

import pytest

from agentd.crypto.resources import Resources
from agentd.crypto.sealing import KeyAgreement
from agentd.crypto.shares import KEY_BYTES, PairKey
from agentd.protocol.effects import Outbox
from agentd.protocol.masking import pairing
from agentd.protocol.masking.relay import Keyring
from agentd.protocol.messages import Introductions, Offer, SealedKey, encode, statement
from agentd.protocol.party import Party
from agentd.protocol.settings import Settings
from tests.support.wiring import Wiring, identity, star

DEFENDED = pytest.mark.parametrize("defended", [True, False], ids=["as built", "undefended"])
PROGRAMS = star("x[2]*x[3] + x[4]", {name: {"x": 1.0} for name in "1234"}, {"x": (0, 2)})
CERTIFICATES = {name: identity(name).certificate for name in "1234"}


class Member:
    def __init__(self, name, querier="1"):
        settings, outbox = Settings(CERTIFICATES, bytes(32)), Outbox(-1)
        party = Party(name, PROGRAMS[name].network, settings, identity(name), Resources(), outbox)
        self.name, self.keyring = name, Keyring()
        self.pairs = pairing.Pairs(party, querier, self.keyring)
        [(_, key)] = outbox.drain()
        self.key = (name, key.address, key.signature)

    def accepts(self, key, certificates=CERTIFICATES):
        self.pairs.receive(Introductions(keys=(key,)))
        return self.pairs.digest(sorted([self.name, key[0]]), certificates) is not None


def mark(key):
    """Equal for equal keys."""
    return key.stream(b"mark", 16)


def test_the_two_ends_agree_and_each_direction_has_its_own_key():
    two, three = Member("2"), Member("3")
    assert two.accepts(three.key)
    assert three.accepts(two.key)
    assert mark(two.keyring.given["3"]) == mark(three.keyring.received["2"])
    assert mark(two.keyring.received["3"]) == mark(three.keyring.given["2"])
    assert mark(two.keyring.given["3"]) != mark(two.keyring.received["3"])


@DEFENDED
def test_no_key_of_two_members_is_in_what_the_querier_sees(monkeypatch, defended):
    if not defended:
        monkeypatch.setattr(
            KeyAgreement, "derive", lambda _, address, context, size: context[-size:].ljust(size)
        )
    two, three = Member("2"), Member("3")
    two.accepts(three.key)
    public = statement("pair", "1", [two.key[:2], three.key[:2]])[-2 * KEY_BYTES :].ljust(
        2 * KEY_BYTES
    )
    seen = public + encode(Introductions(keys=(two.key, three.key)))
    guesses = {mark(PairKey(seen[at : at + KEY_BYTES])) for at in range(len(seen) - KEY_BYTES + 1)}
    assert (mark(two.keyring.given["3"]) in guesses) == (not defended)


@DEFENDED
@pytest.mark.parametrize("signer", ["the member's old signature", "the querier"])
def test_the_querier_cannot_pass_its_own_key_off_as_a_members(monkeypatch, defended, signer):
    if not defended:
        monkeypatch.setattr(pairing, "is_signed", lambda *_: True)
    two, own = Member("2"), KeyAgreement(Resources().random)
    signature = Member("3").key[2]
    if signer == "the querier":
        signature = identity("1").sign(pairing._signed("1", "3", own.address))
    assert two.accepts(("3", own.address, signature)) == (not defended)
    if not defended:
        context = statement("pair", "1", [two.key[:2], ("3", own.address)])
        stolen = own.derive(two.key[1], context, 2 * KEY_BYTES)[:KEY_BYTES]
        assert mark(PairKey(stolen)) == mark(two.keyring.given["3"])


@DEFENDED
def test_a_key_made_for_another_querier_is_refused(monkeypatch, defended):
    if not defended:
        monkeypatch.setattr(pairing, "_signed", lambda querier, *rest: statement(*rest))
    assert Member("2").accepts(Member("3", querier="4").key) == (not defended)


def test_a_key_stops_serving_when_its_certificate_is_replaced():
    two, three = Member("2"), Member("3")
    assert two.accepts(three.key)
    replaced = CERTIFICATES | {"3": identity("3, re-keyed").certificate}
    assert two.pairs.digest(["2", "3"], replaced) is None
    assert not two.accepts(three.key, replaced)


def test_a_point_of_small_order_gives_no_key():
    signed = identity("3").sign(pairing._signed("1", "3", bytes(32)))
    assert not Member("2").accepts(("3", bytes(32), signed))


def test_a_restart_costs_each_other_member_one_key():
    wiring = Wiring(PROGRAMS, steps=3)
    restarted = []

    def reconnect_4(sender, recipient, message):
        if (
            message.kind == "ready"
            and (sender, recipient, message.step) == ("1", "4", 1)
            and not restarted
        ):
            restarted.append(len(wiring.transcript))
            wiring.reconnect("1", "4")
            return []
        return [message]

    assert wiring.run(reconnect_4).results()[::2] == [2, 2]
    later = wiring.transcript[restarted[0] :]
    passed = {to: [key[0] for key in m.keys] for _, to, m in later if isinstance(m, Introductions)}
    assert passed == {"2": ["4"], "3": ["4"], "4": ["2", "3"]}
    assert not any(isinstance(m, Offer | SealedKey) for *_, m in wiring.transcript)
