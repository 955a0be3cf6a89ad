"""Any number of transfers from the base ones (Ishai, Kilian, Nissim and Petrank, 2003).

Transfers are made in batches with random choices, and each is then spent on one bit. The sender
must take all that the receiver makes, in order: their streams never restart.
"""

from collections.abc import Sequence
from random import Random

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from agentd.crypto.ot.base import COUNT
from agentd.crypto.ot.blocks import WORD, Array, blocks_of

# Drawing on the streams costs about the same for any batch, so a batch serves several requests.
_REQUESTS_AHEAD, _MOST_AHEAD = 16, 8192
# Swapping bits this far apart, at these places, turns the 8×8 bits of a word about the diagonal.
_SWAPS = ((7, 0x00AA00AA00AA00AA), (14, 0x0000CCCC0000CCCC), (28, 0x00000000F0F0F0F0))


class Receiver:
    """Holds both keys of each base transfer, and gets one key of each new transfer."""

    def __init__(self, seeds: Sequence[tuple[bytes, bytes]], random: Random) -> None:
        self._streams = [_Streams(side) for side in zip(*seeds, strict=True)]
        self._random = random
        self._keys = np.empty((0, 2), WORD)
        self._choices = np.empty(0, np.uint8)

    def choose(self, bits: Array, *, recurring: bool) -> tuple[bytes, bytes, Array]:
        """For the sender, the matrix and each bit XOR its random choice; then the bits' keys."""
        count, matrix = len(bits), b""
        if count > len(self._keys):
            ahead = min(_REQUESTS_AHEAD * count, _MOST_AHEAD) if recurring else 0
            matrix = self._extend(-(-max(count - len(self._keys), ahead) // 128) * 128)
        keys, self._keys = self._keys[:count], self._keys[count:]
        choices, self._choices = self._choices[:count], self._choices[count:]
        return matrix, np.packbits(bits ^ choices, bitorder="little").tobytes(), keys

    def _extend(self, size: int) -> bytes:
        choices = np.frombuffer(self._random.randbytes(size // 8), np.uint8)
        own, other = (streams.draw(size) for streams in self._streams)
        self._keys = np.concatenate([self._keys, transpose(own)])
        self._choices = np.concatenate([self._choices, np.unpackbits(choices, bitorder="little")])
        return bytes((own ^ other ^ choices).tobytes())


class Sender:
    """Holds the base keys that `secret`'s bits chose, and gets both keys of each new transfer."""

    def __init__(self, seeds: Sequence[bytes], secret: Sequence[int]) -> None:
        self._streams = _Streams(seeds)
        self._secret_bits = np.array(secret, np.uint8)[:, None]
        self._secret = blocks_of(np.packbits(self._secret_bits, bitorder="little").tobytes())
        self._keys = np.empty((0, 2), WORD)

    def keys(self, count: int, matrix: bytes, flips: bytes) -> Array:
        """The keys that the receiver holds where its bit is 0, and those where it is 1."""
        size = len(matrix) * 8 // COUNT
        left_over = len(self._keys) + size - count
        is_whole = len(matrix) % (16 * COUNT) == 0 and len(flips) == -(-count // 8)
        if not (is_whole and 0 <= left_over <= _MOST_AHEAD):
            raise ValueError("its transfers have the wrong length")
        if size:
            rows = np.frombuffer(matrix, np.uint8).reshape(COUNT, -1) * self._secret_bits
            self._keys = np.concatenate([self._keys, transpose(self._streams.draw(size) ^ rows)])
        keys, self._keys = self._keys[:count], self._keys[count:]
        flipped = np.unpackbits(np.frombuffer(flips, np.uint8), count=count, bitorder="little")
        zeros = keys ^ flipped[:, None] * self._secret
        return np.stack([zeros, zeros ^ self._secret])


def transpose(rows: Array) -> Array:
    """From 128 rows of packed bits, a block for each column."""
    tiles = np.ascontiguousarray(rows.reshape(16, 8, -1).transpose(2, 0, 1)).view(WORD)
    for distance, places in _SWAPS:
        differing = (tiles ^ (tiles >> distance)) & places
        tiles ^= differing ^ (differing << distance)
    columns = np.ascontiguousarray(tiles.view(np.uint8).transpose(0, 2, 1))
    return columns.view(WORD).reshape(-1, 2)


class _Streams:
    """AES in counter mode, under each seed."""

    def __init__(self, seeds: Sequence[bytes]) -> None:
        start = modes.CTR(bytes(16))
        self._ciphers = [Cipher(algorithms.AES(seed), start).encryptor() for seed in seeds]

    def draw(self, bits: int) -> Array:
        zeros = bytes(bits // 8)
        drawn = b"".join([cipher.update(zeros) for cipher in self._ciphers])
        return np.frombuffer(drawn, np.uint8).reshape(COUNT, -1)
