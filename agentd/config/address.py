"""Where an agent listens, and where the others reach it."""

import re
from ipaddress import IPv4Address, IPv6Address
from typing import NamedTuple

_FORM = re.compile(r"(?:\[(?P<ipv6>[\w:.%-]+)\]|(?P<host>[\w.-]{1,253})):(?P<port>[0-9]{1,5})")


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> "Address":
        """Raises ValueError, with the remedy, unless `text` is HOST:PORT or [IPV6]:PORT."""
        match = _FORM.fullmatch(text.strip())
        if match is None:
            raise ValueError(
                f"{text[:80]!r} is not an address. Write it as "
                '"site.example:7001", "192.0.2.1:7001" or "[::1]:7001"'
            )
        port = int(match["port"])
        if not 1 <= port <= 65535:
            raise ValueError(f"there is no port {port}. Choose one from 1 to 65535")
        try:
            return cls(_canonical(match["ipv6"], match["host"]), port)
        except ValueError:
            raise ValueError(
                f"{match['ipv6'] or match['host']!r} is neither an IP address nor a host name. "
                "Check its spelling"
            ) from None

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def _canonical(ipv6: str | None, host: str) -> str:
    if ipv6:
        address = IPv6Address(ipv6)
        # Python releases differ in how they print this kind, and the fingerprint must not.
        return f"::ffff:{address.ipv4_mapped}" if address.ipv4_mapped else str(address)
    if re.fullmatch(r"[0-9]+\.[0-9.]*", host):
        return str(IPv4Address(host))
    host.encode("idna")  # refuses empty and overlong labels, as the resolver would
    return host.lower()
