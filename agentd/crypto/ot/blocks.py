"""Arrays of 128-bit blocks, each two little-endian words, and the hash that makes pads."""

from hashlib import sha256
from typing import Any, TypeAlias

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
WORD = np.dtype("<u8")
# Public, and the same for everyone.
FIXED_KEY = sha256(b"agentd pads").digest()[:16]


def blocks_of(data: bytes) -> Array:
    return np.frombuffer(data, WORD).reshape(-1, 2)


def tweaks(reply: int, first: int, count: int) -> Array:
    """A block's tweak is its place in the reply, and the reply's number on its connection."""
    found = np.empty((count, 2), WORD)
    found[:, 0] = np.arange(first, first + count, dtype=WORD)
    found[:, 1] = reply
    return found


class Hash:
    """π(π(k) ⊕ tweak) ⊕ π(k), with π a fixed-key AES (Guo, Katz, Wang and Yu, 2020)."""

    def __init__(self) -> None:
        self._cipher = Cipher(algorithms.AES(FIXED_KEY), modes.ECB()).encryptor()

    def permute(self, blocks: Array) -> Array:
        """π."""
        return np.frombuffer(self._cipher.update(blocks.tobytes()), WORD).reshape(blocks.shape)

    def pads(self, permuted: Array, tweaks: Array) -> Array:
        """Takes π(k), since one key serves many pads."""
        pads: Array = self.permute(permuted ^ tweaks) ^ permuted
        return pads
