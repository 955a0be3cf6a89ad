"""Connectors and links in one process, over real TLS, on both kinds of event loop."""

import asyncio
import logging
import random
import socket
import ssl
import sys
import time
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import replace

import pytest

from agentd.query.limits import MAX_FRAME_BYTES
from agentd.runtime.links import complaints, connector, handshakes, tls
from agentd.runtime.links.connector import Connector
from agentd.runtime.links.framing import frame
from agentd.runtime.links.link import BACKLOG_BYTES, Traffic
from tests.runtime.rigs import free_port
from tests.support.sites import Sites, scenario

MEGABYTE = frame(bytes(1 << 20))


@pytest.fixture(params=["asyncio", "uvloop"])
def run(request):
    """Runs a coroutine. An error in any callback or task fails the test."""
    errors = []
    with asyncio.Runner(loop_factory=pytest.importorskip(request.param).new_event_loop) as runner:
        runner.get_loop().set_exception_handler(lambda _, context: errors.append(context))
        yield runner.run
    assert not errors


@pytest.fixture
def folders(tmp_path):
    return [site.load() for site in Sites(tmp_path, scenario("123", timeout=60)).values()]


class End:
    """Stands where the worker does, and handles nothing until told to."""

    def __init__(self):
        self.links, self.closed, self.payloads = [], [], []
        self.link_opened, self.link_closed = self.links.append, self.closed.append

    def link_spoke(self, link, payloads):
        self.payloads += payloads


async def until(condition):
    async with asyncio.timeout(90):
        while not condition():
            await asyncio.sleep(0.01)


@asynccontextmanager
async def running(folder):
    end = End()
    end.connector = Connector(folder, end, Traffic())
    await end.connector.listen(folder.listen, 0)
    end.connector.start_calling()
    try:
        yield end
    finally:
        await end.connector.close()


@asynccontextmanager
async def linked(folders):
    async with AsyncExitStack() as stack:
        callee, caller = [await stack.enter_async_context(running(f)) for f in folders[1::-1]]
        await until(lambda: caller.links and callee.links)
        yield caller, callee


def test_a_flood_waits_in_the_sender_until_the_worker_catches_up(run, folders):
    async def flood():
        async with linked(folders) as (caller, callee):
            link, count = callee.links[0], 40
            for _ in range(count):
                caller.links[0].send(MEGABYTE)
            for handled in range(count):
                await until(lambda handled=handled: len(callee.payloads) > handled)
                await asyncio.sleep(0.01)
                assert link.backlog < 4 * BACKLOG_BYTES
                link.note_handled([callee.payloads[handled]])
            assert link.backlog == 0
            assert not callee.closed

    run(flood())


def test_a_peer_that_never_reads_is_closed_and_gets_no_new_allowance(run, folders, caplog):
    async def write_on():
        async with linked(folders) as (caller, callee):
            link, sent = caller.links[0], 0
            while not link.closed.done():
                link.send(MEGABYTE)
                sent += len(MEGABYTE)
                assert sent < 8 * MAX_FRAME_BYTES
                await asyncio.sleep(0)
            await until(link.gone.is_set)
            await until(lambda: "put off agent 1" in caplog.text)
            assert len(callee.links) == 1
            while len(callee.links) == 1:
                callee.links[0].note_handled(callee.payloads)
                callee.payloads.clear()
                await asyncio.sleep(0.01)

    run(write_on())
    assert caplog.text.count("closed the connection to agent 2: it does not read what it") == 1


def test_with_oblivious_transfer_requests_may_wait_beside_replies(run, tmp_path, monkeypatch):
    monkeypatch.setattr("agentd.runtime.links.link.MAX_FRAME_BYTES", len(MEGABYTE))
    sites = Sites(tmp_path, scenario("123", timeout=60, engine='"ot"')).values()

    async def write_on():
        async with linked([site.load() for site in sites]) as (caller, _callee):
            link, most = caller.links[0], 0
            while not link.closed.done():
                most = max(most, link.transport.get_write_buffer_size())
                link.send(MEGABYTE)
                await asyncio.sleep(0)
            assert 8 < most / len(MEGABYTE) < 10

    run(write_on())


def test_small_messages_do_not_pile_up_unread_either(run, folders):
    async def write_on():
        async with linked(folders) as (caller, _callee):
            link, most = caller.links[0], 0
            while not link.closed.done():
                for _ in range(100):
                    link.send(frame(bytes(1000)))
                most = max(most, link.transport.get_write_buffer_size())
                await asyncio.sleep(0)
            assert link.closed.result() == "it does not read what it is sent"
            assert most < MAX_FRAME_BYTES

    run(write_on())


def test_a_closing_link_does_not_wait_for_a_peer_that_is_frozen(run, folders, monkeypatch):
    monkeypatch.setattr(connector, "_FIRST_RETRY", 600)  # a new call would close the old link

    async def close():
        async with linked(folders) as (caller, callee):
            callee.links[0].transport.pause_reading()
            link = caller.links[0]
            link.transport.close()  # as when the TLS layer has begun to close by itself
            link.close()
            # The event loops would give up after 30 s.
            await asyncio.wait_for(link.gone.wait(), 20)

    run(close())


def test_an_agent_that_was_frozen_itself_blames_nobody(run, folders):
    async def freeze():
        quick = [replace(f, settings=replace(f.settings, timeout=1.5)) for f in folders]
        async with linked(quick) as (caller, callee):
            time.sleep(1.6)
            await asyncio.sleep(0.1)
            assert caller.closed == callee.closed == []

    run(freeze())


def test_an_unfinished_handshake_is_closed_in_time(run, folders, monkeypatch, caplog):
    monkeypatch.setattr(handshakes, "HANDSHAKE_SECONDS", 0.1)

    async def idle():
        async with running(folders[2]):
            reader, writer = await asyncio.open_connection(*folders[2].listen)
            assert await asyncio.wait_for(reader.read(), 50) == b""
            writer.close()
            await until(lambda: "it did not finish the TLS handshake" in caplog.text)

    run(idle())


def test_an_address_that_never_answers_does_not_hide_the_next(run, folders, monkeypatch):
    monkeypatch.setattr(handshakes, "HANDSHAKE_SECONDS", 1)
    port = folders[1].listen.port
    try:
        silent = socket.create_server(("::1", port), family=socket.AF_INET6)
    except OSError:
        pytest.skip("this machine has no IPv6 loopback")

    async def resolve(address):
        return [(socket.AF_INET6, ("::1", port, 0, 0)), (socket.AF_INET, address)]

    async def call():
        async with linked(folders) as (caller, _):
            assert caller.links[0].peer == "2"

    monkeypatch.setattr(handshakes, "resolve", resolve)
    with silent:
        run(call())


def test_a_neighbour_at_another_neighbours_address_is_refused(run, folders, caplog):
    async def call():
        misplaced = replace(folders[2], listen=folders[1].listen)
        async with running(misplaced), running(folders[0]) as caller:
            await until(lambda: "is not the one pinned for agent 2" in caplog.text)
            assert caller.links == []

    run(call())


def only_calling(folder, *names):
    return replace(folder, addresses={name: folder.addresses[name] for name in names})


@pytest.mark.parametrize("has_address", [False, True])
def test_the_higher_name_gets_through_when_the_lower_cannot(run, folders, monkeypatch, has_address):
    monkeypatch.setattr(connector, "_LAST_RETRY", 0.1)
    hidden = replace(folders[1] if has_address else only_calling(folders[1], "1"), listen=None)

    async def call():
        async with running(folders[0]) as lower, running(hidden) as higher:
            await until(lambda: lower.links)
            lower.links[0].send(frame(b"hello"))
            await until(lambda: higher.payloads == [b"hello"])
            assert [(link.peer, link.wire) for link in lower.links] == [("2", 2)]
            assert [(link.peer, link.wire) for link in higher.links] == [("1", 2)]

    run(call())


class Greeter(End):
    def __init__(self):
        super().__init__()
        self.link_opened = lambda link: (self.links.append(link), link.send(frame(b"hello")))


def test_of_calls_that_cross_one_link_survives_and_no_used_one_is_cut(run, folders, monkeypatch):
    monkeypatch.setattr(sys.modules[__name__], "End", Greeter)
    lags, real = random.Random(1), handshakes.Handshakes.call

    async def lagging(*arguments):
        await asyncio.sleep(lags.choice([0, 0, 0.001, 0.003]))
        return await real(*arguments)

    async def cross():
        # With no address of its own, the higher name gives no head start.
        first, second = only_calling(folders[0], "2"), only_calling(folders[1], "1")
        async with running(first) as lower, running(second) as higher:
            await until(lambda: lower.payloads and higher.payloads)
            await asyncio.sleep(0.03)
            [near], [far] = ([k for k in e.links if not k.closed.done()] for e in (lower, higher))
            here, there = near.transport.get_extra_info, far.transport.get_extra_info
            assert here("sockname") == there("peername")
            assert lower.payloads == higher.payloads == [b"hello"]

    monkeypatch.setattr(handshakes.Handshakes, "call", lagging)
    for _ in range(15):
        run(cross())


@pytest.mark.parametrize("is_given_up", [True, False], ids=["given up", "after a restart"])
def test_a_call_just_after_the_higher_names_own_counts_once_it_is_spoken_on(
    run, folders, monkeypatch, is_given_up
):
    monkeypatch.setattr(sys.modules[__name__], "End", Greeter)
    monkeypatch.setattr(connector, "_CROSSING_SECONDS", 600)
    first, second = replace(folders[0], addresses={}), only_calling(folders[1], "1")
    dial = handshakes.Handshakes(first, tls.Tls(first), Traffic(), complaints.Complaints())

    async def cross():
        async with running(first) as lower, running(second) as higher:
            await until(lambda: lower.payloads and higher.payloads)
            late = await dial.call("2", folders[1].listen)
            if not is_given_up:
                late.send(frame(b"again"))
                await until(lambda: b"again" in higher.payloads)
            late.close()
            await until(late.gone.is_set)
            assert higher.links[0].closed.done() is not is_given_up

    run(cross())


def test_a_peer_that_offers_no_protocol_speaks_the_first_version(run, folders, monkeypatch):
    async def call():
        async with running(folders[1]) as new:
            monkeypatch.setattr(tls.ssl.SSLContext, "set_alpn_protocols", lambda *_: None)
            async with running(folders[0]) as old:
                await until(lambda: new.links and old.links)
                assert new.links[0].wire == old.links[0].wire == 1

    run(call())


def test_a_server_name_that_is_not_ascii_is_only_a_refused_call(run, folders, monkeypatch, caplog):
    unraisable, opening = [], ssl.MemoryBIO()
    monkeypatch.setattr(sys, "unraisablehook", unraisable.append)
    client = ssl.create_default_context().wrap_bio(ssl.MemoryBIO(), opening, False, "sud.example")
    with pytest.raises(ssl.SSLWantReadError):
        client.do_handshake()

    async def call():
        async with running(folders[2]):
            reader, writer = await asyncio.open_connection(*folders[2].listen)
            writer.write(opening.read().replace(b"sud.example", b"s\xfcd.example"))
            await reader.read(1)
            writer.close()
            await until(lambda: "refused a caller" in caplog.text)

    run(call())
    assert unraisable == []


def test_the_log_says_once_why_calls_keep_failing(run, folders, monkeypatch, caplog):
    monkeypatch.setattr(complaints, "_PATIENCE_SECONDS", 0.01)
    caplog.set_level(logging.DEBUG, "agentd")
    nowhere = folders[0].listen._replace(port=free_port())

    async def call():
        async with running(replace(folders[0], addresses={"2": nowhere})):
            await until(lambda: len(caplog.messages) > 3)

    run(call())
    _listening, told = [r.message for r in caplog.records if r.levelno > logging.DEBUG]
    assert told.startswith(f"calls to agent 2 at {nowhere} keep failing: nothing listens there")
