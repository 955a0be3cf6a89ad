"""Loopback relays that hold every byte back, as a long link would."""

import asyncio
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice

from agentd.config.address import Address
from agentd.deploy.ports import free_addresses


@contextmanager
def delaying(count: int, seconds: float) -> Iterator[list[tuple[Address, Address]]]:
    """Pairs of addresses: what is sent to the first reaches the second `seconds` later."""
    addresses = list(islice(free_addresses(), 2 * count))
    routes = list(zip(addresses[:count], addresses[count:], strict=True))
    loop = asyncio.new_event_loop()
    stop = loop.create_future()

    async def serve() -> None:
        servers = [
            await asyncio.start_server(partial(_relay, far, seconds), *near) for near, far in routes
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
    far: Address, seconds: float, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
) -> None:
    with suppress(OSError, asyncio.CancelledError):
        far_reader, far_writer = await asyncio.open_connection(*far)
        await asyncio.gather(_copy(reader, far_writer, seconds), _copy(far_reader, writer, seconds))
    writer.close()


async def _copy(reader: asyncio.StreamReader, writer: asyncio.StreamWriter, seconds: float) -> None:
    loop = asyncio.get_running_loop()

    def deliver(data: bytes) -> None:
        if not writer.is_closing():
            writer.write(data)

    try:
        while data := await reader.read(1 << 16):
            loop.call_later(seconds, deliver, data)
        await asyncio.sleep(seconds)
    finally:
        writer.close()
