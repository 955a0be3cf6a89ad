import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from agentd.crypto.identity import Identity, is_signed, public_key

ONE, OTHER = Identity.generate(), Identity.generate()


def test_a_signature_holds_for_one_signer_and_statement():
    signature = ONE.sign(b"statement")
    assert is_signed(ONE.certificate, b"statement", signature)
    assert not is_signed(OTHER.certificate, b"statement", signature)
    assert not is_signed(ONE.certificate, b"another", signature)
    assert not is_signed(ONE.certificate, b"statement", signature[:-1])


def test_certificates_are_self_signed_under_distinct_subjects():
    one, other = (x509.load_der_x509_certificate(i.certificate) for i in (ONE, OTHER))
    one.verify_directly_issued_by(one)
    assert one.subject != other.subject


def test_an_identity_survives_its_file():
    read = Identity.from_pem(ONE.to_pem())
    assert (read.certificate, read.sign(b"text")) == (ONE.certificate, ONE.sign(b"text"))


def test_a_file_without_a_key_and_its_certificate_is_refused():
    key, certificate = ONE.to_pem().split(b"\n-----BEGIN CERT")
    certificate = b"\n-----BEGIN CERT" + certificate
    encrypted = ONE.key.private_bytes(
        serialization.Encoding.PEM,
        serialization.PrivateFormat.PKCS8,
        serialization.BestAvailableEncryption(b"password"),
    )
    mismatched = Identity(OTHER.key, ONE.certificate).to_pem()
    for pem in (b"", key, certificate, encrypted + certificate, mismatched):
        with pytest.raises(ValueError):
            Identity.from_pem(pem)


def test_a_certificate_of_another_kind_is_refused():
    model, key = (
        x509.load_der_x509_certificate(ONE.certificate),
        ec.generate_private_key(ec.SECP256R1()),
    )
    builder = x509.CertificateBuilder(
        model.issuer,
        model.subject,
        key.public_key(),
        1,
        model.not_valid_before_utc,
        model.not_valid_after_utc,
    )
    with pytest.raises(ValueError, match="Ed25519"):
        public_key(builder.sign(key, hashes.SHA256()).public_bytes(serialization.Encoding.DER))
    with pytest.raises(ValueError):
        public_key(ONE.certificate[:-1])
