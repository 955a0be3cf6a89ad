"""Base transfers (Chou and Orlandi, 2015) on libsodium's prime-order group.

The sender ends with two keys for each transfer. The receiver ends with the one that it chose, and
the sender cannot tell which.
"""

from collections.abc import Sequence
from hashlib import sha256
from random import Random

from nacl.bindings import crypto_core_ed25519_add as add
from nacl.bindings import crypto_core_ed25519_is_valid_point as is_valid
from nacl.bindings import crypto_core_ed25519_sub as subtract
from nacl.bindings import crypto_scalarmult_ed25519_base_noclamp as times_generator
from nacl.bindings import crypto_scalarmult_ed25519_noclamp as times
from nacl.exceptions import CryptoError

COUNT = 128
POINT_BYTES = 32
GROUP_ORDER = 2**252 + 27742317777372353535851937790883648493
_KEY_BYTES = 16
_BAD_POINT = "its base transfers hold a point that is not in the group"


class BaseSender:
    """Serves one connection. `offer` is A = a·G."""

    def __init__(self, random: Random) -> None:
        self._secret = scalar(random)
        self.offer = times_generator(self._secret)

    def keys(self, answer: bytes) -> list[tuple[bytes, bytes]]:
        """From a·B and a·(B − A), for each point B of the receiver's answer."""
        if len(answer) != COUNT * POINT_BYTES:
            raise ValueError("its base transfers have the wrong length")
        points = [answer[at : at + POINT_BYTES] for at in range(0, len(answer), POINT_BYTES)]
        try:
            # libsodium multiplies no point that is outside the group, or of small order.
            zeros = [times(self._secret, point) for point in points]
        except CryptoError:
            raise ValueError(_BAD_POINT) from None
        shift = times(self._secret, self.offer)
        ones = [subtract(point, shift) for point in zeros]
        transcript = self.offer + answer
        return list(zip(_hashed(transcript, zeros), _hashed(transcript, ones), strict=True))


def receive(offer: bytes, choices: Sequence[int], random: Random) -> tuple[bytes, list[bytes]]:
    """The answer, B = b·G + choice·A for each transfer, and the keys, from b·A."""
    if len(offer) != POINT_BYTES or not is_valid(offer):
        raise ValueError(_BAD_POINT)
    secrets = [scalar(random) for _ in choices]
    # Both points are worked out, so that the time taken does not count the choices.
    pairs = [(point, add(point, offer)) for point in map(times_generator, secrets)]
    answer = b"".join(pair[choice] for pair, choice in zip(pairs, choices, strict=True))
    return answer, _hashed(offer + answer, [times(secret, offer) for secret in secrets])


def scalar(random: Random) -> bytes:
    return random.randrange(1, GROUP_ORDER).to_bytes(32, "little")


def _hashed(transcript: bytes, points: Sequence[bytes]) -> list[bytes]:
    prefix = sha256(b"agentd base transfers" + transcript).digest()
    return [
        sha256(prefix + bytes([index]) + point).digest()[:_KEY_BYTES]
        for index, point in enumerate(points)
    ]
