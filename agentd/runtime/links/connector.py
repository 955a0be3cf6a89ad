"""Keeps one authenticated link to each neighbour. Either end may call.

Calls can cross, so the end with the lower name decides: the higher uses a call of its own, or
one that crossed it, only once the lower has spoken on it. Each gives up its own call as soon as it
has a link.
"""

import asyncio
import logging
import secrets
import socket
from collections import defaultdict
from collections.abc import Coroutine, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Protocol

from agentd.config.address import Address
from agentd.config.folder import AgentFolder
from agentd.runtime.links.complaints import Complaints
from agentd.runtime.links.handshakes import Handshakes
from agentd.runtime.links.link import BACKLOG_BYTES, Link, Traffic
from agentd.runtime.links.listening import bound, listen
from agentd.runtime.links.reception import Reception
from agentd.runtime.links.tls import Tls, credentials

SPARE_HANDSHAKES = 32  # beyond one for each neighbour
_FIRST_RETRY, _LAST_RETRY = 0.05, 2.0
# A call that comes this soon after this agent's own got through has crossed it on the way.
_CROSSING_SECONDS = 2.0

log = logging.getLogger(__name__)


class Receiver(Protocol):
    def link_opened(self, link: Link) -> None: ...
    def link_spoke(self, link: Link, payloads: list[bytes]) -> None: ...
    def link_closed(self, link: Link) -> None: ...


class Connector:
    def __init__(self, folder: AgentFolder, receiver: Receiver, traffic: Traffic) -> None:
        self._folder = folder
        self._receiver = receiver
        self._traffic = traffic
        self._name = folder.program.name
        self._complaints = Complaints()
        self.faults = self._complaints.faults
        self._handshakes = Handshakes(folder, Tls(folder), traffic, self._complaints)
        self._sockets: list[socket.socket] = []
        self._reception = Reception(
            self._answer,
            len(folder.program.neighbors) + SPARE_HANDSHAKES,
            "too many connections are unauthenticated",
            self._complaints.about_listening,
        )
        self._tasks: set[asyncio.Task[None]] = set()
        self._callers: list[asyncio.Task[None]] = []
        self._calls: dict[str, asyncio.Task[None]] = {}
        self._got_through_at: dict[Link, float] = {}  # of the open links that this agent called for
        # Links that are open, or whose messages still wait for the worker.
        self._recent: dict[str, list[Link]] = defaultdict(list)

    async def listen(self, address: Address | None, patience: float) -> None:
        """In place of where it listened before. Links stay. After a RunError it is deaf."""
        await self._stop_listening()
        if address is None:
            return log.info("accepting no calls, as this agent has no address")
        self._sockets = await listen(address, patience)
        self._reception.open(self._sockets)
        log.info("listening on %s", bound(address, self._sockets))

    def start_calling(self) -> None:
        peers = [peer for peer in self._folder.program.neighbors if peer in self._folder.addresses]
        self._callers = [self._spawn(self._keep_calling(peer)) for peer in peers]

    def take(self, folder: AgentFolder, tls: Tls) -> None:
        """Goes by new files from now on. The worker closes the links that they end."""
        for task in (*self._callers, *self._calls.values()):
            task.cancel()
        self._folder = folder
        self._handshakes = Handshakes(folder, tls, self._traffic, self._complaints)
        self._reception.room = len(folder.program.neighbors) + SPARE_HANDSHAKES
        self.faults.clear()
        self.start_calling()

    def hang_up(self, problem: str | None = None) -> list[Link]:
        links = [link for recent in self._recent.values() for link in recent]
        for link in links:
            link.close(problem)
        return links

    async def close(self) -> None:
        await self._stop_listening()
        links = self.hang_up()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        await asyncio.gather(*(link.gone.wait() for link in links))

    async def _stop_listening(self) -> None:
        await self._reception.close()
        while self._sockets:
            self._sockets.pop().close()

    @property
    def _longest_pause(self) -> float:
        return min(_LAST_RETRY, self._folder.settings.timeout / 2)

    def _spawn(self, work: Coroutine[None, None, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    def _open_link(self, peer: str) -> Link | None:
        return next((link for link in self._recent[peer] if not link.closed.done()), None)

    async def _answer(self, connection: socket.socket, host: str) -> None:
        if (link := await self._handshakes.answer(connection, host)) is None:
            return
        if self._has_crossed(link.peer):
            with _aborted_if_cancelled(link):
                if self._name < link.peer or not await self._hears(link):
                    return link.close()
        # The files may have changed during the handshake.
        if link.credentials != credentials(self._folder, link.peer):
            return link.close()
        if call := self._calls.get(link.peer):
            call.cancel()
        self._adopt(link)

    def _has_crossed(self, peer: str) -> bool:
        own = self._open_link(peer)
        if own not in self._got_through_at:
            return False
        return asyncio.get_running_loop().time() - self._got_through_at[own] < _CROSSING_SECONDS

    async def _keep_calling(self, peer: str) -> None:
        loop = asyncio.get_running_loop()
        # Where both can call, the lower name gets a head start, so calls seldom cross.
        defers = self._name > peer and self._name in self._folder.addresses
        pause = shortest = self._longest_pause if defers else _FIRST_RETRY
        if defers:
            await asyncio.sleep(pause)
        while True:
            if self._open_link(peer) is None:
                self._complaints.calling(peer)
                self._calls[peer] = self._spawn(self._call(peer))
                await asyncio.wait([self._calls[peer]])
            began = loop.time()
            while link := self._open_link(peer):
                await asyncio.shield(link.closed)
            if loop.time() - began > _LAST_RETRY:
                pause = shortest
            # The jitter keeps all of a site's neighbours from calling it at the same instant.
            await asyncio.sleep(pause * secrets.SystemRandom().uniform(0.5, 1))
            pause = min(pause * 1.5, self._longest_pause)

    async def _call(self, peer: str) -> None:
        if (link := await self._handshakes.call(peer, self._folder.addresses[peer])) is None:
            return
        with _aborted_if_cancelled(link):
            is_taken = self._name < peer or await self._is_taken(link)
        if not is_taken:
            self._complaints.hung_up(peer)
            return link.close()
        self._got_through_at[link] = asyncio.get_running_loop().time()
        self._adopt(link)

    async def _hears(self, link: Link) -> bool:
        await asyncio.wait(
            [link.first_word, link.closed],
            timeout=self._folder.settings.timeout,
            return_when=asyncio.FIRST_COMPLETED,
        )
        return link.has_spoken

    async def _is_taken(self, link: Link) -> bool:
        if await self._hears(link) and link.wire == 1:
            # Release 0.1 takes any call, yet goes on making its own, which would cut this link in
            # the middle of a step. So it gets the time for one more.
            await asyncio.wait([link.closed], timeout=1.25 * self._longest_pause)
        return link.has_spoken

    def _adopt(self, link: Link) -> None:
        peer = link.peer
        recent = self._recent[peer]
        recent[:] = [old for old in recent if old.backlog or not old.gone.is_set()]
        if sum(old.backlog for old in recent) > BACKLOG_BYTES:
            # Else each new connection would bring a new allowance of memory.
            self._complaints.about(
                peer, f"put off agent {peer}: messages from its last connections still wait"
            )
            self._got_through_at.pop(link, None)
            return link.transport.abort()
        # A neighbour that restarts may call before its old connection has timed out.
        for old in recent:
            old.close()
        recent.append(link)
        self._complaints.linked(peer)
        self._receiver.link_opened(link)
        link.start(partial(self._receiver.link_spoke, link))
        self._spawn(self._see_out(link))

    async def _see_out(self, link: Link) -> None:
        peer, problem = link.peer, await asyncio.shield(link.closed)
        was_own_call = self._got_through_at.pop(link, None) is not None
        self._receiver.link_closed(link)
        if link.has_spoken:
            self._complaints.spoke(peer)
        if problem:
            self._complaints.about(peer, f"closed the connection to agent {peer}: {problem}")
        elif was_own_call and not link.has_spoken:
            self._complaints.hung_up(peer)


@contextmanager
def _aborted_if_cancelled(link: Link) -> Iterator[None]:
    try:
        yield
    except asyncio.CancelledError:
        link.transport.abort()
        raise
