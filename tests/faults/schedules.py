"""Plays seeded schedules of faults: python -m tests.faults.schedules [COUNT [FIRST_SEED]]."""

import argparse
import gc
import sys
import time
from collections import Counter
from datetime import timedelta
from random import Random

from agentd.protocol.effects import Send, Spend, Write
from agentd.protocol.messages import Deal, Reply, Request
from agentd.query.grid import EPOCH, Grid
from tests.faults.changes import ChangingWorld, check_calm_change, random_change
from tests.faults.ledger import footprint, require
from tests.faults.roles import LIMIT, random_cast
from tests.faults.world import NOT_YET, World, sends
from tests.support.transfers import cheap_set_up, forbidding_repeats

CASTS = 240
STORM_SECONDS = 2.5
RECOVERY_SECONDS = 30
_BAD_READINGS = ({}, {"u": LIMIT + 1.0}, {"u": float("nan")}, "the meter is off", NOT_YET)


def play(seed, engine="paillier"):
    """Raises Violation if a promise is broken. The same seed gives the same run."""
    schedule = play_change if seed % 5 == 4 else play_storm
    if engine == "paillier":
        return schedule(seed, engine)
    with cheap_set_up(), forbidding_repeats() as used:
        world = schedule(seed, engine)
    world.ledger.counts.update({f"{kind}s": len(each) for kind, each in used.items()})
    return world


def play_storm(seed, engine):
    random = Random(seed)
    settings = {
        "latency": random.choice((0.15, 0.25)),
        "timeout": random.choice((0.5, 1, 2)),
        "startup_timeout": random.choice((1.5, 4)),
        "period": random.choice((0, 0, 0.7, 1.5)),
        "shares": random.choice(("prf", "prf", "direct")),
        "steps": random.choice((None, None, None, None, 3)),
    }
    clocks, grid = Random(f"clocks {seed}"), None
    if clocks.random() < 0.3:
        # As the manual asks, a step fits the deadline four times. It fits its period too.
        settings |= {"latency": 0.1, "deadline": 6}
        if settings["period"]:
            settings |= {"latency": 0.06, "deadline": clocks.choice((1, 2))}
            grid = Grid(EPOCH + timedelta(seconds=0.5), timedelta(seconds=settings["period"]))
            settings["catch_up"] = clocks.random() < 0.7
        if settings["shares"] == "direct":
            settings["latency"] /= 2  # for the round in which they are dealt
    cast = random_cast(seed % CASTS, grid, engine)
    may_be_old = not cast.network.has_allow and "deadline" not in settings and seed % 3 == 0
    may_be_old &= engine == "paillier"
    world = World(cast, seed, old=cast.names[: seed % 7 % 3 + 1] * may_be_old, **settings)
    for site in world.sites.values():
        site.epoch = clocks.uniform(-0.1, 0.1)
    storm = Storm(world, random)
    storm.begin()
    for _ in range(random.randint(2, 5)):
        world.at(random.uniform(0.3, STORM_SECONDS), storm.strike)
    world.run(STORM_SECONDS + 1)
    check_memory(world)
    storm.end()
    recover(world)
    check_memory(world)
    return world


def play_change(seed, engine):
    """Every third one has no fault, and must then cost nobody else a step."""
    random = Random(seed)
    is_calm = seed % 3 == 0
    world = ChangingWorld(
        random_change(seed // 5 % CASTS, engine),
        seed,
        latency=0.01 if is_calm else 0.15,
        period=0.7 if is_calm else random.choice((0, 0.7)),
        timeout=random.choice((1, 2)),
        startup_timeout=1.5,
        shares=random.choice(("prf", "prf", "direct")),
    )
    storm = Storm(world, random)
    if is_calm:
        world.start()
    else:
        storm.begin()
        for _ in range(random.randint(1, 3)):
            world.at(random.uniform(0.3, STORM_SECONDS), storm.strike)
    for name in world.sites:
        # A site that retires does so last: until then, stopping it would be a fault.
        world.at(
            STORM_SECONDS + 0.9 if name == "r" else random.uniform(0.3, STORM_SECONDS),
            world.hand_out,
            name,
        )
    world.run(STORM_SECONDS + 1)
    storm.end()
    recover(world)
    check_memory(world)
    if is_calm:
        check_calm_change(world)
    return world


def recover(world, seconds=RECOVERY_SECONDS):
    """Everyone must finish or, in a run with no end, take a new step with nobody absent."""
    first = 1 + max(max(site.memory.recorded, site.memory.spent) for site in world.sites.values())

    members = world.members()

    def is_whole(step):
        records = [world.records[name].get(step) for name in members]
        return all(r and r.status == "ok" and set(r.absent).isdisjoint(members) for r in records)

    def has_recovered():
        if world.settings.steps is not None:
            return all(site.finished for site in world.sites.values())
        step = min(world.sites[name].memory.recorded for name in members)
        return step >= first and is_whole(step)

    recovered = world.run(seconds, until=has_recovered)
    world.ledger.check_records()
    stages = {
        n: (s.agent.stage.name, s.agent.step_number) for n, s in world.sites.items() if s.agent
    }
    require(recovered, f"no progress once the faults had stopped: {stages}")


def check_memory(world):
    for name in world.members():
        site = world.sites[name]
        # For each neighbour: some entries of its own, and keys with each of that one's neighbours.
        around = world.cast.neighbors
        allowed = 10 + sum(35 + 7 * len(around[other]) for other in around[name])
        # With direct shares, each query under way holds a lot for each pair of parties.
        if world.settings.shares == "direct":
            allowed += len(world.cast.programs[name].queries) * (len(around[name]) + 1) ** 2
        require(footprint(site.agent) <= allowed, f"{name}'s memory grows")


class Storm:
    """Brings about random faults, each of which passes after a while."""

    def __init__(self, world, random):
        self._world = world
        self._random = random
        self._over = False

    def begin(self):
        """Some start late, and some from the records of a run that the others did not finish."""
        world, random = self._world, self._random
        uneven = world.settings.steps is None and random.random() < 0.15
        for name, site in world.sites.items():
            if uneven:
                site.memory = site.memory._replace(recorded=random.choice((-1, 0, 1, 9)))
            if world.cast.inputs:
                site.feed = self._spoiled(site.feed)
            world.at(random.uniform(0, 3) if random.random() < 0.06 else 0, self._start, name)

    def strike(self):
        """A fault comes now, or right after some effect: to its agent, or to whom that asks."""
        random, name = self._random, self._random.choice(self._world.cast.names)
        fault = random.choice(
            (self._crash,) * 4 + (self._reset,) * 2 + (self._freeze, self._cut, self._partition)
        )
        moment = random.choice(
            (
                None,
                lambda effect: random.random() < 0.2,
                lambda effect: random.random() < 0.2,
                lambda effect: isinstance(effect, Spend | Write),
                sends(Request),
                sends(Reply),
            )
        )

        def befall(effect=None):
            neighbors = self._world.cast.neighbors[name]
            fault(name, effect.peer if isinstance(effect, Send) else random.choice(neighbors))

        def befall_the_asked(effect):
            fault(effect.peer, name)

        if random.random() < 0.25:
            askers = [n for n, program in self._world.cast.programs.items() if program.queries]
            name = random.choice(askers)
            self._world.after(name, sends(Request, Deal), befall_the_asked)
        elif moment is None:
            befall()
        else:
            self._world.after(name, moment, befall)

    def end(self):
        self._over = True
        self._world.heal()
        for name, site in self._world.sites.items():
            site.triggers.clear()
            self._world.freeze(name, False)
            self._start(name)

    def _start(self, name):
        if not self._world.sites[name].finished:
            self._world.start(name)

    def _later(self, action, *arguments):
        lasts = self._random.choice((0.05, 0.5, 3)) * self._random.random()
        self._world.at(self._world.now + lasts, action, *arguments)

    def _crash(self, name, peer):
        self._world.crash(name, power_cut=self._random.random() < 0.4)
        self._later(self._start, name)

    def _freeze(self, name, peer):
        self._world.freeze(name)
        self._later(self._world.freeze, name, False)

    def _reset(self, name, peer):
        self._world.reset(*self._random.sample((name, peer), 2))

    def _cut(self, name, peer):
        self._world.cut((name, peer))
        self._later(self._world.heal, (name, peer))

    def _partition(self, name, peer):
        cast = self._world.cast
        side = {name, *(other for other in cast.names if self._random.random() < 0.4)} - {peer}
        edges = [(a, b) for a, b in cast.edges if (a in side) != (b in side)]
        self._world.cut(*edges)
        self._later(self._world.heal, *edges)

    def _spoiled(self, feed):
        def spoiled(step):
            if self._over or self._random.random() > 0.1:
                return feed(step)
            return self._random.choice(_BAD_READINGS)

        return spoiled


def main():
    parser = argparse.ArgumentParser(prog="scripts/schedules", description=play.__doc__)
    parser.add_argument("count", nargs="?", type=int, default=10_000)
    parser.add_argument("first_seed", nargs="?", type=int, default=0)
    parser.add_argument("--engine", choices=("paillier", "ot"), default="paillier")
    arguments = parser.parse_args()
    gc.disable()
    started, counts = time.monotonic(), Counter(schedules=0, failed=0)
    for seed in range(arguments.first_seed, arguments.first_seed + arguments.count):
        try:
            counts.update(play(seed, arguments.engine).ledger.counts)
        except Exception as error:
            if arguments.count == 1:
                raise
            replay = f"scripts/schedules 1 {seed} --engine {arguments.engine}"
            print(f"{error!r}. Replay it with: {replay}", flush=True)
            counts["failed"] += 1
        counts["schedules"] += 1
        if counts["schedules"] % 50 == 0:
            # What is remembered lives on, and the collector need not go through it again.
            gc.collect()
            gc.freeze()
        if counts["schedules"] % 250 == 0 or counts["schedules"] == arguments.count:
            totals = ", ".join(f"{number:,} {name}" for name, number in counts.items())
            seconds = f"{time.monotonic() - started:.0f} s, {time.process_time():.0f} s of CPU"
            print(f"{totals}; {seconds}", flush=True)
    return 1 if counts["failed"] else 0


if __name__ == "__main__":
    sys.exit(main())
