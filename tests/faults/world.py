"""Real agents on a virtual clock, with links, disks and processes that fail on request.

It behaves as `agentd.runtime` does: the lower name calls and backs off; each end learns of a
connection, and of its loss, in its own time; silence closes it after `timeout`.
"""

import heapq
from collections import deque
from functools import cache
from itertools import count
from random import Random

from agentd.crypto import shares
from agentd.crypto.resources import Resources
from agentd.protocol.agent import Agent, Memory, Stage
from agentd.protocol.effects import Drop, Send, Spend, Write
from agentd.protocol.masking import masks
from agentd.protocol.messages import WIRE_VERSION
from agentd.protocol.settings import Settings
from tests.faults.ledger import Ledger, require
from tests.faults.remembered import Secrets, encode, remembering
from tests.faults.roles import KEY_BITS, reading
from tests.support.wiring import engine_for, identity, paillier_key

NOT_YET = object()  # from a feed that has no readings so far
_OPENED, _CLOSED = object(), object()
_SHARES_OF_TOTALS = (masks.TotalMasking.from_keys, masks.TotalMasking.from_lots)
_MOST_EVENTS, _MOST_TURNS = 200_000, 200


@cache
def _certificates(names):
    return {name: identity(name).certificate for name in names}


def sends(*kinds, to=None, step=None):
    """Matches an effect, for `World.after`."""
    return lambda effect: (
        isinstance(effect, Send)
        and isinstance(effect.message, kinds)
        and to in (None, effect.peer)
        and (step is None or effect.message.step == step)
    )


class Site:
    """One agent's machine. Only `memory`, its disk, outlasts a crash."""

    def __init__(self, name, state):
        self.name = name
        self.memory = Memory(state)
        self.secrets = Secrets(name)
        self.agent = None
        self.life = 0
        self.frozen = self.finished = False
        self.ends = {}  # the connections that the agent knows of, by peer
        self.effects = deque()
        self.triggers = []
        self.alarm = None
        self.epoch = 0.0  # by how much its wall clock is ahead of the world's time
        self.live = False
        self.feed = lambda step: {"u": reading(name, step)}

    @property
    def awake(self):
        return self.agent is not None and not self.frozen


class End:
    """One end of one connection."""

    def __init__(self, site, peer):
        self.site = site
        self.peer = peer
        self.far = None
        self.closed = False
        self.on_the_way = deque()
        self.arrived = 0  # how many of those would be here, if the link were whole
        self.last_arrival = 0
        self.silent_since = None


class World:
    def __init__(self, cast, seed=0, latency=0.01, old="", **settings):
        """The links of the `old` agents speak wire version 1."""
        self._old = set(old)
        self.cast = cast
        self.settings = Settings(_certificates(tuple(cast.names)), bytes(32), **settings)
        self.random = Random(f"world {seed}")
        self.latency = latency
        self.now = 0.0
        self.sites = {name: Site(name, cast.states[name]) for name in cast.names}
        self.ledger = Ledger(cast)
        self.records = self.ledger.records
        self.sent = []  # (time, sender, recipient, message)
        self.losses = []  # (time, agent, the peer that it was told it had lost)
        self.drops = []  # (agent, peer, reason)
        self.suspect = None  # the agent whose messages are tampered with
        # Gives what travels in the place of a message: messages, or bytes.
        self.tamper = lambda sender, recipient, message: [message]
        self._events, self._order = [], count()
        self._ends = []
        self._cuts = set()

    def at(self, time, action, *arguments):
        heapq.heappush(self._events, (max(time, self.now), next(self._order), action, arguments))

    def after(self, name, matches, action):
        """Calls `action(effect)` once, between the next effect that `matches` and the one after."""
        self.sites[name].triggers.append((matches, action))

    def run(self, seconds, until=lambda: False):
        """Says whether `until` came true in time."""
        end = self.now + seconds
        with self._watching_masks():
            for _ in range(_MOST_EVENTS):
                if until():
                    return True
                if not self._events or self._events[0][0] > end:
                    self.now = end
                    return False
                self.now, _, action, arguments = heapq.heappop(self._events)
                action(*arguments)
        return require(False, "the agents spin")

    def finish(self, seconds=600):
        """Runs until no process is left, and checks every record."""
        ended = self.run(seconds, until=lambda: not any(s.agent for s in self.sites.values()))
        self.ledger.check_records()
        require(ended, "some agents do not finish")

    def outcomes(self, name):
        """For each recorded step: "ok" or "skipped", and then who was absent."""
        records = self.records[name].items()
        return {step: " ".join((record.status, *record.absent)) for step, record in records}

    def start(self, *names):
        for site in (self.sites[name] for name in names or self.cast.names):
            if site.agent is None:
                self._boot(site)

    def crash(self, name, *, power_cut=False):
        """A killed process's sockets are closed for it. After a power cut there is only silence."""
        if self.sites[name].agent is not None:
            self.ledger.counts["crashes"] += 1
            self._halt(self.sites[name], quietly=power_cut)

    def freeze(self, name, frozen=True):
        site = self.sites[name]
        if site.agent is not None:
            self.ledger.counts["freezes"] += frozen
            site.frozen = frozen
            self._review()
            self.at(self.now, self._drive, site)

    def cut(self, *edges):
        self.ledger.counts["cuts"] += len(edges)
        self._cuts |= set(map(frozenset, edges))
        self._review()

    def heal(self, *edges):
        self._cuts -= set(map(frozenset, edges or self.cast.edges))
        self._review()

    def reset(self, name, peer):
        """The connection breaks, as when a router forgets it; the link itself is whole."""
        if end := self.sites[name].ends.get(peer):
            self.ledger.counts["resets"] += 1
            self._post(end, _CLOSED)

    def set_clock(self, name, ahead):
        self.sites[name].epoch = ahead
        self.at(self.now, self._drive, self.sites[name])

    def first_reading(self, name, step):
        self.sites[name].agent.begin_at(step, self.now)
        self.at(self.now, self._drive, self.sites[name])

    def inject(self, sender, recipient, message):
        self._post(self.sites[sender].ends[recipient].far, message)

    def members(self):
        """The sites that should be running."""
        return self.cast.names

    def files_of(self, site):
        return self.cast.programs[site.name], self.settings, identity(site.name)

    def may_link(self, name, peer):
        return True

    def between_turns(self, site):
        """Says whether it did anything."""
        return False

    def _boot(self, site):
        site.life += 1
        site.finished = False
        (program, settings, own), key = self.files_of(site), None
        if program.queries and program.network.engine == "paillier":
            key = paillier_key(f"{site.name}{site.life % 2}", KEY_BITS)
        resources = Resources(site.secrets)
        engine = engine_for(program.network, key, resources)
        site.agent = Agent(
            program,
            settings,
            own,
            engine,
            site.memory,
            resources,
            self.now,
            epoch=site.epoch,
            live=site.live,
        )
        for peer in self.cast.neighbors[site.name]:
            self._call_later(site, peer, 0)
        self.at(self.now, self._drive, site)

    def _halt(self, site, *, quietly):
        site.agent, site.alarm, site.frozen = None, None, False
        site.effects.clear()
        for end in self._ends:
            if end.site is site and not end.closed:
                self._close(end, quietly=quietly)
        self._review()

    def _drive(self, site):
        for turn in count():
            if not site.awake:
                return
            require(turn < _MOST_TURNS, f"{site.name} races ahead")
            agent = site.agent
            agent.set_clock(site.epoch, self.now)
            site.effects.extend(agent.outbox.drain())
            while site.effects and site.awake:
                self._carry_out(site, site.effects.popleft())
            if not site.awake:
                return
            if self.between_turns(site):
                continue
            step, deadline = agent.needs_readings, agent.deadline
            readings = NOT_YET if step is None else site.feed(step)
            if agent.stage is Stage.NOTHING:
                site.finished = True
                self._halt(site, quietly=False)
            elif readings is not NOT_YET:
                if readings == {"u": reading(site.name, step)}:
                    self.ledger.had_readings.add((site.name, step))
                agent.supply(readings, self.now)
            elif deadline is not None and deadline <= self.now:
                agent.tick(self.now)
            else:
                if deadline not in (None, site.alarm):
                    site.alarm = deadline
                    self.at(deadline, self._drive, site)
                return

    def _carry_out(self, site, effect):
        match effect:
            case Send(peer, message):
                self.sent.append((self.now, site.name, peer, message))
                self.ledger.sent(site.name, site.life, peer, message)
                for travelling in self.tamper(site.name, peer, message):
                    self._post(site.ends[peer].far, travelling)
            case Drop(peer, reason):
                excused = self.suspect in (site.name, peer)
                require(excused, f"{site.name} dropped the honest {peer}: {reason}")
                self.drops.append((site.name, peer, reason))
                self._close(site.ends[peer])
            case Spend(step):
                site.memory = site.memory._replace(spent=step)
            case Write(record):
                self.ledger.recorded(record)
                site.memory = site.memory._replace(state=record.state, recorded=record.step)
        for trigger in [trigger for trigger in site.triggers if trigger[0](effect)]:
            site.triggers.remove(trigger)
            trigger[1](effect)

    def _call_later(self, site, peer, pause):
        if site.name < peer:
            jittered = pause * self.random.uniform(0.5, 1)
            self.at(self.now + jittered, self._call, site, site.life, peer, pause)

    def _call(self, site, life, peer, pause):
        if site.agent is None or site.life != life:
            return
        are_up = site.awake and self.sites[peer].awake and self.may_link(site.name, peer)
        if not are_up or self._is_cut(site.name, peer):
            longest = min(2, self.settings.timeout / 2)
            return self._call_later(site, peer, min(max(pause * 1.5, 0.05), longest))
        ours, theirs = End(site, peer), End(self.sites[peer], site.name)
        ours.far, theirs.far = theirs, ours
        self._ends += [ours, theirs]
        # The callee cannot finish a handshake before that of the caller's earlier connection.
        theirs.last_arrival = max(end.last_arrival for end in self._twins(theirs))
        self._post(ours, _OPENED)
        self._post(theirs, _OPENED)

    def _twins(self, end):
        return [other for other in self._ends if (other.site, other.peer) == (end.site, end.peer)]

    def _post(self, end, item):
        delay = self.latency * self.random.uniform(0.1, 1)
        if self.random.random() < 0.03:
            delay *= 8
        end.last_arrival = max(end.last_arrival, self.now + delay)
        end.on_the_way.append(item)
        self.at(end.last_arrival, self._arrive, end)

    def _arrive(self, end):
        end.arrived += 1
        self._deliver(end)

    def _deliver(self, end):
        site, peer = end.site, end.peer
        while end.arrived and not end.closed and site.awake and not self._is_cut(site.name, peer):
            if site.effects:  # it was frozen between two of them
                self._drive(site)
                continue
            end.arrived -= 1
            item, site.secrets.peer = end.on_the_way.popleft(), peer
            if item is _CLOSED:
                return self._lose(end)
            if item is _OPENED:
                self._open(end)
            else:
                self.ledger.delivered(peer, site.name, item)
                site.agent.received(
                    peer, item if isinstance(item, bytes) else encode(item), self.now
                )
            self._drive(site)

    def _open(self, end):
        twins = self._twins(end)
        for older in twins[: twins.index(end)]:
            self.ledger.counts["half-open replaced"] += end.site.ends.get(end.peer) is older
            self._close(older)
        end.site.ends[end.peer] = end
        wire = 1 if self._old & {end.site.name, end.peer} else WIRE_VERSION
        end.site.agent.connected(end.peer, self.now, wire)

    def _lose(self, end):
        known = end.site.ends.get(end.peer) is end
        self._close(end)
        if known:
            self.losses.append((self.now, end.site.name, end.peer))
            end.site.agent.disconnected(end.peer, self.now)
            self._drive(end.site)

    def _close(self, end, *, quietly=False):
        end.closed = True
        self._ends = [other for other in self._ends if other is not end]
        if end.site.ends.get(end.peer) is end:
            del end.site.ends[end.peer]
        if not quietly and not self._is_cut(end.site.name, end.peer):
            self._post(end.far, _CLOSED)
        self._listen(end.far)
        self._call_later(end.site, end.peer, 0.05)

    def _review(self):
        for end in self._ends:
            self._listen(end)
            if end.arrived:
                self.at(self.now, self._deliver, end)

    def _listen(self, end):
        """Heartbeats come from any process that runs. An agent that is frozen does not listen."""
        silent = end.far.closed or end.far.site.frozen or self._is_cut(end.site.name, end.peer)
        if not silent or not end.site.awake:
            end.silent_since = None
        elif end.silent_since is None:
            end.silent_since = self.now
            wait = self.settings.timeout * self.random.uniform(0.75, 1)
            self.at(self.now + wait, self._time_out, end, self.now)

    def _time_out(self, end, since):
        if not end.closed and end.silent_since == since:
            self._lose(end)

    def _is_cut(self, a, b):
        return bool(self._cuts) and frozenset((a, b)) in self._cuts

    def _watching_masks(self):
        def combine(field, sums, pairings):
            pairings = list(pairings)
            self.ledger.masked([p.received for p in pairings], [p.given for p in pairings])
            return shares.combine(field, sums, pairings)

        def watching(method):
            def share_of_a_total(*arguments):
                if (share := method(*arguments)) is not None:
                    self.ledger.masked([(share % 2**128).to_bytes(16)], [])
                return share

            return masks.TotalMasking, method.__name__, share_of_a_total

        return remembering((masks, "combine", combine), *map(watching, _SHARES_OF_TOTALS))
