from fractions import Fraction
from math import prod
from random import Random

import pytest
from gmpy2 import mpq

from agentd.crypto.field import Field, shift_rounding, to_fixed


@pytest.mark.parametrize(
    ("bits", "key_bits", "lanes", "lane_bits"),
    [(388, 1024, 1, 388), (389, 1024, 2, 195), (900, 2048, 1, 900), (5071, 2048, 6, 846)],
)
def test_the_fewest_equal_lanes(bits, key_bits, lanes, lane_bits):
    assert Field.holding(bits, key_bits) == Field(lanes, lane_bits)


def test_the_primes_are_the_next_ones_up():
    by_trial = [n for n in range(2**16, 2**16 + 99) if all(n % d for d in range(2, 257))]
    assert Field(4, 16).primes == tuple(by_trial[:4])


@pytest.mark.parametrize("lanes", [1, 2, 7])
def test_residues_join_to_the_signed_integer(lanes):
    field = Field(lanes, 100)
    half = prod(field.primes) // 2
    for value in (0, 1, -1, half, -half, Random(lanes).randint(-half, half)):
        assert field.join([value % prime for prime in field.primes]) == value
        assert field.join([value + 5 * prime for prime in field.primes]) == value


@pytest.mark.parametrize("bits", [0, 1, 3])
def test_rounding_is_to_the_nearest_for_either_sign(bits):
    for value in range(-40, 41):
        assert abs(shift_rounding(value, bits) - Fraction(value, 2**bits)) <= 0.5
        assert abs(to_fixed(mpq(value, 7), bits) - Fraction(value * 2**bits, 7)) <= 0.5
    assert to_fixed(mpq(2**200 + 1), bits) == (2**200 + 1) << bits
