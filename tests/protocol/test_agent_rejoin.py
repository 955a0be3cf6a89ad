"""How agents come back into step after a restart or a partition, on a virtual clock."""

import pytest

from agentd.protocol.effects import Write
from tests.faults.roles import CLIQUE, Cast
from tests.faults.schedules import recover
from tests.faults.world import World

# Agent z also has a neighbour, y, that nobody else has.
TAILED = Cast(f"{CLIQUE} az bz yz", {"a": "sum", "c": "sum"})
# Agents x, y and z get no results once they are cut off from the rest.
BRIDGED = f"{CLIQUE} ax bz xy yz"
BRIDGES = (("a", "x"), ("b", "z"))


def last_step(world, name):
    return world.sites[name].memory.recorded


def crash_after_step(world, name, step):
    world.after(
        name,
        lambda effect: isinstance(effect, Write) and effect.record.step == step,
        lambda _: world.crash(name),
    )


@pytest.mark.parametrize("period", [0, 0.5, 12])
@pytest.mark.parametrize("away", [0.01, 3])
@pytest.mark.parametrize("seed", range(2))
def test_a_restart_costs_healthy_agents_no_step(period, away, seed):
    world = World(TAILED, seed, latency=0.1, period=period, timeout=10)
    crash_after_step(world, "z", 1)
    world.start()
    assert world.run(60, until=lambda: world.sites["z"].agent is None)
    world.run(away)
    world.start("z")
    assert world.run(200, until=lambda: last_step(world, "z") >= last_step(world, "a") > 4)
    recover(world, seconds=60)
    for name in "abcd":
        assert list(world.records[name]) == list(range(last_step(world, name) + 1))
    # Only the step at which z was lost may have been skipped.
    assert all(r.status == "ok" or r.step == 1 for r in world.records["a"].values())


def test_a_restarted_agent_that_waits_for_a_dead_neighbour_stalls_nobody():
    world = World(TAILED, period=1, timeout=10, startup_timeout=60)
    world.start()
    world.at(2.5, world.crash, "y")
    world.at(2.5, world.crash, "z")
    world.at(3.5, world.start, "z")
    world.run(12.5)
    assert world.sites["z"].agent.waiting_for == ["y"]
    assert list(world.records["a"]) == list(range(13))
    world.run(5.3)
    world.ledger.check_records()
    assert list(world.records["a"]) == list(range(18))
    assert world.outcomes("a")[17] == "ok"


@pytest.mark.parametrize("inputs", [False, True])
def test_an_agent_does_not_race_ahead_while_its_neighbours_are_starting(inputs):
    world = World(Cast("ab bc cd da", {"a": "sum"}, inputs=inputs), latency=0.1, timeout=10)
    world.start()
    world.run(2)
    reached = last_step(world, "a")
    for name in "bcd":
        world.crash(name)
    world.start("b", "d")
    world.run(6)
    assert world.sites["b"].agent.waiting_for == ["c"]
    assert last_step(world, "a") <= reached + 8
    world.start("c")
    recover(world)


@pytest.mark.parametrize("steps", [None, 1000])
@pytest.mark.parametrize("cut", [BRIDGES, (("x", "y"), ("y", "z"))], ids=["three", "one"])
def test_a_side_that_is_cut_off_does_not_race_ahead(cut, steps):
    cast = Cast(BRIDGED, {"c": "product", "x": "sum", "z": "sum"})
    world = World(cast, latency=0.15, timeout=2, steps=steps)
    world.start()
    world.run(2)
    world.cut(*cut)
    world.run(25)
    assert last_step(world, "y") < last_step(world, "c")
    world.heal()
    world.run(8)
    world.ledger.check_records()
    assert world.outcomes("c") == dict.fromkeys(range(last_step(world, "c") + 1), "ok")
    assert world.outcomes("x")[last_step(world, "x")] == "ok"


@pytest.mark.parametrize("seconds", [1, 4, 20])
def test_two_working_sides_come_back_into_step_when_a_partition_heals(seconds):
    cast = Cast("ab bc ca xy yz zx ax by", {"a": "two phases", "x": "sum"})
    world = World(cast, latency=0.15, timeout=2)
    world.start()
    world.run(2)
    world.cut(("a", "x"), ("b", "y"))
    world.run(seconds)
    if seconds == 20:
        assert last_step(world, "x") > last_step(world, "a") + 10
        assert world.outcomes("a")[last_step(world, "a")] == "ok x"
    world.heal()
    recover(world, seconds=10)
    assert abs(last_step(world, "a") - last_step(world, "x")) <= 1
