from itertools import permutations
from math import prod
from random import Random

import pytest
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from agentd.crypto.field import Field
from agentd.crypto.shares import (
    KEY_BYTES,
    SEAL_BYTES,
    Pairing,
    PairKey,
    combine,
    shares_of_zero,
    stream_size,
)

KEY = Random(0).randbytes(KEY_BYTES)
# Who has a share in each product.
HOLDERS = {(0, 0): "abcd", (0, 1): "ac", (1, 0): "abd"}


def shares_of(parties, field, context=b"context"):
    def stream(giver, taker, products):
        key = PairKey(Random(giver + taker).randbytes(KEY_BYTES))
        return key.stream(context, stream_size(field, 2, len(products)))

    pairings = {party: [] for party in parties}
    for one, other in permutations(parties, 2):
        both = [place for place, holders in HOLDERS.items() if {one, other} <= set(holders)]
        pairings[one].append(Pairing(stream(other, one, both), stream(one, other, both), both))
    return [combine(field, 2, pairings[party]) for party in parties]


@pytest.mark.parametrize("parties", ["abcd", "abc", "acd"])
@pytest.mark.parametrize("field", [Field(1, 2), Field(3, 127), Field(2, 388)], ids=str)
def test_shares_cancel_whoever_is_left(field, parties):
    shares = shares_of(parties, field)
    for lane, prime in enumerate(field.primes):
        for element in range(2):
            assert sum(share.additive[element][lane] for share in shares) % prime == 0
        for place, holders in HOLDERS.items():
            held = [s.multiplicative[place][lane] for s in shares if place in s.multiplicative]
            assert len(held) == len(set(holders) & set(parties))
            assert prod(held) % prime == 1


def test_shares_differ_by_party_purpose_lane_and_context():
    masks = [
        mask
        for context in (b"one", b"two")
        for share in shares_of("abcd", Field(3, 127), context)
        for lanes in (*share.additive, *share.multiplicative.values())
        for mask in lanes
    ]
    assert len(set(masks)) == len(masks) == 2 * 3 * (8 + 9)


def test_a_share_of_one_takes_every_value_but_zero():
    field = Field(1, 3)
    shares = [shares_of("ab", field, bytes([n]))[0] for n in range(150)]
    assert {share.multiplicative[0, 0][0] for share in shares} == set(range(1, 11))
    assert {share.additive[0][0] for share in shares} == set(range(11))


def test_each_of_a_run_of_shares_has_its_own_part_of_every_stream():
    """With so many keys, a carry from one share to the next would show."""
    random = Random(1)
    received, given = ([PairKey(random.randbytes(KEY_BYTES)) for _ in range(n)] for n in (700, 3))

    def sum_at(keys, place):
        return sum(int.from_bytes(key.stream(b"run", 35)[7 * place :][2:7]) for key in keys)

    expected = [sum_at(received, place) - sum_at(given, place) for place in range(5)]
    assert shares_of_zero(received, given, b"run", 5, 5) == expected


def test_the_stream_is_aes_in_counter_mode():
    stream = PairKey(KEY).stream(b"context", 64)
    counters = Cipher(algorithms.AES(KEY[32:]), modes.ECB()).decryptor().update(stream)
    first, *rest = (int.from_bytes(counters[at : at + 16]) for at in range(0, 64, 16))
    assert rest == [first + 1, first + 2, first + 3]


def test_a_sealed_lot_opens_only_under_its_key_and_context():
    key, lot = PairKey(KEY), b"a lot of random values"
    sealed = key.seal(b"context", lot)
    assert len(sealed) == len(lot) + SEAL_BYTES and lot not in sealed
    assert key.open(b"context", sealed) == lot
    assert key.open(b"another", sealed) is None
    assert PairKey(KEY[::-1]).open(b"context", sealed) is None
    assert [key.open(b"context", bad) for bad in (b"", sealed[:-1], sealed[::-1])] == [None] * 3
