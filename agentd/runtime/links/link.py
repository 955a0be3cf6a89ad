"""One connection to a neighbour. It tells a dead peer from a slow one by heartbeats.

Heartbeats come from the event loop, which does no heavy work: an agent that computes, sleeps or
waits for another neighbour is never silent.
"""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, cast

from agentd.protocol.messages import PeerError
from agentd.query.limits import MAX_FRAME_BYTES
from agentd.runtime.links.framing import HEARTBEAT, FrameDecoder

_HEARTBEATS_PER_TIMEOUT = 4
# A flood is this many more than twice what the link's age accounts for.
_SPARE_HEARTBEATS = 1000
_CLOSING_SECONDS = 1.0
# Reading pauses while this much waits for the worker; small frames count as _FRAME_OVERHEAD more.
BACKLOG_BYTES = 1 << 20
_FRAME_OVERHEAD = 256
# How much may pile up for a peer that is not reading.
_UNSENT_FRAMES = 4
_UNSENT_WRITES = 10_000


@dataclass
class Traffic:
    """Bytes of frames, before TLS."""

    sent: int = 0
    received: int = 0


class Link(asyncio.Protocol):
    """Lives on the event loop. Other threads may see who its peer is, and `note_handled`."""

    def __init__(self, timeout: float, traffic: Traffic, message_frames: int) -> None:
        self.peer = ""
        self.credentials: tuple[bytes, bytes] | None = None
        self.wire = 1  # the highest version of the wire protocol that both ends speak
        self.transport: asyncio.Transport
        self.gone = asyncio.Event()  # the socket is closed too
        self._loop = asyncio.get_running_loop()
        # Resolves when the link ends: to what went wrong, or None if it was simply closed.
        self.closed: asyncio.Future[str | None] = self._loop.create_future()
        self.first_word: asyncio.Future[Any] = self._loop.create_future()
        self._timeout = timeout
        self._traffic = traffic
        # This agent's requests may wait beside its replies to the peer's.
        self._most_unsent = max(_UNSENT_FRAMES, 2 * message_frames) * MAX_FRAME_BYTES
        self._decoder = FrameDecoder()
        self._deliver: Callable[[list[bytes]], None] | None = None
        self._early: list[bytes] = []
        self._made = self._last_heard = self._last_sent = self._loop.time()
        self._timer: asyncio.TimerHandle | None = None
        self._delivered = self._handled = self._unsent_writes = 0
        self._paused = False

    @property
    def has_spoken(self) -> bool:
        return self.first_word.done()

    @property
    def backlog(self) -> int:
        """About how many bytes have been received, and are not handled yet."""
        return self._delivered - self._handled

    def start(self, deliver: Callable[[list[bytes]], None]) -> None:
        """Hands payloads to `deliver` from now on, beginning with any that came early."""
        self._deliver = deliver
        self._last_heard = self._loop.time()
        if self._early:
            deliver(self._early)
            self._early = []
        if not self.closed.done():
            self._watch(self._last_heard)

    def send(self, frames: bytes) -> None:
        if self.closed.done() or self.transport.is_closing():
            return
        unsent = self.transport.get_write_buffer_size()
        self._unsent_writes = self._unsent_writes + 1 if unsent else 0
        if unsent > self._most_unsent or self._unsent_writes > _UNSENT_WRITES:
            return self.close("it does not read what it is sent")
        self._last_sent = self._loop.time()
        self._traffic.sent += len(frames)
        self.transport.write(frames)

    def close(self, problem: str | None = None) -> None:
        """What was sent gets a moment to leave; a frozen peer gets no longer."""
        if not self.closed.done():
            self._end(problem)
            # After a second close, asyncio's TLS transport can no longer be aborted.
            if not self.transport.is_closing():
                self.transport.close()
            self._timer = self._loop.call_later(_CLOSING_SECONDS, self.transport.abort)

    def note_handled(self, payloads: list[bytes]) -> None:
        self._handled += _weight(payloads)
        if self._paused:
            self._loop.call_soon_threadsafe(self._resume)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)

    def data_received(self, data: bytes) -> None:
        if self.closed.done():
            return
        if not self.has_spoken:
            self.first_word.set_result(None)
        self._last_heard = self._loop.time()
        self._traffic.received += len(data)
        try:
            payloads = self._decoder.feed(data)
        except PeerError as error:
            return self.close(str(error))
        timeouts = (self._last_heard - self._made) / self._timeout
        if self._decoder.heartbeats > _SPARE_HEARTBEATS + 2 * _HEARTBEATS_PER_TIMEOUT * timeouts:
            return self.close("it sent a flood of heartbeats")
        if not payloads:
            return
        self._delivered += _weight(payloads)
        if self.backlog > BACKLOG_BYTES and not self._paused:
            self._paused = True
            self.transport.pause_reading()
        (self._deliver or self._early.extend)(payloads)

    def connection_lost(self, exc: Exception | None) -> None:
        self._end(None)
        self.gone.set()

    def _end(self, problem: str | None) -> None:
        if self._timer is not None:
            self._timer.cancel()
        # A part of a frame can be large, and the worker may hold on to this link for a while.
        self._decoder = FrameDecoder()
        if not self.closed.done():
            self.closed.set_result(problem)

    def _resume(self) -> None:
        if self._paused and self.backlog <= BACKLOG_BYTES and not self.closed.done():
            self._paused = False
            self._last_heard = self._loop.time()
            self.transport.resume_reading()

    def _watch(self, due: float) -> None:
        now, interval = self._loop.time(), self._timeout / _HEARTBEATS_PER_TIMEOUT
        # Silence does not count while this agent was not listening.
        if self._paused or now - due > interval:
            self._last_heard = now
        if now - self._last_heard >= self._timeout:
            return self.close(f"it was silent for {self._timeout:g} s")
        if now - self._last_sent >= interval / 2:
            self.send(HEARTBEAT)
        if not self.closed.done():
            due = min(now + interval, self._last_heard + self._timeout)
            self._timer = self._loop.call_at(due, self._watch, due)


def _weight(payloads: list[bytes]) -> int:
    return sum(map(len, payloads)) + _FRAME_OVERHEAD * len(payloads)
