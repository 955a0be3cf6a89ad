"""A real daemon asks for and gives final replies only for steps that its folder shows as used."""

import pytest

from tests.runtime.rigs import hook
from tests.support.sites import Sites, scenario

# Sums take one round, so every request and reply is final. Agent 4 asks nothing.
SUMS = scenario("123", onlookers="4").replace(" - x*prod(x[j] for j in neighbors)", "")
STEPS = 3

# Each write waits first, which gives a frame that was posted too early the time to leave.
WATCH = """
import sys, time
from agentd.protocol.messages import Reply, Request, decode
from agentd.runtime import worker
from agentd.runtime.links.framing import FrameDecoder
from agentd.runtime.disk.journal import Journal
from agentd.runtime.links.link import Link

on_disk = set()

def slowly(write):
    def wrapped(self, what):
        time.sleep(0.1)
        written = write(self, what)
        on_disk.add(getattr(what, "step", what))
        return written
    return wrapped

def watching(self, frames, send=Link.send):
    for message in map(decode, FrameDecoder().feed(frames)):
        if isinstance(message, Request | Reply):
            when = "after" if message.step in on_disk else "before"
            sys.stderr.write(f"{message.kind} left {when} the write\\n")
    send(self, frames)

Journal.spend, Journal.append, Link.send = slowly(Journal.spend), slowly(Journal.append), watching
"""
SEND_FIRST = """
from agentd.protocol.effects import Outbox, Send

drain = Outbox.drain
Outbox.drain = lambda self: sorted(drain(self), key=lambda effect: not isinstance(effect, Send))
"""


def departures(tmp_path, code):
    with Sites(tmp_path, SUMS) as sites:
        sites.run("--steps", STEPS, env=hook(tmp_path, WATCH + code))
    return [line.strip() for site in sites.values() for line in site.said(" the write$")]


@pytest.mark.parametrize("quick_write", [0, 1000], ids=["slow disk", "quick disk"])
def test_nothing_final_leaves_before_the_write(tmp_path, quick_write):
    seen = departures(tmp_path, f"worker._QUICK_WRITE = {quick_write}")
    assert set(seen) == {"request left after the write", "reply left after the write"}
    assert seen.count("reply left after the write") == STEPS * (3 + 2 + 2)


def test_sending_first_is_noticed(tmp_path):
    assert "request left before the write" in departures(tmp_path, SEND_FIRST)
