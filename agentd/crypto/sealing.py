"""Keys between two parties with no link: by HPKE in base mode, or by Diffie–Hellman.

Neither says who the other party is, so callers sign as well.
"""

from random import Random

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives import hashes, hpke
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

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


class KeyAgreement:
    """A fresh key, from which its holder derives a secret with the holder of any other."""

    def __init__(self, random: Random) -> None:
        self._key = X25519PrivateKey.from_private_bytes(random.randbytes(32))
        self.address = self._key.public_key().public_bytes_raw()

    def derive(self, address: bytes, context: bytes, size: int) -> bytes:
        """Raises ValueError unless `is_address`."""
        secret = self._key.exchange(X25519PublicKey.from_public_bytes(address))
        return HKDF(hashes.SHA256(), size, None, context).derive(secret)


def is_address(address: bytes) -> bool:
    """False for the few points of small order, to which nothing can be sealed."""
    try:
        X25519PrivateKey.generate().exchange(X25519PublicKey.from_public_bytes(address))
    except ValueError:
        return False
    return True


def seal(address: bytes, secret: bytes, context: bytes) -> bytes:
    return _SUITE.encrypt(secret, X25519PublicKey.from_public_bytes(address), context)
