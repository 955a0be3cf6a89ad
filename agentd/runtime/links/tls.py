"""Mutual TLS 1.3 with pinned, self-signed certificates."""

import re
import ssl
from hashlib import sha256
from pathlib import Path

from agentd.config.file_names import KEY_FILE
from agentd.config.folder import AgentFolder

_WIRE_2 = "agentd/2"  # release 0.1 neither offers a protocol nor picks one
_LABEL = re.compile(rb"[0-9a-f]{16}\.agentd")


class Tls:
    """Accepts the certificates of the folder's neighbours, and no others."""

    def __init__(self, folder: AgentFolder) -> None:
        key_file, pinned = folder.path / KEY_FILE, folder.settings.certificates
        certificates = {name: pinned[name] for name in folder.program.neighbors}
        self._names = {certificate: name for name, certificate in certificates.items()}
        self._labels = {label(name).encode(): name for name in certificates}
        self.client = self._context(ssl.PROTOCOL_TLS_CLIENT, key_file)
        self.server = self._context(ssl.PROTOCOL_TLS_SERVER, key_file)
        self.server.num_tickets = 0

    def claimed_name(self, opening: bytes) -> str | None:
        """Who a caller's first bytes say that it is. Only the log may rely on this.

        Not by `sni_callback`: with one, Python prints a traceback for a name that is not ASCII.
        """
        found = _LABEL.search(opening)
        return self._labels.get(found[0]) if found else None

    def proven_name(self, connection: ssl.SSLObject) -> str | None:
        return self._names.get(connection.getpeercert(binary_form=True) or b"")

    def _context(self, side: "ssl._SSLMethod", key_file: Path) -> ssl.SSLContext:
        context = ssl.SSLContext(side)
        context.minimum_version = ssl.TLSVersion.TLSv1_3
        context.check_hostname = False
        context.verify_mode = ssl.CERT_REQUIRED
        context.set_alpn_protocols([_WIRE_2])
        context.load_cert_chain(key_file)
        if self._names:
            context.load_verify_locations(cadata=b"".join(self._names))
        return context


def credentials(folder: AgentFolder, peer: str) -> tuple[bytes, bytes] | None:
    """The two certificates that a link to `peer` must have been proved with, if it may have one."""
    if peer not in folder.program.neighbors:
        return None
    return folder.identity.certificate, folder.settings.certificates[peer]


def wire_version(connection: ssl.SSLObject) -> int:
    return 2 if connection.selected_alpn_protocol() == _WIRE_2 else 1


def label(name: str) -> str:
    """What a caller puts in the handshake's server name to say who it is."""
    return sha256(name.encode()).hexdigest()[:16] + ".agentd"
