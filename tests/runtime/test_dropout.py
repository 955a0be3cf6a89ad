"""Real daemons lose a neighbour, give right results without it, and take it back."""

import signal
from itertools import pairwise

import pytest

from tests.runtime.rigs import Relay, hook
from tests.runtime.soak import soak
from tests.support.sites import Sites, scenario

# Long enough that a loaded machine does not make a live daemon look dead.
TIMEOUT = 3

DIE_WHEN_ASKED = """
import os, signal
from agentd.protocol.connections.links import Links

def receive(self, peer, message, *rest, original=Links.receive):
    if peer == "1" and message.kind == "request" and message.step == 3:
        os.kill(os.getpid(), signal.SIGKILL)
    original(self, peer, message, *rest)

Links.receive = receive
"""

DIE_BEFORE_RECORDING = """
import os, signal
from agentd.runtime.disk.journal import Journal

def append(self, record, original=Journal.append):
    if record.step == 3:
        os.kill(os.getpid(), signal.SIGKILL)
    return original(self, record)

Journal.append = append
"""

BE_SLOW = f"""
import sys, time
from agentd.protocol.agent import Agent

def supply(self, readings, now, original=Agent.supply):
    if self.step_number == 1:
        while time.monotonic() < now + {TIMEOUT + 1}:
            pass
        print("was slow", file=sys.stderr)
    original(self, readings, now)

Agent.supply = supply
"""


def start_with_hook(sites, name, env, *options):
    for site in sites.values():
        site.start(*options, env=env if site.name == name else None)


def assert_survivors_go_on(sites, lost):
    """The lost agent was at most in the step after its last record."""
    for site in sites.values():
        if site is not lost:
            assert site.until_result([lost.name], after=-1)["step"] <= lost.step + 2


def assert_survivors_missed_nothing(records, lost):
    for name, own in records.items():
        if name != lost.name:
            assert [record["step"] for record in own] == list(range(len(own)))
            assert {peer for record in own for peer in record["absent"]} == {lost.name}
            assert sum(record["status"] == "skipped" for record in own) <= 1


def run_and_lose(tmp_path, victim, code):
    """Returns the records up to the victim's return. Agent 1's D is agent 2, or else agent 3."""
    with Sites(tmp_path, scenario(extra="1.distinguished = [2, 3, 4]")) as sites:
        lost = sites[victim]
        start_with_hook(sites, victim, hook(tmp_path, code))
        assert lost.wait() == -signal.SIGKILL
        assert_survivors_go_on(sites, lost)
        kept = lost.records()
        lost.start()
        sites.until_whole()
        records = {name: site.records() for name, site in sites.items()}
        assert sites.stop_and_check()[victim][: len(kept)] == kept
    assert_survivors_missed_nothing(records, lost)
    return records


def test_d_killed_before_its_final_reply_costs_that_step_only(tmp_path):
    before, during, after = run_and_lose(tmp_path, "2", DIE_WHEN_ASKED)["1"][2:5]
    assert (before["status"], before["absent"]) == ("ok", [])
    assert "neighbour 2 was lost after the final replies were asked for" in during["reason"]
    assert (after["status"], after["absent"]) == ("ok", ["2"])


def test_another_neighbour_killed_when_asked_costs_no_step(tmp_path):
    during = run_and_lose(tmp_path, "4", DIE_WHEN_ASKED)["1"][3]
    assert (during["status"], during["absent"]) == ("ok", ["4"])


def test_querier_killed_with_its_result_unrecorded_never_asks_again(tmp_path):
    own = run_and_lose(tmp_path, "1", DIE_BEFORE_RECORDING)["1"]
    assert [record["step"] for record in own[:4]] == [0, 1, 2, 3]
    assert own[3]["reason"] == "the agent was stopped in the middle of this step"


def test_frozen_neighbour_is_dropped_alone_and_rejoins_when_thawed(tmp_path):
    with Sites(tmp_path, scenario(timeout=TIMEOUT)) as sites:
        sites.start()
        sites.until_whole()
        frozen = sites["3"]
        frozen.freeze()
        assert_survivors_go_on(sites, frozen)
        sites["1"].until_said("closed the connection to agent 3: it was silent for 3 s")
        sites["1"].until_result(["3"], after=frozen.step + 10)
        frozen.thaw()
        sites.until_whole()
        assert_survivors_missed_nothing({n: site.records() for n, site in sites.items()}, frozen)
        sites.stop_and_check()
    assert frozen.said(r"missed steps \d+ to \d+; rejoined at step")
    assert sites["1"].said("agent 3 took part again")
    assert not any(site.said("certificate") for site in sites.values())


def test_neighbour_that_computes_for_longer_than_the_timeout_is_not_dropped(tmp_path):
    with Sites(tmp_path, scenario("123", timeout=TIMEOUT)) as sites:
        start_with_hook(sites, "3", hook(tmp_path, BE_SLOW), "--steps", 3)
        sites.finish()
        records = sites.stop_and_check()
    assert all([record["status"] for record in own] == ["ok"] * 3 for own in records.values())
    assert sites["3"].said("was slow")


def test_period_longer_than_the_timeout_drops_nobody(tmp_path):
    with Sites(tmp_path, scenario("123", timeout=TIMEOUT, period=TIMEOUT + 1)) as sites:
        sites.run("--steps", 2, "--log-level", "debug")
        records = sites.stop_and_check()
    assert all([record["status"] for record in own] == ["ok"] * 2 for own in records.values())
    assert len(sites["1"].said(": connected to agent")) == 2


@pytest.mark.parametrize("other_side", ["4", "456"])
def test_both_sides_of_a_partition_come_back_into_step(tmp_path, other_side):
    text = scenario("123" + other_side, timeout=TIMEOUT)
    with Sites(tmp_path, text) as sites, Relay(sites) as relay:
        sites.start()
        sites.until_whole()
        relay.cut_off(other_side)
        cut_at = sites["1"].until_result(other_side)["step"]
        sites["1"].until_result(other_side, after=cut_at + 20)
        if len(other_side) > 1:
            sites["4"].until_result("123")
        else:
            sites["4"].until_said("is skipped")
        relay.heal()
        sites.until_whole()
        records = sites.stop_and_check()
    if len(other_side) == 1:
        # The lone agent must not race ahead, and pull the others past steps.
        assert all(b["step"] == a["step"] + 1 for a, b in pairwise(records["1"]))


def test_a_short_soak(tmp_path):
    report = []
    assert soak(tmp_path, steps=1, every=20, seed=1, say=report.append) == []
    assert "; 0 wrong" in report[-2]
