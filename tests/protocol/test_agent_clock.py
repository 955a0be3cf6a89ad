"""Steps that have times, and the deadline, on a virtual clock that reads Unix seconds.

Every world checks its records against plain arithmetic.
"""

from datetime import UTC, datetime, timedelta

import pytest

from agentd.protocol.messages import (
    ClockReading,
    Hello,
    PairingKey,
    Ready,
    Refusal,
    Reply,
)
from agentd.query.grid import Grid
from tests.faults.roles import CLIQUE, Cast
from tests.faults.world import NOT_YET, World

ROLES = {"a": "sum", "b": "product"}
QUICK = 0.3  # a step takes less, at the world's latency
HOUR = 3600


def timed(start=5, period=1, edges=CLIQUE, roles=ROLES, inputs=False, **settings):
    grid = Grid(datetime.fromtimestamp(start, UTC), timedelta(seconds=period))
    cast = Cast(edges, roles, inputs=inputs, grid=grid)
    return World(cast, period=period, **{"deadline": 10, **settings})


def began(world, name):
    """When the agent first told anyone of each step."""
    told = [(m.step, at) for at, by, _, m in world.sent if by == name and isinstance(m, Ready)]
    return dict(reversed(told))


def whole(steps):
    return dict.fromkeys(steps, "ok")


def withhold(world, name, is_withheld):
    world.tamper = lambda by, to, message: [] if by == name and is_withheld(message) else [message]


@pytest.mark.parametrize("delay", [0, 2.5])
def test_no_step_runs_before_its_time_by_the_agents_own_clock(delay):
    world, ahead = timed(steps=5, delay=delay), {"a": 0, "b": 0.4, "c": -0.3, "d": 0}
    for name, seconds in ahead.items():
        world.set_clock(name, seconds)
    world.start()
    world.finish()
    for name, seconds in ahead.items():
        assert world.outcomes(name) == whole(range(5))
        for step, at in began(world, name).items():
            assert -1e-9 < at + seconds - (5 + step + delay) < QUICK
    assert world.records["a"][3].time == datetime(1970, 1, 1, 0, 0, 8, tzinfo=UTC)


def test_a_stall_does_not_shift_the_grid():
    world = timed(steps=8)
    world.at(6.5, world.freeze, "c")
    world.at(10.2, world.freeze, "c", False)
    world.start()
    world.finish()
    assert all(world.outcomes(name) == whole(range(8)) for name in "abcd")
    assert began(world, "a")[3] > 10.2
    assert [began(world, "a")[step] for step in (6, 7)] == [11, 12]


def test_a_paced_network_without_start_makes_up_for_a_stall_at_twice_its_pace():
    world = World(Cast(CLIQUE, ROLES), period=1, steps=12)
    world.at(1.5, world.freeze, "c")
    world.at(5.2, world.freeze, "c", False)
    world.start()
    world.finish()
    times = began(world, "a")
    assert world.outcomes("a") == whole(range(12))
    assert times[3] > 5.2
    assert times[11] == pytest.approx(times[0] + 11)
    assert min(times[step + 1] - times[step] for step in range(11)) == pytest.approx(0.5)


@pytest.mark.parametrize(("catch_up", "first"), [(True, 0), (False, 6)])
def test_steps_whose_time_has_passed_run_in_order_or_not_at_all(catch_up, first):
    world = timed(start=-65, period=10, steps=8, catch_up=catch_up)
    world.start()
    world.finish()
    assert all(world.outcomes(name) == whole(range(first, 8)) for name in "abcd")
    assert began(world, "a")[6] < 6 * QUICK
    assert began(world, "a")[7] == 5


def test_a_restarted_agent_takes_part_in_the_very_next_step():
    world = timed(period=60, deadline=60, steps=3)
    world.set_clock("d", -0.2)
    world.at(20, world.crash, "d")
    world.at(30, world.start, "d")
    world.start()
    world.finish()
    assert all(world.outcomes(name) == whole(range(3)) for name in "abcd")


def test_an_agent_that_was_away_joins_its_neighbours_step():
    world = timed(period=10, steps=10)
    world.at(20, world.crash, "d")
    world.at(70, world.start, "d")
    world.start()
    world.finish()
    assert list(world.records["d"]) == [0, 1, 6, 7, 8, 9]
    assert world.outcomes("a") == whole(range(10)) | dict.fromkeys(range(2, 7), "ok d")


WITHHELD = {
    "all but its greeting": lambda message: not isinstance(message, Hello),
    "its steps": lambda message: isinstance(message, Ready) and message.step > 0,
    "its keys": lambda message: isinstance(message, PairingKey),
    "its replies": lambda message: isinstance(message, Reply | Refusal),
}


@pytest.mark.parametrize("has_start", [True, False])
@pytest.mark.parametrize("withheld", WITHHELD)
def test_a_neighbour_that_never_answers_costs_no_more_than_the_deadline(withheld, has_start):
    roles, settings = {"a": "two phases", "b": "sum"}, {"steps": 12, "deadline": 2}
    if has_start:
        world = timed(roles=roles, **settings)
    else:
        world = World(Cast(CLIQUE, roles), period=1, **settings)
    world.suspect = "d"
    withhold(world, "d", WITHHELD[withheld])
    world.start()
    world.finish()
    assert not [loss for loss in world.losses if loss[0] < 10], "its heartbeats kept it connected"
    for name in "ab":
        times = began(world, name)
        assert max(times[step + 1] - times[step] for step in range(11)) < 2 + QUICK
        assert times[11] == pytest.approx(times[0] + 11), "and the others are on time again"
        assert [world.outcomes(name)[step] for step in range(3, 12)] == ["ok d"] * 9


def test_without_a_deadline_such_a_neighbour_holds_the_others_up():
    world = World(Cast(CLIQUE, ROLES), period=1)
    withhold(world, "d", WITHHELD["its replies"])
    world.start()
    world.run(100)
    assert not world.records["a"]


@pytest.mark.parametrize("role", ["sum", "product"])
def test_one_that_answers_too_late_is_not_used_and_is_back_at_the_next_step(role):
    cast = Cast(CLIQUE, {"a": role}, pinned={"a": ("b",)})
    world, held = World(cast, period=5, deadline=2, steps=3), []
    withhold(world, "d", lambda m: isinstance(m, Reply) and m.step == 1 and not held.append(m))
    world.at(8, lambda: world.inject("d", "a", *held))
    world.start()
    world.finish()
    # A sum's one round is final, so asking the others again would give d's value away.
    assert world.outcomes("a") == {0: "ok", 1: "skipped d" if role == "sum" else "ok d", 2: "ok"}
    assert role == "product" or "d missed the deadline" in world.records["a"][1].reason


def test_an_agents_own_stall_is_not_held_against_its_neighbours():
    world = timed(roles={"a": "sum"}, period=10, deadline=2, steps=1)
    world.set_clock("d", -1)
    world.at(5.5, world.freeze, "a")
    world.at(9, world.freeze, "a", False)
    world.start()
    world.finish()
    assert world.outcomes("a") == {0: "ok"}


@pytest.mark.parametrize("start", [5, -4], ids=["on time", "catching up"])
@pytest.mark.parametrize("far", [40, 2**53])
def test_a_neighbour_that_announces_a_far_step_moves_nobody(start, far):
    # Agent z has no other neighbour to go by.
    world = timed(start, edges=f"{CLIQUE} dz", steps=8)
    world.suspect, told = "d", set()

    def tamper(by, to, message):
        if by != "d" or not isinstance(message, Ready):
            return [message]
        is_first = to not in told
        told.add(to)
        return [message.model_copy(update={"step": far, "fruitful_step": far})] * is_first

    world.tamper = tamper
    world.start()
    world.finish()
    for name in "abcz":
        assert world.outcomes(name) == dict.fromkeys(range(8), "ok d")
        assert began(world, name)[7] == start + 7


@pytest.mark.parametrize("catch_up", [True, False])
@pytest.mark.parametrize("when", [0, 7.5], ids=["from the start", "set while running"])
@pytest.mark.parametrize("error", [HOUR, -HOUR])
def test_a_wrong_clock_is_named_spends_no_step_and_rejoins_once_mended(error, when, catch_up):
    world = timed(steps=25, deadline=1, catch_up=catch_up)
    world.at(when, world.set_clock, "d", error)
    world.at(0, world.start)
    world.run(20.5)
    assert world.sites["a"].agent.clock.offsets == {"d": pytest.approx(error, abs=QUICK)}
    assert world.sites["d"].agent.clock.offsets == pytest.approx(
        dict.fromkeys("abc", -error), abs=QUICK
    )
    assert all(5 + step < when for step in world.records["d"])
    assert began(world, "a")[15] == 20
    world.set_clock("d", 0)
    world.run(6)
    assert world.sites["a"].agent.clock.offsets == world.sites["d"].agent.clock.offsets == {}
    world.finish()
    assert all(record.status == "ok" for record in world.records["a"].values())
    assert [world.outcomes(name)[step] for name in "ad" for step in (18, 24)] == ["ok"] * 4


def test_a_slow_answer_does_not_pass_for_a_wrong_clock():
    world, held = timed(), []
    withhold(world, "d", lambda m: isinstance(m, ClockReading) and not held.append(m))
    world.start("a", "d")
    world.run(4)
    world.inject("d", "a", *held)
    world.run(0.5)
    assert world.sites["a"].agent.clock.offsets == {}
    world.suspect = "d"
    world.inject("d", "a", held[0])
    world.run(0.2)
    assert world.drops == [("a", "d", "it sent a clock reading that was not asked for")]


def test_a_clock_set_back_holds_a_step_that_waits_for_readings():
    world = timed(inputs=True, steps=1, period=20)
    feed = world.sites["d"].feed
    world.sites["d"].feed = lambda step: feed(step) if world.now > 6 else NOT_YET
    world.at(5.5, world.set_clock, "d", -3)
    world.at(6.5, world.set_clock, "d", -3)
    world.start()
    world.finish()
    assert began(world, "d") == {0: 8}


def test_a_reading_has_until_the_next_step_is_due_however_short_the_time_out():
    world = timed(roles={"a": "meter"}, inputs=True, period=60, deadline=60, timeout=2, steps=4)
    feed = world.sites["d"].feed
    world.sites["d"].feed = lambda k: feed(k) if k != 1 and world.now >= 45 + 60 * k else NOT_YET
    for step in range(4):
        world.at(45 + 60 * step, world.set_clock, "d", 0)
    world.start()
    world.finish()
    assert world.outcomes("a") == {0: "ok", 1: "ok d", 2: "ok", 3: "ok"}


def test_live_agents_with_no_records_begin_at_their_first_readings():
    world = timed(start=-1000, roles={"a": "meter"}, inputs=True, steps=1006)
    for name, first in {"a": 1001, "b": 1001, "c": 1001, "d": 1003}.items():
        world.sites[name].live = True
        world.at(first - 1000 + (ord(name) % 4) / 10, world.first_reading, name, first)
    world.start()
    world.finish()
    assert world.outcomes("a") == {1001: "ok d", 1002: "ok d"} | whole(range(1003, 1006))
    assert world.outcomes("d") == whole(range(1003, 1006))


def test_one_neighbour_at_the_present_step_does_not_cut_catching_up_short():
    world = timed(start=-10, roles={"a": "meter"}, inputs=True, steps=12)
    world.sites["d"].live = True
    world.start()
    world.first_reading("d", 10)
    world.finish()
    assert world.outcomes("a") == dict.fromkeys(range(10), "ok d") | whole([10, 11])


def test_an_agent_with_no_results_waits_for_neighbours_that_are_catching_up():
    world = timed(start=-30, edges="ab bc ca cz bz", roles={"z": "sum"}, steps=40, deadline=2)
    world.sites["z"].memory = world.sites["z"].memory._replace(recorded=19)
    world.at(0.15, world.freeze, "a")
    world.at(4.5, world.freeze, "a", False)
    world.start()
    world.finish()
    assert [world.outcomes("z")[step] for step in range(28, 40)] == ["ok"] * 12
