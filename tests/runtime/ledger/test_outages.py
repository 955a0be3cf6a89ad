"""What the ledgers of real agents make of outages, on a virtual clock."""

from contextlib import ExitStack, closing

import pytest

from agentd.protocol.effects import Note, Write
from agentd.runtime.ledger.entries import read_ledger
from agentd.runtime.ledger.ledger import Ledger
from tests.faults.roles import Cast
from tests.faults.world import World

OWNERS = "bcd"
STEPS = 8


@pytest.fixture
def world(tmp_path):
    """Agent a asks the others for a total, once a second."""
    cast = Cast("ab ac ad", {"a": "total"}, allow={})
    world = World(cast, steps=STEPS, period=1, timeout=0.3)
    with ExitStack() as stack:
        for name in OWNERS:
            (tmp_path / name).mkdir()
            note = stack.enter_context(closing(Ledger(tmp_path / name))).note
            world.after(name, lambda each, note=note: isinstance(each, Note) and note(each), None)
        world.asked = lambda name: read_ledger(tmp_path / name).to_json()["asked"]
        world.start()
        yield world


def after_step(world, step, action):
    world.after("a", lambda each: isinstance(each, Write) and each.record.step == step, action)


def events(world, kind):
    counts = {n: sum(e.get(kind, {}).get("count", 0) for e in world.asked(n)) for n in OWNERS}
    return {name: count for name, count in counts.items() if count}


def test_a_run_with_no_outage_is_one_plain_entry(world):
    world.finish()
    entry = {"querier": "a", "as": "total", "values": ["x"], "features": ["x"]}
    entry |= {"roster": [*OWNERS], "first_step": 0, "last_step": STEPS - 1}
    assert world.asked("b") == [entry | {"answered": STEPS, "refused": 0}]


@pytest.mark.parametrize("last_whole", [2, STEPS - 2], ids=["midway", "at the last step"])
def test_a_querier_that_drops_the_link_shows_at_every_owner(world, last_whole):
    after_step(world, last_whole, lambda _: world.cut(("a", "d")))
    after_step(world, last_whole + 1, lambda _: world.heal())
    world.finish()
    missed = [step for step, record in world.records["a"].items() if record.absent]
    assert missed[0] == last_whole + 1
    left_out = {"count": len(missed), "first_step": missed[0], "last_step": missed[-1]}
    assert [entry.get("left_out") for entry in world.asked("d")] == [left_out]
    assert events(world, "roster_changes") == dict.fromkeys("bc", 1 + (missed[-1] < STEPS - 1))


def test_an_owner_that_sits_a_step_out_was_not_left_out(world):
    feed = world.sites["d"].feed
    world.sites["d"].feed = lambda step: "the meter is off" if step == 3 else feed(step)
    world.finish()
    assert events(world, "left_out") == {}
    assert events(world, "roster_changes") == {"b": 2, "c": 2}


def test_a_querier_that_has_finished_leaves_nobody_out(world):
    feed = world.sites["a"].feed
    world.sites["a"].feed = lambda step: feed(step) if step < 3 else None
    world.finish()
    assert [len(world.records[name]) for name in "ab"] == [3, STEPS]
    assert events(world, "left_out") == {}
