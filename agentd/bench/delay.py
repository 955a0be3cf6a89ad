"""Loopback relays that hold every byte back, as a long or thin link would."""

import asyncio
import threading
from asyncio import StreamReader, StreamWriter
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice

from agentd.config.address import Address
from agentd.deploy.ports import free_addresses

_CHUNK_BYTES = 1 << 14


@contextmanager
def delaying(count: int, seconds: float, rate: float) -> Iterator[list[tuple[Address, Address]]]:
    """Pairs of addresses: what is sent to the first reaches the second `seconds` later.

    Each connection carries `rate` bits a second each way; with 0, any number.
    """
    copy = partial(_copy, seconds, 8 / rate if rate else 0)
    addresses = list(islice(free_addresses(), 2 * count))
    routes = list(zip(addresses[:count], addresses[count:], strict=True))
    loop = asyncio.new_event_loop()
    stop = loop.create_future()

    async def serve() -> None:
        servers = [
            await asyncio.start_server(partial(_relay, far, copy), *near) for near, far in routes
        ]
        await stop
        for server in servers:
            server.close()

    def run() -> None:
        with asyncio.Runner(loop_factory=lambda: loop) as runner:
            runner.run(serve())

    thread = threading.Thread(target=run, name="agentd-delay")
    thread.start()
    try:
        yield routes
    finally:
        if thread.is_alive():
            loop.call_soon_threadsafe(stop.set_result, None)
        thread.join()


async def _relay(
    far: Address,
    copy: Callable[[StreamReader, StreamWriter], Awaitable[None]],
    reader: StreamReader,
    writer: StreamWriter,
) -> None:
    with suppress(OSError, asyncio.CancelledError):
        far_reader, far_writer = await asyncio.open_connection(*far)
        await asyncio.gather(copy(reader, far_writer), copy(far_reader, writer))
    writer.close()


async def _copy(
    seconds: float, seconds_a_byte: float, reader: StreamReader, writer: StreamWriter
) -> None:
    loop = asyncio.get_running_loop()
    busy_until = 0.0

    def deliver(data: bytes) -> None:
        if not writer.is_closing():
            writer.write(data)

    try:
        while data := await reader.read(_CHUNK_BYTES):
            busy_until = max(busy_until, loop.time()) + len(data) * seconds_a_byte
            loop.call_at(busy_until + seconds, deliver, data)
        await asyncio.sleep(max(busy_until - loop.time(), 0) + seconds)
    finally:
        writer.close()
