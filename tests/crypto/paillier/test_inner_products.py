from itertools import product
from random import Random

import pytest

from agentd.crypto.engine import Entry, Kind, Operands, Output
from agentd.crypto.field import Field
from agentd.crypto.paillier.inner_products import Answerer, open_answers, read_answer, write_entries
from agentd.crypto.paillier.packing import Packing
from agentd.crypto.resources import Resources
from tests.support.wiring import paillier_key

PRIME = 2**61 - 1


class Stuck(Random):
    """Floods with the least or the most that it may."""

    def __init__(self, bit):
        super().__init__()
        self.bit = bit

    def getrandbits(self, bits):
        return self.bit * (2**bits - 1)


@pytest.fixture
def key():
    return paillier_key("1", 1024)


def written(key, packing, vector, fresh):
    values = [
        value
        for value, entry in zip(vector, packing.entries, strict=True)
        if (entry.kind is Kind.FRESH) == fresh
    ]
    return write_entries(key, packing, values, fresh=fresh, random=Random(0))


def assert_exchange(key, packing, vector, operands, random):
    answerer = Answerer(key, packing, written(key, packing, vector, False))
    parts = answerer.answer(written(key, packing, vector, True), operands, random)
    answer = read_answer(key, packing, parts)
    expected = [
        (sum(vector[p] * e for p, e in zip(positions, exponents, strict=True)) + addend) % modulus
        for (modulus, positions, *_), (exponents, addend) in zip(
            packing.outputs, operands, strict=True
        )
    ]
    assert open_answers(key, [(packing, answer)], Resources()) == [expected]
    for ciphertext, bundle in zip(answer.ciphertexts, packing.bundles, strict=True):
        assert key.key.raw_decrypt(int(ciphertext)) < 2**bundle.width


@pytest.mark.parametrize("kind", Kind)
@pytest.mark.parametrize(("sign", "bit"), list(product([1, -1], [0, 1])))
def test_no_slot_spills_into_the_next_at_the_extremes(key, kind, sign, bit):
    limits = [2**41, PRIME]
    packing = Packing([Entry(kind, 2**47)] * 2, [Output(PRIME, [0, 1], limits)] * 14, 1024)
    assert kind is Kind.CLEAR or 1 < len(packing.bundles) < 7
    operands = [Operands(limits, bit * (PRIME - 1))] * 14
    assert_exchange(key, packing, [sign * 2**47] * 2, operands, Stuck(bit))


@pytest.mark.parametrize("seed", range(30))
def test_any_mix_of_entries_and_outputs(key, seed):
    random = Random(seed)

    def within(limit):
        return random.choice([0, limit, -limit, random.randint(-limit, limit)])

    primes = Field(2, random.choice([35, 90, 388])).primes
    limits = [0, 1, 2**41, primes[0]]
    entries = [Entry(random.choice(list(Kind)), random.choice(limits[1:])) for _ in range(5)]
    outputs = [
        Output(random.choice(primes), random.sample(range(5), k), random.choices(limits, k=k))
        for k in random.choices(range(4), k=8)
    ]
    operands = [
        Operands([within(limit) for limit in output.exponent_limits], within(2**500))
        for output in outputs
    ]
    vector = [within(entry.limit) for entry in entries]
    assert_exchange(key, Packing(entries, outputs, 1024), vector, operands, random)


def test_flooding_is_48_bits_wider_than_the_quotients():
    packing = Packing([Entry(Kind.FRESH, 2**80)], [Output(PRIME, [0], [2**70])], 1024)
    [slot] = packing.bundles[0].slots
    assert slot.flooding(Stuck(0)) * PRIME >= 2**150
    assert slot.flooding(Stuck(1)) - slot.flooding(Stuck(0)) >= (2 * 2**150 // PRIME) << 48


def test_what_does_not_fit_is_refused(key):
    with pytest.raises(ValueError, match="does not fit"):
        Packing([Entry(Kind.FRESH, 2**500)], [Output(PRIME, [0], [2**480])], 1024)
    packing = Packing([Entry(Kind.CLEAR, 9)], [Output(PRIME, [0], [9])], 1024)
    with pytest.raises(OverflowError):
        Answerer(key, packing, [b"\1"]).answer([], [Operands([-10], 0)], Random(0))
    for sent, message in [([], "number of coefficients"), ([b"\0\1"], "wrong length")]:
        with pytest.raises(ValueError, match=message):
            Answerer(key, packing, sent)
    for parts, message in [([], "number of parts"), ([PRIME.to_bytes(8)], "outside the field")]:
        with pytest.raises(ValueError, match=message):
            read_answer(key, packing, parts)
