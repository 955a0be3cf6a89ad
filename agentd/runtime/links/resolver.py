"""Looks up host names, without letting a name service that hangs hold up a daemon's exit."""

import asyncio
import socket
import threading
from concurrent.futures import Future
from typing import Any

from agentd.config.address import Address

Endpoint = tuple[socket.AddressFamily, tuple[Any, ...]]


async def resolve(address: Address) -> list[Endpoint]:
    """Each distinct socket address, in the system's order of preference. Raises OSError."""
    found: Future[list[Endpoint]] = Future()
    found.set_running_or_notify_cancel()

    def look_up() -> None:
        try:
            entries = socket.getaddrinfo(*address, type=socket.SOCK_STREAM)
        except OSError as error:
            found.set_exception(error)
        else:
            found.set_result(list(dict.fromkeys((entry[0], entry[4]) for entry in entries)))

    # The event loops wait for their own resolver threads when they close.
    threading.Thread(target=look_up, name="agentd-resolver", daemon=True).start()
    return await asyncio.wrap_future(found)
