"""The state machines keep their promises under faults, and the checks notice when they do not."""

from collections import Counter
from itertools import count

import pytest

from agentd.protocol.agent import Agent
from agentd.protocol.connections.membership import Membership
from agentd.protocol.effects import Outbox
from agentd.protocol.exchange import Exchange
from agentd.protocol.masking.masks import Masking
from agentd.protocol.party import Party
from agentd.query.network import Network
from tests.faults.ledger import Violation, footprint
from tests.faults.roles import Cast, random_cast
from tests.faults.schedules import check_memory, play, recover
from tests.faults.world import World

BATCH = 100


@pytest.mark.parametrize("first", range(0, 2 * BATCH, BATCH))
def test_random_schedules(first):
    counts = Counter()
    for seed in range(first, first + BATCH):
        try:
            counts += play(seed).ledger.counts
        except Exception as error:
            error.add_note(f"Replay it with: scripts/schedules 1 {seed}")
            raise
    happened = (
        "ok with absent",
        "steps skipped",
        "retries",
        "crashes",
        "freezes",
        "half-open replaced",
    )
    assert all(counts[event] >= 10 for event in happened), counts


@pytest.mark.parametrize(
    "seed",
    [3529, 31979, 36351],
    ids=["a new key in mid-step", "a request from before a reload", "an owner that falls back"],
)
def test_a_rare_schedule(seed):
    assert play(seed).ledger.counts["steps ok"]


def test_a_seed_replays_its_schedule():
    first, other, again = play(7), play(8), play(7)

    def story(world):
        return [(*route, message.kind) for *route, message in world.sent], world.records

    assert story(first) == story(again) != story(other)


@pytest.mark.parametrize("name", ["a", "b", "c"], ids=["querier", "D", "other"])
def test_a_crash_after_each_effect_of_set_up_and_a_step(name):
    cast = Cast("ab ac ad", {"a": "two phases"}, pinned={"a": ("b", "c")})
    for position in count():
        world, effects = World(cast, position, period=1, timeout=2), count()

        def restart(_, world=world, position=position):
            world.crash(name, power_cut=position % 2)
            world.at(world.now + 0.02, world.start, name)

        world.after(name, lambda _, e=effects, p=position: next(e) == p, restart)
        world.start()
        world.run(0.9)
        if not world.ledger.counts["crashes"]:
            break
        recover(world)
    assert position >= 10


def long_run():
    """The memory of all agents early and late in a run where connections keep breaking."""
    world = World(random_cast(0), latency=0.1, period=0.5)
    world.start()
    sizes = []
    for rounds in (5, 25):
        for _ in range(rounds):
            world.reset(*world.random.choice(world.cast.edges))
            world.run(2)
        recover(world)
        check_memory(world)
        sizes.append(sum(footprint(site.agent) for site in world.sites.values()))
    return sizes


def test_memory_stays_flat_over_a_long_run():
    early, late = long_run()
    assert late <= early + 20


def test_a_planted_leak_is_caught(monkeypatch):
    monkeypatch.setattr("agentd.protocol.agent.STEPS_HELD", 10**6)
    with pytest.raises(Violation, match="memory grows"):
        long_run()


def forget_to_spend(monkeypatch):
    monkeypatch.setattr(Outbox, "spend", lambda self, step: None)


def leave_the_attempt_out_of_masks(monkeypatch):
    context = Masking.context
    monkeypatch.setattr(Masking, "context", lambda self, step, attempt: context(self, step, 0))


def ignore_the_floor(monkeypatch):
    monkeypatch.setattr(Network, "floor", lambda self, roster: 1)


def retry_after_the_final_round(monkeypatch):
    disconnect = Exchange.disconnect

    def retrying(self, peer):
        if needed := disconnect(self, peer):
            self._close()
        return needed

    monkeypatch.setattr(Exchange, "disconnect", retrying)


def answer_with_the_newest_values(monkeypatch):
    monkeypatch.setattr(Agent, "_offered", lambda self, step, phase: self._held[-1].offered(phase))


def test_it_is_noticed_if_new_files_reach_back_to_a_step_that_has_begun(monkeypatch):
    monkeypatch.setattr(Party, "at", lambda party, step: party)
    with pytest.raises(Violation):
        for seed in range(4, 5 * BATCH, 5):
            play(seed)


def test_it_is_noticed_if_a_querier_asks_members_whose_files_differ(monkeypatch):
    monkeypatch.setattr(Membership, "left_out", lambda *_: {})
    with pytest.raises(Violation):
        for seed in range(4, 5 * BATCH, 5):
            play(seed)


@pytest.mark.parametrize(
    "plant, symptom, likely_seed",
    [
        (forget_to_spend, "finally twice", 37),
        (leave_the_attempt_out_of_masks, "mask was used twice", 138),
        (ignore_the_floor, "below the floor", 0),
        (retry_after_the_final_round, "asked finally twice", 1),
        (answer_with_the_newest_values, "wrong result", 0),
    ],
)
def test_a_planted_bug_is_caught(plant, symptom, likely_seed, monkeypatch, request):
    # Compiled plans are kept with their casts, and those of a planted bug must not outlive it.
    request.addfinalizer(random_cast.cache_clear)
    plant(monkeypatch)
    with pytest.raises(Violation, match=symptom):
        for seed in (likely_seed, *range(3 * BATCH)):
            play(seed)
