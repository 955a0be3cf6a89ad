"""Opens the sockets that an agent listens on."""

import asyncio
import errno
import logging
import os
import socket

from agentd.config.address import Address
from agentd.errors import RunError
from agentd.runtime.links.resolver import Endpoint, resolve

_NOT_ON_THIS_MACHINE = (errno.EADDRNOTAVAIL, errno.EAFNOSUPPORT)
_LISTEN_REMEDY = "Set listen in agent.toml to an address and port that this machine can use"

log = logging.getLogger(__name__)


async def listen(address: Address, patience: float) -> list[socket.socket]:
    """A socket for each of the host's addresses that this machine has."""
    sockets: list[socket.socket] = []
    failure = None
    for family, where in await _resolve(address, patience):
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
    remedy = _LISTEN_REMEDY
    if failure == errno.EADDRINUSE:
        remedy = "Stop the program that holds the port, or give the agent another address"
    raise RunError(f"cannot listen on {address}: {os.strerror(failure)}. {remedy}")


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
                raise RunError(
                    f"cannot listen on {address}: the name does not resolve. {_LISTEN_REMEDY}"
                ) from None
            log.log(level, "waiting for this agent's own name %s to resolve", address.host)
            level = logging.DEBUG
            await asyncio.sleep(0.5)
