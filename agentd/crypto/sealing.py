"""HPKE in base mode. It does not say who sealed, so callers sign as well."""

from random import Random

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives import hpke
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey

_SUITE = hpke.Suite(hpke.KEM.X25519, hpke.KDF.HKDF_SHA256, hpke.AEAD.AES_256_GCM)


class Mailbox:
    """A fresh key that others can seal to."""

    def __init__(self, random: Random) -> None:
        self._key = X25519PrivateKey.from_private_bytes(random.randbytes(32))
        self.address = self._key.public_key().public_bytes_raw()

    def open(self, sealed: bytes, context: bytes) -> bytes | None:
        try:
            return _SUITE.decrypt(sealed, self._key, context)
        except (InvalidTag, ValueError):
            return None


def is_address(address: bytes) -> bool:
    """False for the few points of small order, to which nothing can be sealed."""
    try:
        X25519PrivateKey.generate().exchange(X25519PublicKey.from_public_bytes(address))
    except ValueError:
        return False
    return True


def seal(address: bytes, secret: bytes, context: bytes) -> bytes:
    return _SUITE.encrypt(secret, X25519PublicKey.from_public_bytes(address), context)
