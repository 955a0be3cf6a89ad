"""How agents start, stop and resume, on a virtual clock."""

from dataclasses import replace

import pytest

from agentd.protocol.effects import Spend
from tests.faults.roles import CLIQUE, Cast
from tests.faults.world import World

RING = Cast("ab bc cd de ef fa", dict.fromkeys("abcdef", "sum"))
MIXED = Cast(CLIQUE, {"a": "two phases", "b": "product", "c": "sum"})


def whole(steps):
    return dict.fromkeys(steps, "ok")


@pytest.mark.parametrize("cast", [MIXED, RING], ids=["next door", "up to three hops away"])
def test_all_wait_for_a_late_start_and_run_from_step_0(cast):
    world = World(cast, steps=4)
    world.start(*cast.names[1:])
    world.run(30)
    assert not world.records["b"] and not world.records["c"]
    assert world.sites["b"].agent.waiting_for == ["a"]
    world.start("a")
    world.finish()
    assert all(world.outcomes(name) == whole(range(4)) for name in cast.names)


def test_the_rest_run_without_a_party_that_never_starts():
    world = World(MIXED, steps=3, startup_timeout=60)
    world.start("a", "b", "c")
    world.run(59)
    assert not any(world.records.values())
    world.finish(seconds=5)
    assert all(world.outcomes(name) == dict.fromkeys(range(3), "ok d") for name in "abc")


def test_one_that_starts_after_the_time_out_joins_where_the_others_are():
    world = World(MIXED, steps=12, period=1, startup_timeout=5)
    world.start("a", "b", "c")
    world.at(9.5, world.start, "d")
    world.finish()
    assert 4 <= min(world.records["d"]) <= 7
    for name in "abc":
        assert [record.status for record in world.records[name].values()] == ["ok"] * 12
        assert world.outcomes(name)[8] == "ok"


@pytest.mark.parametrize("cast", [MIXED, RING], ids=["mixed", "ring"])
@pytest.mark.parametrize("seed", range(3))
def test_stopping_by_steps_and_resuming_equals_one_run(cast, seed):
    once, twice = World(cast, seed, steps=6), World(cast, seed, steps=3)
    for world in (once, twice):
        world.start()
        world.finish()
    twice.settings = replace(twice.settings, steps=6)
    for name in cast.names:
        twice.at(twice.now + twice.random.uniform(0, 20), twice.start, name)
    twice.run(20)
    twice.finish()
    assert twice.records == once.records
    assert all(once.outcomes(name) == whole(range(6)) for name in cast.names)


def test_a_network_that_has_finished_records_nothing_more():
    world = World(MIXED, steps=2)
    for _ in range(2):
        world.start()
        world.finish(seconds=5)
    assert all(world.outcomes(name) == whole(range(2)) for name in MIXED.names)


def test_a_step_that_was_spent_before_a_crash_is_recorded_as_skipped():
    world = World(MIXED, steps=5, period=1)
    world.after("a", lambda effect: effect == Spend(2), lambda _: world.crash("a"))
    world.start()
    world.at(2.5, world.start, "a")
    world.finish()
    before, record = world.records["a"][1], world.records["a"][2]
    assert (record.status, record.state) == ("skipped", before.state)
    assert "stopped in the middle" in record.reason
    assert world.outcomes("a")[4] == "ok"
