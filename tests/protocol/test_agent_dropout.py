"""What a lost neighbour does to one step, on a virtual clock.

Every world checks its records against plain arithmetic when it finishes.
"""

import pytest

from agentd.protocol.messages import Define, Ready, Reply, Request
from tests.faults.roles import CLIQUE, Cast
from tests.faults.world import NOT_YET, World, sends

SUM = Cast(CLIQUE, {"a": "sum"})
PRODUCT = Cast(CLIQUE, {"a": "product"}, pinned={"a": ("b", "c")})
METERS = Cast(CLIQUE, {"a": "meter", "d": "meter"}, inputs=True)
both_shares = pytest.mark.parametrize("shares", ["prf", "direct"])


def asked(world, step):
    """Whom agent a sent a request to, and in which attempt."""
    return [
        (recipient, message.attempt)
        for _, sender, recipient, message in world.sent
        if sender == "a" and isinstance(message, Request) and message.step == step
    ]


@both_shares
def test_the_next_d_takes_over_from_one_lost_in_the_first_round(shares):
    world = World(PRODUCT, steps=3, shares=shares)
    world.after("a", sends(Request, step=1), lambda _: world.crash("b"))
    world.after("a", sends(Request, step=1), lambda _: world.freeze("d"))
    world.at(2, world.freeze, "d", False)
    world.start()
    world.finish()
    assert world.outcomes("a") == {0: "ok", 1: "ok b", 2: "ok b"}
    assert asked(world, 1) == [("c", 0), ("d", 0), ("d", 1), ("c", 1)]
    named = [m.distinguished for *_, to, m in world.sent if isinstance(m, Define) and to == "d"]
    assert named == ["b", "c"]


def test_a_step_is_skipped_when_no_pinned_d_is_there():
    world = World(Cast(CLIQUE, {"a": "product"}, pinned={"a": ("b",)}), steps=1)
    world.start("a", "c", "d")
    world.finish()
    assert "pinned" in world.records["a"][0].reason
    assert asked(world, 0) == []


@both_shares
@pytest.mark.parametrize("cast", [SUM, PRODUCT], ids=["T = 0", "T = 1"])
def test_a_neighbour_lost_after_the_final_request_means_a_skipped_step(cast, shares):
    world = World(cast, steps=3, shares=shares)
    world.after("a", sends(Request, to="b", step=1), lambda _: world.crash("b"))
    world.start()
    world.finish()
    assert world.outcomes("a") == {0: "ok", 1: "skipped b", 2: "ok b"}
    assert "after the final replies" in world.records["a"][1].reason
    assert sorted(asked(world, 1)) == [("b", 0), ("c", 0), ("d", 0)]


@both_shares
def test_a_final_reply_still_counts_when_its_sender_comes_back_with_new_keys(shares):
    world = World(SUM, steps=3, shares=shares)
    world.after("a", sends(Request, to="c", step=1), lambda _: world.freeze("c"))
    world.at(1, world.reset, "a", "b")
    world.at(3, world.freeze, "c", False)
    world.start()
    world.finish()
    assert ("a", "b") in [loss[1:] for loss in world.losses if loss[0] < 2]
    assert world.outcomes("a") == {0: "ok", 1: "ok", 2: "ok"}


@pytest.mark.parametrize(
    "cast, started", [(SUM, "ab"), (Cast(CLIQUE, {"a": "sum"}, floors={"b": 3}), "abc")]
)
def test_nobody_is_asked_below_the_floor(cast, started):
    world = World(cast, steps=1)
    world.start(*started)
    world.finish()
    assert "privacy floor" in world.records["a"][0].reason
    assert asked(world, 0) == []


def test_a_neighbour_with_a_higher_floor_of_its_own_refuses():
    world = World(SUM, steps=1, min_neighbors=3)
    world.start("a", "b", "c")
    world.finish()
    assert "refused: the roster is smaller" in world.records["a"][0].reason
    assert not any(isinstance(message, Reply) for *_, message in world.sent)


@pytest.mark.parametrize("fault", ["freeze", "power cut"])
def test_waiting_for_a_dead_neighbour_makes_nobody_drop_the_waiter(fault):
    # Only a and b are linked to z; c and d wait for them in turn.
    world = World(Cast(f"{CLIQUE} az bz", dict.fromkeys("abcd", "sum")), steps=6, timeout=10)
    world.after(
        "z",
        sends(Ready, to="b", step=2),
        lambda _: world.freeze("z") if fault == "freeze" else world.crash("z", power_cut=True),
    )
    world.start()
    world.run(7)
    # Which of the two depends on whose last request z still answered.
    assert any("z" in world.sites[name].agent.waiting_for for name in "ab")
    assert sorted(world.sites["c"].agent.waiting_for) in (["a"], ["b"], ["a", "b"])
    world.run(4)
    world.ledger.check_records()
    assert world.outcomes("c") == world.outcomes("d") == dict.fromkeys(range(6), "ok")
    assert world.outcomes("a")[5] == "ok z"


def test_a_period_longer_than_the_time_out_leaves_nobody_absent():
    world = World(PRODUCT, steps=3, period=60, timeout=1)
    world.start()
    world.finish()
    assert world.now > 120
    assert all(world.outcomes(name) == dict.fromkeys(range(3), "ok") for name in "abcd")


@pytest.mark.parametrize("bad", [{}, {"u": 9.0}, {"u": float("nan")}, "the meter is off"])
def test_an_agent_without_a_usable_reading_sits_the_step_out(bad):
    world = World(METERS, steps=3)
    feed = world.sites["d"].feed
    world.sites["d"].feed = lambda step: bad if step == 1 else feed(step)
    world.start()
    world.finish()
    assert world.outcomes("a") == {0: "ok", 1: "ok d", 2: "ok"}
    assert [record.status for record in world.records["d"].values()] == ["ok", "skipped", "ok"]


def test_a_stalled_live_feed_costs_one_time_out_and_then_sits_out():
    world = World(METERS, steps=8, timeout=10)
    feed = world.sites["d"].feed
    world.sites["d"].feed = lambda step: NOT_YET if 2 <= step < 6 else feed(step)
    world.start()
    world.finish()
    assert 10 < world.now < 12
    assert list(world.outcomes("a").values()) == ["ok"] * 2 + ["ok d"] * 4 + ["ok"] * 2
    assert world.records["d"][2].reason == "no readings came in time"


def test_the_rest_go_on_when_one_agent_runs_out_of_readings():
    world = World(METERS, steps=4)
    feed = world.sites["d"].feed
    world.sites["d"].feed = lambda step: feed(step) if step < 2 else None
    world.start()
    world.finish(seconds=2)
    assert world.outcomes("a") == {0: "ok", 1: "ok", 2: "ok d", 3: "ok d"}
    assert world.outcomes("d") == {0: "ok", 1: "ok"}
