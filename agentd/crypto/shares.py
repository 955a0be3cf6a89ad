"""Shares of 0 and of 1, from a stream of random bytes for each ordered pair of parties.

Each party adds what it received and takes away what it gave, so all shares together cancel, and
leaving a party out of everybody's range is all that its dropping out takes.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeAlias

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESSIV
from gmpy2 import invert, mpz, unpack

from agentd.crypto.field import Field

KEY_BYTES = 64
SEAL_BYTES = 16  # what sealing adds
# Reducing a number this much longer than the prime leaves a bias under 2^-128.
_SURPLUS_BYTES = 17
# Between two shares in one stream: room for the carries of 65,536 addends.
_GAP_BYTES = 2

# Names a product: the sum that it belongs to, and its number there.
Place: TypeAlias = tuple[int, int]


class PairKey:
    """κ[j,h]. A network uses it either as the key of F or to seal direct shares, never both."""

    def __init__(self, key: bytes) -> None:
        self._cipher = AESSIV(key)

    def stream(self, context: bytes, size: int) -> bytes:
        """F. AES-SIV of zeros is AES in counter mode, started from a CMAC of the context."""
        return self._cipher.encrypt(bytes(size), [context])[-size:]

    def seal(self, context: bytes, stream: bytes) -> bytes:
        return self._cipher.encrypt(stream, [context])

    def open(self, context: bytes, sealed: bytes) -> bytes | None:
        try:
            return self._cipher.decrypt(sealed, [context])
        except InvalidTag:
            return None


class Pairing(NamedTuple):
    """The streams between one party and another, and the products that both have a share in."""

    received: bytes
    given: bytes
    products: Sequence[Place]


class Shares(NamedTuple):
    additive: Sequence[Sequence[int]]  # for each sum and lane
    multiplicative: dict[Place, list[int]]  # for each product and lane; never 0


def stream_size(field: Field, sums: int, products: int) -> int:
    """A stream holds one draw for each lane of each sum, then of each product."""
    return (sums + products) * field.lanes * _draw_size(field)


def combine(field: Field, sums: int, pairings: Iterable[Pairing]) -> Shares:
    lanes, primes = field.lanes, [mpz(prime) for prime in field.primes]
    additive = [[0] * lanes for _ in range(sums)]
    multiplicative: dict[Place, list[int]] = {}
    # Streams that have the same products are laid out alike, and so are worked through together.
    alike: dict[tuple[Place, ...], list[Pairing]] = defaultdict(list)
    for pairing in pairings:
        alike[tuple(pairing.products)].append(pairing)
    for products, group in alike.items():
        width = (sums + len(products)) * lanes
        received = _draws(field, [pairing.received for pairing in group])
        given = _draws(field, [pairing.given for pairing in group])
        for at in range(width):
            row, lane = divmod(at, lanes)
            plus, minus, prime = received[at::width], given[at::width], primes[lane]
            if row < sums:
                additive[row][lane] = int((additive[row][lane] + sum(plus) - sum(minus)) % prime)
            else:
                shares = multiplicative.setdefault(products[row - sums], [1] * lanes)
                ratio = _product(plus, prime) * invert(_product(minus, prime), prime)
                shares[lane] = int(shares[lane] * ratio % prime)
    return Shares(additive, multiplicative)


def shares_of_zero(
    received: Iterable[PairKey], given: Iterable[PairKey], context: bytes, size: int, count: int
) -> list[int]:
    """`count` independent shares, each uniform modulo 256^size, from one call of F for each key."""
    width = size + _GAP_BYTES
    without_gaps = int.from_bytes((bytes(_GAP_BYTES) + b"\xff" * size) * count)

    def sums(keys: Iterable[PairKey]) -> list[int]:
        streams = (int.from_bytes(key.stream(context, width * count)) for key in keys)
        packed = sum(stream & without_gaps for stream in streams).to_bytes(width * count)
        return [int.from_bytes(packed[at : at + width]) for at in range(0, len(packed), width)]

    return [plus - minus for plus, minus in zip(sums(received), sums(given), strict=True)]


def _draw_size(field: Field) -> int:
    return field.lane_bits // 8 + 1 + _SURPLUS_BYTES


def _draws(field: Field, streams: Sequence[bytes]) -> list[mpz]:
    # The leading 1 keeps draws of 0 from being dropped.
    draws: list[mpz] = unpack(mpz.from_bytes(b"".join([b"\1", *streams])), 8 * _draw_size(field))
    return draws[-2::-1]


def _product(draws: Sequence[mpz], prime: mpz) -> mpz:
    """Each draw stands for a number from 1 to prime - 1."""
    product, order = mpz(1), prime - 1
    for draw in draws:
        product = product * (draw % order + 1) % prime
    return product
