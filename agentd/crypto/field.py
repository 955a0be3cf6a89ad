"""The field that a result lives in, split over prime lanes, and fixed-point numbers."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from math import prod

import gmpy2

# Above what a result can need, so that masks which do not cancel show, but for a chance of 2^-40.
SPARE_BITS = 40
# The closing reply holds a product of two lane elements, plus flooding, in one plaintext.
_LANE_HEADROOM = 124


@dataclass(frozen=True)
class Field:
    """The integers modulo the product of `lanes` successive primes (Ω) next to 2^`lane_bits`."""

    lanes: int
    lane_bits: int
    below: bool = False  # the primes are the last below that power, not the first above

    @classmethod
    def holding(cls, bits: int, key_bits: int) -> "Field":
        """The field above 2^bits with the fewest lanes that Paillier keys of this size allow."""
        lanes = -(-bits // (key_bits // 2 - _LANE_HEADROOM))
        return cls(lanes, -(-bits // lanes))

    @property
    def primes(self) -> tuple[int, ...]:
        return _primes(self.lane_bits, self.lanes, self.below)

    def join(self, residues: Sequence[int]) -> int:
        """The integer nearest to zero that has these residues."""
        modulus, basis = _chinese_remainder_basis(self.primes)
        value = sum(residue * unit for residue, unit in zip(residues, basis, strict=True)) % modulus
        return int(value - modulus if 2 * value > modulus else value)


def to_fixed(value: gmpy2.mpq, fractional_bits: int) -> int:
    """The whole number of units of 2^-fractional_bits nearest to `value`."""
    return int(round(value * (1 << fractional_bits)))  # noqa: RUF046 - round gives an mpz


def shift_rounding(value: int, bits: int) -> int:
    """value / 2^bits, to the nearest integer."""
    return (value + (1 << bits >> 1)) >> bits


@lru_cache(maxsize=256)
def _primes(bits: int, count: int, below: bool) -> tuple[int, ...]:
    following = gmpy2.prev_prime if below else gmpy2.next_prime
    primes = [1 << bits]
    for _ in range(count):
        primes.append(int(following(primes[-1])))
    return tuple(primes[1:])


@lru_cache(maxsize=64)
def _chinese_remainder_basis(primes: tuple[int, ...]) -> tuple[int, tuple[int, ...]]:
    modulus = prod(primes)
    return modulus, tuple(modulus // p * pow(modulus // p, -1, p) for p in primes)
