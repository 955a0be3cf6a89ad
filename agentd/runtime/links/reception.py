"""Takes calls from anyone, at a bounded cost in sockets and time."""

import asyncio
import socket
from collections.abc import Awaitable, Callable, Sequence

_RETRY_SECONDS = 0.05


class Reception:
    """At most `room` calls are being answered. The oldest gives way, so idlers lock nobody out.

    `answer` gets the connection and the caller's host. It owns the connection, also if cancelled.
    """

    def __init__(
        self,
        answer: Callable[[socket.socket, str], Awaitable[None]],
        room: int,
        crowded: str,
        complain: Callable[[str], None],
    ) -> None:
        self._answer = answer
        self.room = room
        self._crowded = crowded
        self._complain = complain
        self._listening: list[asyncio.Task[None]] = []
        self._calls: list[asyncio.Future[None]] = []

    def open(self, sockets: Sequence[socket.socket]) -> None:
        self._listening = [asyncio.create_task(self._accept(listener)) for listener in sockets]

    async def close(self) -> None:
        tasks = [*self._listening, *self._calls]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    async def _accept(self, listener: socket.socket) -> None:
        loop = asyncio.get_running_loop()
        while True:
            try:
                connection, origin = await loop.sock_accept(listener)
            except OSError as error:
                self._complain(f"cannot accept a connection: {error.strerror}")
                await asyncio.sleep(_RETRY_SECONDS)
                continue
            self._calls = [call for call in self._calls if not call.done()]
            if len(self._calls) >= self.room:
                self._calls.pop(0).cancel()
                self._complain(f"{self._crowded}; closing the oldest")
            self._calls.append(asyncio.ensure_future(self._answer(connection, origin[0])))
            # Lets the task take charge of its socket before anything can cancel it.
            await asyncio.sleep(0)
