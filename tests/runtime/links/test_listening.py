"""What gets bound. Sockets are only recorded, so that nothing listens beyond loopback."""

import socket
from unittest.mock import Mock

import pytest

from agentd.config.address import Address
from agentd.runtime.links import listening

EVERYWHERE = "0.0.0.0:7000 and [::]:7000"


@pytest.mark.parametrize(
    ("host", "found", "logged"),
    [
        ("::", "::", EVERYWHERE),
        ("0.0.0.0", "0.0.0.0", "0.0.0.0:7000"),
        ("north.example", "127.0.1.1", f"{EVERYWHERE}, for north.example:7000"),
        ("mill.example", "127.0.0.1", f"{EVERYWHERE}, for mill.example:7000"),
        ("mill.example", "192.0.2.1", "192.0.2.1:7000, for mill.example:7000"),
        ("127.0.1.1", "127.0.1.1", "127.0.1.1:7000"),
        ("localhost", "::1", "[::1]:7000, for localhost:7000, which only this machine can reach"),
        ("a.test", "::1", "[::1]:7000, for a.test:7000, which only this machine can reach"),
    ],
)
async def test_it_binds_what_the_address_means(monkeypatch, host, found, logged):
    async def resolve(address):
        return [(socket.AF_INET6 if ":" in found else socket.AF_INET, (found, address.port))]

    monkeypatch.setattr(listening, "resolve", resolve)
    monkeypatch.setattr(socket, "gethostname", lambda: "Mill")
    monkeypatch.setattr(socket, "create_server", lambda at, family: Mock(getsockname=lambda: at))
    address = Address(host, 7000)
    assert listening.bound(address, await listening.listen(address, 0)) == logged
