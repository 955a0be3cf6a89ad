"""Mutual TLS 1.3 with pinned, self-signed certificates."""

import ssl
from collections.abc import Mapping
from contextvars import ContextVar
from hashlib import sha256
from pathlib import Path

# Where the handshake under way leaves the name that the caller claims. A failed handshake proves
# no name, and this lets the log say whose certificate to check. Nothing else may rely on it.
claims: ContextVar[list[str]] = ContextVar("claims")


class Tls:
    def __init__(self, key_file: Path, certificates: Mapping[str, bytes]) -> None:
        """`certificates` are the neighbours'; no others are accepted."""
        self._names = {certificate: name for name, certificate in certificates.items()}
        self._labels = {label(name): name for name in certificates}
        self.client = self._context(ssl.PROTOCOL_TLS_CLIENT, key_file)
        self.server = self._context(ssl.PROTOCOL_TLS_SERVER, key_file)
        self.server.num_tickets = 0
        self.server.sni_callback = self._note_claim

    def proven_name(self, connection: ssl.SSLObject) -> str | None:
        return self._names.get(connection.getpeercert(binary_form=True) or b"")

    def _context(self, side: "ssl._SSLMethod", key_file: Path) -> ssl.SSLContext:
        context = ssl.SSLContext(side)
        context.minimum_version = ssl.TLSVersion.TLSv1_3
        context.check_hostname = False
        context.verify_mode = ssl.CERT_REQUIRED
        context.load_cert_chain(key_file)
        if self._names:
            context.load_verify_locations(cadata=b"".join(self._names))
        return context

    def _note_claim(self, _connection: object, claimed: str | None, _context: object) -> None:
        if claimed in self._labels:
            claims.get([]).append(self._labels[claimed])


def label(name: str) -> str:
    """What a caller puts in the handshake's server name to say who it is."""
    return sha256(name.encode()).hexdigest()[:16] + ".agentd"
