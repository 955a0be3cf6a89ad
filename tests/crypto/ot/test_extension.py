"""The extension against its definition, in plain integers."""

from random import Random

import numpy as np
import pytest
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from agentd.crypto.ot.extension import Receiver, Sender

# Some fit in what the last batch left over, and some pass the largest batch.
REQUESTS = [(42, False), (0, False), (86, False), (1, True), (300, True), (9000, True), (77, True)]


def ends(seed=0):
    random = Random(seed)
    seeds = [(random.randbytes(16), random.randbytes(16)) for _ in range(128)]
    secret = random.choices((0, 1), k=128)
    sender = Sender([pair[bit] for pair, bit in zip(seeds, secret, strict=True)], secret)
    return seeds, secret, Receiver(seeds, random), sender


def numbers(blocks):
    return [int.from_bytes(block.tobytes(), "little") for block in blocks]


def stream(seed, bits):
    counters = b"".join(block.to_bytes(16) for block in range(bits // 128))
    cipher = Cipher(algorithms.AES(seed), modes.ECB()).encryptor()
    return int.from_bytes(cipher.update(counters), "little")


def test_the_receiver_gets_the_key_of_its_bit_and_no_key_comes_twice():
    _, secret, receiver, sender = ends()
    difference = sum(bit << index for index, bit in enumerate(secret))
    seen = []
    for count, recurring in REQUESTS:
        bits = Random(count).choices((0, 1), k=count)
        matrix, flips, keys = receiver.choose(np.array(bits, np.uint8), recurring=recurring)
        pairs = zip(*map(numbers, sender.keys(count, matrix, flips)), strict=True)
        for pair, bit, key in zip(pairs, bits, numbers(keys), strict=True):
            assert (pair[bit], pair[1 - bit]) == (key, key ^ difference)
            seen += pair
    assert len(set(seen)) == 2 * sum(count for count, _ in REQUESTS)


def test_keys_and_matrices_are_those_of_streams_that_never_restart():
    seeds, _, receiver, _ = ends()
    zeros, ones = ([stream(pair[side], 512) for pair in seeds] for side in (0, 1))
    for start in (0, 256):
        matrix, flips, keys = receiver.choose(np.zeros(256, np.uint8), recurring=False)
        choices = int.from_bytes(flips, "little")
        assert 80 < choices.bit_count() < 176
        assert matrix == b"".join(
            (((zero ^ one) >> start) % 2**256 ^ choices).to_bytes(32, "little")
            for zero, one in zip(zeros, ones, strict=True)
        )
        assert numbers(keys) == [
            sum((zero >> column & 1) << row for row, zero in enumerate(zeros))
            for column in range(start, start + 256)
        ]


def test_one_batch_serves_many_requests():
    _, _, receiver, _ = ends()
    matrices = [receiver.choose(np.ones(64, np.uint8), recurring=True)[0] for _ in range(32)]
    assert [len(matrix) for matrix in matrices] == ([16 * 64 * 16] + [0] * 15) * 2


@pytest.mark.parametrize(
    ("matrix", "flips"), [(0, 6), (2047, 6), (2048 * 65, 6), (2048, 5), (2048, 7)]
)
def test_parts_of_the_wrong_length_are_refused(matrix, flips):
    with pytest.raises(ValueError, match="wrong length"):
        ends()[3].keys(42, bytes(matrix), bytes(flips))
