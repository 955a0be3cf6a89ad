"""An agent's long-lived key and self-signed certificate, for TLS and for signing relayed keys."""

from dataclasses import dataclass
from datetime import UTC, datetime
from hashlib import sha256

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

# A pinned certificate is replaced by editing the network file, so it needs no expiry, and a
# site whose clock is wrong still connects. The end is RFC 5280's "no well-defined expiration".
_VALID_FROM = datetime(1970, 1, 1, tzinfo=UTC)
_VALID_UNTIL = datetime(9999, 12, 31, 23, 59, 59, tzinfo=UTC)


@dataclass(frozen=True, repr=False)
class Identity:
    key: Ed25519PrivateKey
    certificate: bytes  # DER

    @classmethod
    def generate(cls) -> "Identity":
        key = Ed25519PrivateKey.generate()
        public = key.public_key()
        # OpenSSL finds a pinned certificate by its subject, so no two may share one.
        label = "agentd " + sha256(public.public_bytes_raw()).hexdigest()[:32]
        subject = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, label)])
        usage = [ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]
        certificate = (
            x509.CertificateBuilder()
            .subject_name(subject)
            .issuer_name(subject)
            .public_key(public)
            .serial_number(x509.random_serial_number())
            .not_valid_before(_VALID_FROM)
            .not_valid_after(_VALID_UNTIL)
            .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
            .add_extension(x509.ExtendedKeyUsage(usage), critical=False)
            .add_extension(x509.SubjectKeyIdentifier.from_public_key(public), critical=False)
            .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(public), False)
            .sign(key, None)
        )
        return cls(key, certificate.public_bytes(serialization.Encoding.DER))

    @classmethod
    def from_pem(cls, pem: bytes) -> "Identity":
        """Raises ValueError unless `pem` holds a key and that key's certificate."""
        try:
            key = serialization.load_pem_private_key(pem, password=None)
        except (TypeError, UnsupportedAlgorithm) as error:
            raise ValueError("the key is encrypted or of an unknown kind") from error
        certificate = x509.load_pem_x509_certificate(pem).public_bytes(serialization.Encoding.DER)
        if not isinstance(key, Ed25519PrivateKey) or key.public_key() != public_key(certificate):
            raise ValueError("the key does not belong to the certificate")
        return cls(key, certificate)

    def to_pem(self) -> bytes:
        pem = serialization.Encoding.PEM
        key = self.key.private_bytes(
            pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        )
        return key + x509.load_der_x509_certificate(self.certificate).public_bytes(pem)

    def sign(self, statement: bytes) -> bytes:
        return self.key.sign(statement)


def public_key(certificate: bytes) -> Ed25519PublicKey:
    """Raises ValueError unless `certificate` is the DER of one that agentd could have made."""
    try:
        key = x509.load_der_x509_certificate(certificate).public_key()
    except (UnsupportedAlgorithm, x509.InvalidVersion) as error:
        raise ValueError("the certificate is of an unknown kind") from error
    if not isinstance(key, Ed25519PublicKey):
        raise ValueError("the certificate does not hold an Ed25519 key")
    return key


def is_signed(certificate: bytes, statement: bytes, signature: bytes) -> bool:
    try:
        public_key(certificate).verify(signature, statement)
    except InvalidSignature:
        return False
    return True
