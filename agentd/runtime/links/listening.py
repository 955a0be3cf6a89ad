"""Opens the sockets that an agent listens on."""

import asyncio
import errno
import logging
import os
import socket
from collections.abc import Sequence
from ipaddress import ip_address

from agentd.config.address import Address
from agentd.errors import RunError
from agentd.runtime.links.resolver import Endpoint, resolve

_NOT_ON_THIS_MACHINE = (errno.EADDRNOTAVAIL, errno.EAFNOSUPPORT)
_LISTEN_REMEDY = "Set listen in agent.toml to an address and port that this machine can use"
_DEBIANS_OWN_ADDRESS = "127.0.1.1"

log = logging.getLogger(__name__)


async def listen(
    address: Address, patience: float, purpose: str = "listen", remedy: str | None = None
) -> list[socket.socket]:
    """A socket for each of the host's addresses that this machine has."""
    try:
        endpoints = await _resolve(address, patience)
    except OSError:
        raise RunError(
            f"cannot {purpose} on {address}: the name does not resolve. {remedy or _LISTEN_REMEDY}"
        ) from None
    if address.host == "::" or _stands_for_this_machine(address.host, endpoints):
        endpoints = _everywhere(address.port)
    sockets: list[socket.socket] = []
    failure = None
    for family, where in endpoints:
        try:
            sockets.append(socket.create_server(where, family=family))
            sockets[-1].setblocking(False)
        except OSError as error:
            failure = error.errno or errno.EINVAL
            if failure not in _NOT_ON_THIS_MACHINE:
                break
    if failure is None or (sockets and failure in _NOT_ON_THIS_MACHINE):
        return sockets
    for opened in sockets:
        opened.close()
    if remedy is None and failure == errno.EADDRINUSE:
        remedy = "Stop the program that holds the port, or give the agent another address"
    raise RunError(
        f"cannot {purpose} on {address}: {os.strerror(failure)}. {remedy or _LISTEN_REMEDY}"
    )


def bound(address: Address, sockets: Sequence[socket.socket]) -> str:
    """For the log: what the sockets are bound to, which a name does not tell."""
    found = [Address(*listener.getsockname()[:2]) for listener in sockets]
    text = " and ".join(map(str, found))
    if address in found:
        return text
    is_closed = all(ip_address(each.host).is_loopback for each in found)
    return f"{text}, for {address}" + ", which only this machine can reach" * is_closed


def _stands_for_this_machine(host: str, endpoints: Sequence[Endpoint]) -> bool:
    """Many systems map their own name to loopback, though others reach them by that name."""
    ips = [where[0] for _, where in endpoints]
    first_label = host.partition(".")[0]
    if host in ips or "localhost" in host.split("."):
        return False
    is_own_name = first_label == socket.gethostname().partition(".")[0].lower()
    is_loopback = all(ip_address(ip).is_loopback for ip in ips)
    return _DEBIANS_OWN_ADDRESS in ips or (is_own_name and is_loopback)


def _everywhere(port: int) -> list[Endpoint]:
    """A socket for each family: Python's IPv6 sockets take no IPv4."""
    return [(socket.AF_INET, ("0.0.0.0", port)), (socket.AF_INET6, ("::", port))]


async def _resolve(address: Address, patience: float) -> list[Endpoint]:
    """Waits for the name, since a site's name service may come up after its agent."""
    loop = asyncio.get_running_loop()
    deadline = loop.time() + patience
    level = logging.WARNING
    while True:
        try:
            return await resolve(address)
        except OSError:
            if loop.time() >= deadline:
                raise
            log.log(level, "waiting for this agent's own name %s to resolve", address.host)
            level = logging.DEBUG
            await asyncio.sleep(0.5)
