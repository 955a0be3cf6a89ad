import asyncio
import socket

from agentd.config.address import Address
from agentd.runtime.monitoring import metrics_server
from agentd.runtime.monitoring.metrics_server import MOST_CONNECTIONS, serving_page
from tests.runtime.rigs import free_port


async def ask(address, request):
    reader, writer = await asyncio.open_connection(*address)
    try:
        writer.write(request)
        return await asyncio.wait_for(reader.read(), 60)
    except ConnectionError:
        return b""
    finally:
        writer.close()


async def test_idle_connections_are_capped_and_keep_nobody_out(monkeypatch):
    monkeypatch.setattr(metrics_server, "REQUEST_SECONDS", 600)
    monkeypatch.delattr(socket, "getfqdn")
    address = Address("127.0.0.1", free_port())
    async with serving_page(address, lambda: b"up 1\n"):
        idle = [await asyncio.open_connection(*address) for _ in range(3 * MOST_CONNECTIONS)]
        for reader, _ in idle[:-MOST_CONNECTIONS]:
            assert await asyncio.wait_for(reader.read(), 60) == b""
        assert (await ask(address, b"GET /metrics HTTP/1.1\r\n\r\n")).endswith(b"\r\n\r\nup 1\n")
        assert b" 405 " in await ask(address, b"POST / HTTP/1.1\r\n\r\n")
        assert await ask(address, b"GET /" + b"x" * 20_000) == b""
    for _, writer in idle:
        writer.close()


async def test_a_request_that_never_ends_is_closed(monkeypatch):
    monkeypatch.setattr(metrics_server, "REQUEST_SECONDS", 0.05)
    address = Address("127.0.0.1", free_port())
    async with serving_page(address, bytes):
        assert await ask(address, b"GET /") == b""
