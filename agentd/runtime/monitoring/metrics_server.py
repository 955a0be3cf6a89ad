"""Serves one page over HTTP, on the event loop.

The server in prometheus_client gives each connection a thread, with no cap and no time-out, and
asks the name service who it is before it starts.
"""

import asyncio
import logging
import re
import socket
from collections.abc import AsyncIterator, Callable
from contextlib import ExitStack, asynccontextmanager, suppress
from functools import partial

from agentd.config.address import Address
from agentd.runtime.links.listening import bound, listen
from agentd.runtime.links.reception import Reception
from agentd.runtime.monitoring.throttle import Throttle

MOST_CONNECTIONS = 16
REQUEST_SECONDS = 5.0
_LONGEST_REQUEST = 16_384
_END_OF_HEADERS = re.compile(rb"\n\r?\n")

log = logging.getLogger(__name__)


@asynccontextmanager
async def serving_page(address: Address, page: Callable[[], bytes]) -> AsyncIterator[None]:
    sockets = await listen(address, 0, "serve metrics", "Give --metrics another port")
    reception = Reception(
        partial(_answer, page),
        MOST_CONNECTIONS,
        "too many connections to the metrics are idle",
        Throttle(log, subjects=2).warn,
    )
    with ExitStack() as stack:
        for listener in sockets:
            stack.enter_context(listener)
        reception.open(sockets)
        log.info("serving metrics on %s", bound(address, sockets))
        try:
            yield
        finally:
            await reception.close()


async def _answer(page: Callable[[], bytes], connection: socket.socket, _host: str) -> None:
    loop = asyncio.get_running_loop()
    with connection, suppress(OSError):
        async with asyncio.timeout(REQUEST_SECONDS):
            request = b""
            while not _END_OF_HEADERS.search(request):
                more = await loop.sock_recv(connection, _LONGEST_REQUEST)
                request += more
                if not more or len(request) > _LONGEST_REQUEST:
                    return
            await loop.sock_sendall(connection, _response(request.partition(b" ")[0], page))


def _response(method: bytes, page: Callable[[], bytes]) -> bytes:
    is_allowed = method in (b"GET", b"HEAD")
    body = page() if is_allowed else b""
    head = (
        f"HTTP/1.1 {'200 OK' if is_allowed else '405 Method Not Allowed'}\r\n"
        "Allow: GET, HEAD\r\n"
        "Content-Type: text/plain; version=0.0.4; charset=utf-8\r\n"
        f"Content-Length: {len(body)}\r\n"
        "Connection: close\r\n\r\n"
    )
    return head.encode() + (body if method == b"GET" else b"")
