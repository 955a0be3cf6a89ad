"""Products against their definition, and the whole engine against c·e + b."""

from itertools import product
from math import prod
from random import Random

import numpy as np
import pytest
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from agentd.crypto.engine import Entry, Kind, Layout, Operands, Output
from agentd.crypto.field import Field
from agentd.crypto.ot.blocks import FIXED_KEY, blocks_of
from agentd.crypto.ot.engine import ObliviousTransfer
from agentd.crypto.ot.products import Products, add_modulo
from agentd.crypto.resources import Resources
from agentd.crypto.sizing import TransferSizing

[PRIME] = Field(1, 256, below=True).primes


@pytest.fixture(scope="module")
def link():
    engine = ObliviousTransfer(Resources(Random(0)))
    line = engine.asker().line()
    helper = engine.helper(line.introduction)
    line.set_up(helper.acceptance)
    return line, helper


def pad(key, reply, first_block):
    cipher = Cipher(algorithms.AES(FIXED_KEY), modes.ECB()).encryptor()

    def permuted(block):
        return int.from_bytes(cipher.update(block.to_bytes(16, "little")), "little")

    return sum(
        (permuted(permuted(key) ^ (reply << 64 | first_block + i)) ^ permuted(key)) << 128 * i
        for i in range(2)
    )


def test_a_reply_is_that_of_the_definition(monkeypatch):
    monkeypatch.setattr("agentd.crypto.ot.products._SLAB_BLOCKS", 100)
    random, limit, bits = Random(1), 2**40, 42
    keys = [[random.getrandbits(128) for _ in range(bits)] for _ in range(2)]
    operands = [Operands([e], random.randrange(PRIME)) for e in (-5, 0, PRIME - 1, PRIME // 2)]
    layout = Layout([Entry(Kind.REUSED, limit)], [Output(PRIME, [0], [PRIME])] * 4, 1)
    data = b"".join(key.to_bytes(16, "little") for side in keys for key in side)
    parts = Products(layout).answer(7, blocks_of(data).reshape(2, bits, 2), {}, operands)
    rows = closings = b""
    for output, ([e], b) in enumerate(operands):
        for bit in range(bits):
            zero, one = (pad(side[bit], 7, 2 * (output * bits + bit)) for side in keys)
            rows += ((zero + e) % PRIME ^ one).to_bytes(32, "little")
            b -= zero << bit
        closings += ((b - limit * e) % PRIME).to_bytes(32, "little")
    assert parts == ((7).to_bytes(8), rows, closings)


def test_carries_run_through_every_word_and_round_the_top():
    gap = 2**256 - PRIME
    edges = [0, 1, gap, 2**64 - 1, 2**64 - gap, 2**128 - 1, 2**192 - 1, 2**255, PRIME - 1]
    pairs = list(product([*edges, PRIME, 2**256 - 1], edges))
    pads, addends = (
        blocks_of(b"".join(n.to_bytes(32, "little") for n in side)).reshape(-1, 4)
        for side in zip(*pairs, strict=True)
    )
    sums = add_modulo(pads, addends, np.full(len(pairs), gap, np.uint64))
    assert [int.from_bytes(row.tobytes(), "little") for row in sums] == [
        a + b - PRIME * (a + b >= 2**256) for a, b in pairs
    ]


def extreme(random, limit):
    return random.choice([-limit, limit, 0, -1, random.randint(-limit, limit)])


@pytest.mark.parametrize("seed", range(24))
def test_the_querier_gets_c_times_e_plus_b(link, seed):
    (line, helper), random = link, Random(seed)
    primes = Field(3, random.choice([128, 256, 512, 1024]), below=True).primes
    limits = [2, 2**30, 2**31, 2**41, 2**296, primes[0]]
    entries = [
        Entry(random.choice(list(Kind)), random.choice(limits)) for _ in range(random.randint(1, 6))
    ]
    outputs = []
    for _ in range(random.randint(1, 9)):
        positions = random.sample(range(len(entries)), random.randint(0, len(entries)))
        outputs.append(Output(prime := random.choice(primes), positions, [prime] * len(positions)))
    layout, c = Layout(entries, outputs, 1), {}

    def write(*, fresh):
        places = [p for p, entry in enumerate(entries) if (entry.kind is Kind.FRESH) == fresh]
        c.update({p: extreme(random, entries[p].limit) for p in places})
        return asking.write([c[p] for p in places], fresh=fresh)

    asking = line.asking(layout)
    answering = helper.answering(layout, helper.take(write(fresh=False)))
    for fate in ("answered", "refused", "given up", "answered"):
        taken = helper.take(write(fresh=True))
        operands = [
            Operands([extreme(random, o.modulus) for _ in o.positions], extreme(random, 2**1100))
            for o in outputs
        ]
        parts = None if fate == "refused" else answering.answer(taken, operands)
        if fate == "answered":
            assert asking.read(parts) == [
                (sum(c[p] * e for p, e in zip(o.positions, es, strict=True)) + b) % o.modulus
                for o, (es, b) in zip(outputs, operands, strict=True)
            ]


def test_what_does_not_fit_is_refused(link):
    line, helper = link
    layout = Layout([Entry(Kind.REUSED, 4)], [Output(PRIME, [0], [9])], 1)
    asking = line.asking(layout)
    with pytest.raises(OverflowError):
        asking.write([5], fresh=False)
    taken = helper.take(asking.write([4], fresh=False))
    answering = helper.answering(layout, taken)
    with pytest.raises(ValueError, match="number of coefficients"):
        answering.answer(taken, [Operands([2], 1)])
    with pytest.raises(ValueError, match="number of coefficients"):
        helper.answering(layout, helper.take(()))
    number, rows, closing = answering.answer(helper.take(()), [Operands([2], 1)])
    assert asking.read((number, rows, closing)) == [9]
    for parts in [(), (number, rows[16:], closing), (number, rows, closing, b"")]:
        with pytest.raises(ValueError, match="wrong length"):
            asking.read(parts)
    with pytest.raises(ValueError, match="outside the field"):
        asking.read((number, rows, PRIME.to_bytes(32, "little")))


def test_a_modulus_that_would_bias_the_pads_is_refused():
    with pytest.raises(ValueError, match="just under"):
        Products(Layout([], [Output(2**127 - 1, [], [])], 1))


@pytest.mark.parametrize("has_products", [True, False])
@pytest.mark.parametrize("bits", [1, 127, 128, 383, 384, 1100, 2100])
def test_the_field_holds_the_bits_in_primes_just_under_whole_blocks(bits, has_products):
    field = TransferSizing().field(bits, has_products=has_products)
    assert prod(field.primes) > 2**bits
    assert field.lane_bits % 128 == 0
    assert len(set(field.primes)) == field.lanes
    for prime in field.primes:
        assert 0 < 2**field.lane_bits - prime < 2**16
        assert pow(3, prime - 1, prime) == 1
