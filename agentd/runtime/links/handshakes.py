"""Turns one call, made or taken, into a link whose other end has proved who it is."""

import asyncio
import socket
import ssl
from contextlib import suppress
from functools import partial
from typing import Any

from agentd.config.address import Address
from agentd.config.folder import AgentFolder
from agentd.runtime.links.complaints import Complaints
from agentd.runtime.links.link import Link, Traffic
from agentd.runtime.links.resolver import resolve
from agentd.runtime.links.tls import Tls, credentials, label, wire_version

HANDSHAKE_SECONDS = 10
_OPENING_BYTES = 4096


class Handshakes:
    """A failure gives None, and a complaint."""

    def __init__(
        self, folder: AgentFolder, tls: Tls, traffic: Traffic, complaints: Complaints
    ) -> None:
        self._folder = folder
        self._tls = tls
        frames = folder.program.network.sizing.most_frames
        self._new_link = partial(Link, folder.settings.timeout, traffic, frames)
        self._complaints = complaints

    async def answer(self, connection: socket.socket, host: str) -> Link | None:
        claimed = None
        # uvloop returns its own TLS protocol from the call below, so the link is made beforehand.
        link = self._new_link()
        try:
            async with asyncio.timeout(HANDSHAKE_SECONDS):
                claimed = self._tls.claimed_name(await _opening(connection))
                await asyncio.get_running_loop().connect_accepted_socket(
                    lambda: link, connection, ssl=self._tls.server
                )
        except OSError as error:
            self._complaints.refused_caller(host, claimed, error)
            return None
        if self._identify(link):
            return link
        self._complaints.refused_caller(host, claimed, None)
        link.close()
        return None

    async def call(self, peer: str, address: Address) -> Link | None:
        try:
            endpoints = await resolve(address)
        except OSError:
            self._complaints.about(
                peer, f"agent {peer}'s name {address.host} does not resolve; still trying"
            )
            return None
        failures: dict[str, OSError] = {}
        # Each gets its own time, so that one that never answers cannot hide the next.
        for _, where in endpoints:
            try:
                if link := await self._call_at(peer, address, where):
                    return link
            except OSError as error:
                failures[where[0]] = error
        if failures and len(failures) == len(endpoints):
            self._complaints.unreachable(peer, address, failures)
        return None

    async def _call_at(self, peer: str, address: Address, where: tuple[Any, ...]) -> Link | None:
        # Unlike where[0], this keeps the interface of a link-local IPv6 address.
        host = socket.getnameinfo(where, socket.NI_NUMERICHOST | socket.NI_NUMERICSERV)[0]
        try:
            async with asyncio.timeout(HANDSHAKE_SECONDS):
                _, link = await asyncio.get_running_loop().create_connection(
                    self._new_link,
                    host,
                    address.port,
                    ssl=self._tls.client,
                    server_hostname=label(self._folder.program.name),
                )
        except ssl.SSLCertVerificationError:
            self._complaints.wrong_certificate(peer, address)
        except ssl.SSLError:
            self._complaints.about(
                peer, f"what listens at {address} is not agent {peer}. Check its address"
            )
        else:
            if self._identify(link) == peer:
                return link
            self._complaints.wrong_certificate(peer, address)
            link.close()
        return None

    def _identify(self, link: Link) -> str:
        # There is none if the other end has hung up already.
        if connection := link.transport.get_extra_info("ssl_object"):
            link.peer = self._tls.proven_name(connection) or ""
            link.credentials = credentials(self._folder, link.peer)
            link.wire = wire_version(connection)
        return link.peer


async def _opening(connection: socket.socket) -> bytes:
    """The caller's first bytes, which stay there for TLS to read. A failure closes the socket."""
    loop, readable = asyncio.get_running_loop(), asyncio.Event()
    try:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        # Windows' event loop cannot wait for this, and its log does without the caller's claim.
        with suppress(NotImplementedError, BlockingIOError):
            loop.add_reader(connection, readable.set)
            try:
                await readable.wait()
            finally:
                loop.remove_reader(connection)
            return connection.recv(_OPENING_BYTES, socket.MSG_PEEK)
    except BaseException:
        connection.close()
        raise
    return b""
