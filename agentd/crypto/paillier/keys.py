"""Paillier encryption whose randomness is always h^s, for one public h and a fresh s.

All randomness then lies in the group of h, where a fresh h^s hides whatever exponents a reply
was made with, even from the key's owner. Keys and full decryption are `phe`'s.
"""

from functools import cached_property
from random import Random

import gmpy2
from gmpy2 import mpz, powmod
from phe import paillier

from agentd.crypto.paillier.fixed_base import FixedBase

_EXTRA_EXPONENT_BITS = 64
# At 2048 bits a neighbour's table takes 3 MB, and each half of the owner's 2 MB.
_TEETH, _TABLES = 10, 4
_LARGEST_STOCK = 512


class PublicKey:
    def __init__(self, modulus: int, h: int) -> None:
        self.modulus = mpz(modulus)
        self.square = self.modulus**2
        self.bits = int(modulus).bit_length()
        self.h = self._checked(mpz(h))
        self._stock: list[mpz] = []

    def encrypt(self, plaintext: int, random: Random) -> mpz:
        """A fresh ciphertext of `plaintext` mod N."""
        blinder = self._stock.pop() if self._stock else self._fresh_blinder(random)
        return (1 + plaintext % self.modulus * self.modulus) * blinder % self.square

    def prepare(self, stock: int, random: Random) -> bool:
        """Makes one h^s ahead of time, unless `stock` are there. Says whether it did."""
        if len(self._stock) >= min(stock, _LARGEST_STOCK):
            return False
        self._stock.append(self._fresh_blinder(random))
        return True

    def public_parts(self) -> tuple[bytes, bytes]:
        """N and h."""
        return int(self.modulus).to_bytes(self.bits // 8), self.write(self.h)

    def write(self, ciphertext: mpz) -> bytes:
        return int(ciphertext).to_bytes(self.bits // 4)

    def read(self, data: bytes) -> mpz:
        """Raises ValueError for anything but a ciphertext under this key."""
        if len(data) != self.bits // 4:
            raise ValueError("a ciphertext has the wrong length")
        return self._checked(mpz(int.from_bytes(data)))

    def _checked(self, ciphertext: mpz) -> mpz:
        if not 0 < ciphertext < self.square or gmpy2.gcd(ciphertext, self.modulus) != 1:
            raise ValueError("a number is not a ciphertext under the querier's key")
        return ciphertext

    def _fresh_blinder(self, random: Random) -> mpz:
        return self.power_of_h(random.getrandbits(self.bits + _EXTRA_EXPONENT_BITS))

    def power_of_h(self, exponent: int) -> mpz:
        return self._table.power(exponent)

    @cached_property
    def _table(self) -> FixedBase:
        return FixedBase(self.h, self.modulus, self.bits + _EXTRA_EXPONENT_BITS, _TEETH, _TABLES)


class PrivateKey(PublicKey):
    """The owner's key, which works modulo p² and q²."""

    def __init__(self, key: paillier.PaillierPrivateKey, root: int) -> None:
        """h is root^N."""
        modulus = key.public_key.n
        super().__init__(modulus, powmod(root, modulus, modulus**2))
        self.key = key
        self._p, self._p_square, self._q_square = mpz(key.p), mpz(key.psquare), mpz(key.qsquare)
        self._p_square_inverse = gmpy2.invert(self._p_square, self._q_square)

    @classmethod
    def generate(cls, bits: int, random: Random) -> "PrivateKey":
        if bits % 8:
            raise ValueError("a key has a whole number of bytes")
        public, private = paillier.generate_paillier_keypair(n_length=bits)
        return cls(private, random.randrange(2, public.n))

    def decrypt(self, ciphertext: mpz, plaintext_bits: int) -> int:
        """The plaintext, which is known to lie below 2^plaintext_bits."""
        p = self._p
        if plaintext_bits >= p.bit_length():
            return int(self.key.raw_decrypt(int(ciphertext)))
        return int((powmod(ciphertext, p - 1, self._p_square) - 1) // p * self.key.hp % p)

    def power_of_h(self, exponent: int) -> mpz:
        mod_p, mod_q = (table.power(exponent % (prime - 1)) for prime, table in self._halves)
        return mod_p + (mod_q - mod_p) * self._p_square_inverse % self._q_square * self._p_square

    @cached_property
    def _halves(self) -> list[tuple[int, FixedBase]]:
        return [
            (prime, FixedBase(self.h, mpz(prime), prime.bit_length(), _TEETH, _TABLES))
            for prime in (self.key.p, self.key.q)
        ]
