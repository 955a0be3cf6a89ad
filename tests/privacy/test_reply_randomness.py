"""Leak 5: a reply's Paillier randomness tells the key's owner about the exponents in it."""

from fractions import Fraction
from itertools import count
from random import Random

import pytest
from gmpy2 import jacobi, mpz, powmod

from agentd.crypto.paillier.keys import PrivateKey, PublicKey
from agentd.protocol.messages import Define, Reply, Request
from tests.privacy.views import QuerierView, beats_guessing, run_on_readings
from tests.support import wiring as support

STEPS = 64


@pytest.fixture(autouse=True)
def h_that_is_no_square(monkeypatch):
    """Three keys in four have such an h. With the others, Legendre symbols have less to show."""
    key = support.paillier_key("1", 1024).key
    root = next(r for r in count(2) if jacobi(r, key.p) == -1)
    monkeypatch.setattr(support, "paillier_key", lambda name, bits: PrivateKey(key, root))


def replies_get_no_fresh_power(monkeypatch):
    monkeypatch.setattr(PrivateKey, "_fresh_blinder", PublicKey._fresh_blinder, raising=False)
    monkeypatch.setattr(PublicKey, "_fresh_blinder", lambda key, random: mpz(1))


def querier_encrypts_without_h(monkeypatch):
    def any_residue(key, random):
        return powmod(random.randrange(2, int(key.modulus)), key.modulus, key.square)

    monkeypatch.setattr(PrivateKey, "_fresh_blinder", any_residue, raising=False)


def guess_parities(view):
    """The last bit of the feature in each reply, or None where the symbols say nothing.

    A reply is c^φ·h^s mod N. So a symbol that is −1 on c shows φ's parity, unless h^s flips it.
    """
    p, q = view.key.key.p, view.key.key.q
    sent = [int.from_bytes(answer.request.coefficients[0]) for answer in view.answers]
    replies = [int.from_bytes(answer.reply.parts[0]) for answer in view.answers]
    telling = [m for m in (p, q, p * q) if any(jacobi(c, m) == -1 for c in sent)]
    modulus = max(telling, key=lambda m: jacobi(view.key.h, m))
    return [
        int(jacobi(reply, modulus) == -1) if jacobi(c, modulus) == -1 else None
        for c, reply in zip(sent, replies, strict=True)
    ]


def guesses_and_secrets():
    random = Random(5)
    units = [{name: random.getrandbits(40) for name in "23"} for _ in range(STEPS)]
    readings = [{name: value / 2**40 for name, value in row.items()} for row in units]
    view = QuerierView(run_on_readings("x*x[2] + x*x[3]", readings, (0, 1), own=0.6))
    parities = [units[answer.reply.step][answer.neighbor] % 2 for answer in view.answers]
    return guess_parities(view), parities


@pytest.mark.parametrize("remove", [replies_get_no_fresh_power, querier_encrypts_without_h])
def test_without_the_defence_the_querier_reads_parities(monkeypatch, remove):
    remove(monkeypatch)
    guesses, secrets = guesses_and_secrets()
    assert all(guess in (None, secret) for guess, secret in zip(guesses, secrets, strict=True))
    # This takes 24 guesses. Half of the 128 replies give one, and too few do once in 10^12.
    assert beats_guessing(guesses, secrets, Fraction(1, 2))


def test_with_the_defence_the_querier_can_only_guess():
    guesses, secrets = guesses_and_secrets()
    assert len(guesses) - guesses.count(None) >= 24
    assert not beats_guessing(guesses, secrets, Fraction(1, 2))


def blinders_with_work_done_ahead():
    """The randomness of each ciphertext in a run whose agents prepare whenever they can."""
    states = {name: {"x": 0.0} for name in "123"}
    wiring = support.Wiring(support.star("x*x[2] + 2*x[3]", states, {"x": (0, 1)}), steps=4)
    made_ahead = []

    def prepare(sender, recipient, message):
        while wiring.agents[recipient].prepare():
            made_ahead.append(recipient)
        return [message]

    # With features of 0, a reply's randomness is its fresh power alone.
    ciphertexts = [
        part
        for _, _, message in wiring.run(prepare).transcript
        if isinstance(message, Define | Request | Reply)
        for part in (message.parts if isinstance(message, Reply) else message.coefficients)
    ]
    assert set(made_ahead) == {"1", "2", "3"}
    return [int.from_bytes(part) % wiring.keys["1"].modulus for part in ciphertexts]


@pytest.mark.parametrize("used_up", [True, False], ids=["as built", "kept in stock"])
def test_a_power_made_ahead_serves_one_ciphertext(monkeypatch, used_up):
    encrypt = PublicKey.encrypt

    def encrypt_and_keep(key, plaintext, random):
        key._stock += key._stock[-1:]
        return encrypt(key, plaintext, random)

    if not used_up:
        monkeypatch.setattr(PublicKey, "encrypt", encrypt_and_keep)
    blinders = blinders_with_work_done_ahead()
    assert (len(set(blinders)) == len(blinders)) == used_up
