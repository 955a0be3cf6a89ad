"""Keeps an authenticated link to each neighbour. Of two agents, the lower name calls."""

import asyncio
import logging
import secrets
import socket
import ssl
from collections.abc import Coroutine, Sequence
from functools import partial
from typing import Any, Protocol

from agentd.config.file_names import KEY_FILE
from agentd.config.folder import AgentFolder
from agentd.runtime.links.complaints import Complaints
from agentd.runtime.links.link import BACKLOG_BYTES, Link, Traffic
from agentd.runtime.links.resolver import resolve
from agentd.runtime.links.tls import Tls, claims, label

HANDSHAKE_SECONDS = 10
# Beyond one for each neighbour. The oldest gives way, so strangers cannot lock a neighbour out.
SPARE_HANDSHAKES = 32
_FIRST_RETRY, _LAST_RETRY = 0.05, 2.0

log = logging.getLogger(__name__)


class Receiver(Protocol):
    def link_opened(self, link: Link) -> None: ...
    def link_spoke(self, link: Link, payloads: list[bytes]) -> None: ...
    def link_closed(self, link: Link) -> None: ...


class Connector:
    def __init__(self, folder: AgentFolder, receiver: Receiver, traffic: Traffic) -> None:
        self._folder = folder
        self._receiver = receiver
        self._name, self._neighbors = folder.program.name, folder.program.neighbors
        certificates = {name: folder.settings.certificates[name] for name in self._neighbors}
        self._tls = Tls(folder.path / KEY_FILE, certificates)
        self._new_link = partial(Link, folder.settings.timeout, traffic)
        self._tasks: set[asyncio.Task[None]] = set()
        self._handshakes: list[asyncio.Task[None]] = []
        # Links that are open, or whose messages still wait for the worker.
        self._recent: dict[str, list[Link]] = {name: [] for name in self._neighbors}
        self._complaints = Complaints(self._neighbors)

    def start(self, sockets: Sequence[socket.socket]) -> None:
        for listener in sockets:
            self._spawn(self._accept(listener))
        for peer in self._neighbors:
            if self._name < peer:
                self._spawn(self._keep_calling(peer))

    def hang_up(self, problem: str | None = None) -> list[Link]:
        links = [link for recent in self._recent.values() for link in recent]
        for link in links:
            link.close(problem)
        return links

    async def close(self) -> None:
        links = self.hang_up()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        await asyncio.gather(*(link.gone.wait() for link in links))

    def _spawn(self, work: Coroutine[None, None, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    async def _accept(self, listener: socket.socket) -> None:
        loop = asyncio.get_running_loop()
        while True:
            try:
                connection, origin = await loop.sock_accept(listener)
            except OSError as error:
                self._complaints.about_listening(f"cannot accept a connection: {error.strerror}")
                await asyncio.sleep(_FIRST_RETRY)
                continue
            self._handshakes = [task for task in self._handshakes if not task.done()]
            if len(self._handshakes) >= len(self._neighbors) + SPARE_HANDSHAKES:
                self._handshakes.pop(0).cancel()
                self._complaints.about_listening(
                    "too many connections are unauthenticated; closing the oldest"
                )
            self._handshakes.append(self._spawn(self._answer(connection, origin[0])))
            # Lets the task take charge of its socket before anything can cancel it.
            await asyncio.sleep(0)

    async def _answer(self, connection: socket.socket, host: str) -> None:
        claimed: list[str] = []
        claims.set(claimed)
        # uvloop returns its own TLS protocol from this call, so the link is made beforehand.
        link = self._new_link()
        try:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            await asyncio.get_running_loop().connect_accepted_socket(
                lambda: link,
                connection,
                ssl=self._tls.server,
                ssl_handshake_timeout=HANDSHAKE_SECONDS,
            )
        except OSError as error:
            return self._complaints.refused_caller(host, next(iter(claimed), None), error)
        peer = self._tls.proven_name(link.transport.get_extra_info("ssl_object"))
        if peer is None:
            self._complaints.refused_caller(host, next(iter(claimed), None), None)
            return link.close()
        self._spawn(self._serve(peer, link))

    async def _keep_calling(self, peer: str) -> None:
        loop = asyncio.get_running_loop()
        longest = min(_LAST_RETRY, self._folder.settings.timeout / 2)
        pause = _FIRST_RETRY
        while True:
            link = await self._call(peer)
            if link is not None:
                opened = loop.time()
                await self._serve(peer, link)
                if loop.time() - opened > _LAST_RETRY:
                    pause = _FIRST_RETRY
            # The jitter keeps all of a site's neighbours from calling it at the same instant.
            await asyncio.sleep(pause * secrets.SystemRandom().uniform(0.5, 1))
            pause = min(pause * 1.5, longest)

    async def _call(self, peer: str) -> Link | None:
        address = self._folder.addresses[peer]
        try:
            endpoints = await resolve(address)
        except OSError:
            self._complaints.about(
                peer, f"agent {peer}'s name {address.host} does not resolve; still trying"
            )
            return None
        # Each gets its own time, so that one that never answers cannot hide the next.
        for _, where in endpoints:
            if link := await self._call_at(peer, where):
                return link
        return None

    async def _call_at(self, peer: str, where: tuple[Any, ...]) -> Link | None:
        address = self._folder.addresses[peer]
        try:
            # Unlike where[0], this keeps the interface of a link-local IPv6 address.
            host = socket.getnameinfo(where, socket.NI_NUMERICHOST | socket.NI_NUMERICSERV)[0]
            async with asyncio.timeout(HANDSHAKE_SECONDS):
                _, link = await asyncio.get_running_loop().create_connection(
                    self._new_link,
                    host,
                    address.port,
                    ssl=self._tls.client,
                    server_hostname=label(self._name),
                )
        except ssl.SSLCertVerificationError:
            self._complaints.wrong_certificate(peer, address)
        except ssl.SSLError:
            self._complaints.about(
                peer, f"what listens at {address} is not agent {peer}. Check its address"
            )
        except OSError as error:
            log.debug("cannot reach agent %s at %s: %r", peer, address, error)
        else:
            if self._tls.proven_name(link.transport.get_extra_info("ssl_object")) == peer:
                return link
            self._complaints.wrong_certificate(peer, address)
            link.close()
        return None

    async def _serve(self, peer: str, link: Link) -> None:
        recent = self._recent[peer]
        recent[:] = [old for old in recent if old.backlog or not old.gone.is_set()]
        if sum(old.backlog for old in recent) > BACKLOG_BYTES:
            # Else each new connection would bring a new allowance of memory.
            self._complaints.about(
                peer, f"put off agent {peer}: messages from its last connections still wait"
            )
            return link.transport.abort()
        # A neighbour that restarts may call before its old connection has timed out.
        for old in recent:
            old.close()
        recent.append(link)
        link.peer = peer
        self._receiver.link_opened(link)
        link.start(partial(self._receiver.link_spoke, link))
        problem = await asyncio.shield(link.closed)
        self._receiver.link_closed(link)
        if link.has_spoken:
            self._complaints.spoke(peer)
        if problem:
            self._complaints.about(peer, f"closed the connection to agent {peer}: {problem}")
        elif not link.has_spoken and self._name < peer:
            self._complaints.hung_up(peer)
