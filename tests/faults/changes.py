"""Schedules in which the network file changes, and each site takes the new one in its own time.

Site n joins, site r retires, one site gets a new key and one an edited entry: any of these at once.
"""

from dataclasses import replace
from functools import cache
from hashlib import sha256
from itertools import combinations
from random import Random
from typing import NamedTuple

from agentd.protocol.agent import Stage
from agentd.protocol.effects import Drop, Send, Write
from agentd.protocol.messages import Reply, Request
from agentd.query.arithmetic.intervals import Interval
from agentd.query.network import Variable
from agentd.query.program import Program
from tests.faults.ledger import require
from tests.faults.roles import LIMIT, ROLES, ROLES_WITH_ALLOW, Cast
from tests.faults.world import World
from tests.support.wiring import identity

_BETWEEN_STEPS = (Stage.START, Stage.PERIOD, Stage.READINGS)
_NAMING_ROLES = ("idle", "meter", "named", "two queries")


class File(NamedTuple):
    programs: dict
    identities: dict
    fingerprint: bytes


class Change(NamedTuple):
    """`cast` has every site of either file."""

    cast: Cast
    old: File
    new: File
    concerned: frozenset  # the sites that join, retire, or have their key or entry changed


@cache
def random_change(number, engine="paillier"):
    """Four sites are all linked, so each keeps its floor while any one of them is left out."""
    random, has_allow = Random(f"change {number}"), number % 2
    kinds = random.sample(("join", "retire", "re-key", "edit"), random.choice((1, 1, 2, 3)))
    extras = ["n"] * ("join" in kinds) + ["r"] * ("retire" in kinds)
    edges = [a + b for a, b in combinations("abcd", 2)]
    edges += [name + extra for extra in extras for name in random.sample("abcd", 2)]
    choices = [r for r in (ROLES_WITH_ALLOW if has_allow else ROLES) if r not in _NAMING_ROLES]
    askers = random.sample("abcd", 2) + [name for name in extras if random.random() < 0.3]
    roles = {name: random.choice(choices) for name in askers}
    cast = Cast(" ".join(edges), roles, allow={} if has_allow else None, engine=engine)
    changed = random.choice("abcd")
    rekeyed, edited = (changed * (kind in kinds) for kind in ("re-key", "edit"))
    concerned = frozenset([*extras, *rekeyed, *edited])
    return Change(cast, _file(cast, "n", "", ""), _file(cast, "r", rekeyed, edited), concerned)


def _file(cast, without, rekeyed, edited):
    members = {
        name: replace(member, neighbors=tuple(n for n in member.neighbors if n != without))
        for name, member in cast.network.members.items()
        if name != without
    }
    if edited:
        # Other bounds mean other sizes, so a roster that mixed the two files would give noise.
        wider = Variable(Interval.between(-40 * LIMIT, LIMIT))
        members[edited] = replace(
            members[edited], variables=dict.fromkeys(members[edited].variables, wider)
        )
    network = replace(cast.network, members=members)
    return File(
        {name: Program(name, cast.programs[name].source, network) for name in members},
        {name: identity(name + " anew" * (name == rekeyed)) for name in members},
        sha256(without.encode()).digest(),
    )


class ChangingWorld(World):
    def __init__(self, change, seed, **settings):
        super().__init__(change.cast, seed, **settings)
        self.change = change
        self.on_disk = {name: change.new if name == "n" else change.old for name in self.sites}
        self._in_force = dict(self.on_disk)
        self._began_under = {}  # by site and step
        self._linked_keys = {}  # those of a querier's links, as it made each request
        self.is_open = {name: name != "n" for name in self.sites}

    def hand_out(self, name):
        """The site's operator gets the new file."""
        self.ledger.counts["new files"] += self.on_disk[name] is self.change.old
        self.on_disk[name] = self.change.new
        self.is_open[name] = name != "r"
        if name == "r":
            self.crash(name)
        elif name == "n":
            self.start(name)
        self.at(self.now, self._drive, self.sites[name])

    def members(self):
        return [name for name in self.sites if self.is_open[name]]

    def files_of(self, site):
        file = self._in_force[site.name] = self.on_disk[site.name]
        certificates = {name: each.certificate for name, each in file.identities.items()}
        settings = replace(self.settings, certificates=certificates, fingerprint=file.fingerprint)
        return file.programs[site.name], settings, file.identities[site.name]

    def may_link(self, name, peer):
        ours, theirs = self._in_force[name], self._in_force[peer]
        return all(
            each in ours.identities and ours.identities[each] is theirs.identities.get(each)
            for each in (name, peer)
        )

    def _boot(self, site):
        if self.is_open[site.name]:
            super()._boot(site)

    def between_turns(self, site):
        agent = site.agent
        if agent.stage not in _BETWEEN_STEPS:
            return False
        if self._in_force[site.name] is self.on_disk[site.name]:
            self._began_under[site.name, agent.step_number] = self._in_force[site.name]
            return False
        if self.on_disk[site.name].identities[site.name] is not agent._party.identity:
            if agent.stage is Stage.PERIOD:
                return False  # its neighbours may still ask about the step that has ended
            self._halt(site, quietly=False)
            self._boot(site)
            return True
        program, settings, own = self.files_of(site)
        require(agent.can_take(program, settings, own), f"{site.name} cannot take the new file")
        agent.take(program, settings, site.memory.state, self.now)
        return True

    def _carry_out(self, site, effect):
        file = self._in_force[site.name]
        match effect:
            case Drop(peer, _) if not self.may_link(site.name, peer) or peer not in file.programs:
                return self._close(site.ends[peer])
            case Drop(peer, _) if site.ends[peer].certificate is not file.identities[peer]:
                return self._close(site.ends[peer])
            case Write(record):
                # To the ledger, a site that this file does not have is absent.
                unknown = tuple(n for n in self.cast.neighbors[site.name] if n not in file.programs)
                by_phase = tuple(names + unknown for names in record.absent_by_phase)
                absent = record.absent + unknown
                effect = Write(replace(record, absent=absent, absent_by_phase=by_phase))
            case Send(peer, Request() as request):
                keys = {name: end.certificate for name, end in site.ends.items()}
                self._linked_keys[site.name, peer, request.label] = keys
            case Send(peer, Reply() as reply):
                self._check_one_view(site.name, peer, reply)
        return super()._carry_out(site, effect)

    def _open(self, end):
        if not self.may_link(end.site.name, end.peer):
            return self._close(end)
        end.certificate = self._in_force[end.peer].identities[end.peer]
        return super()._open(end)

    def _check_one_view(self, owner, querier, reply):
        """An owner shares a roster only with members that have the key that its own file gives."""
        file = self._began_under[owner, reply.step]
        keys = self._linked_keys[querier, owner, reply.label]
        for member in keys.keys() & self.ledger.roster_of(querier, owner, reply.query):
            is_known = file.identities.get(member) is keys[member]
            require(is_known, f"{owner} answered beside {member}, whom its file does not have")


def check_calm_change(world):
    """With no fault, a change costs the sites that it does not concern no step and no link."""
    concerned = world.change.concerned
    for name in set(world.sites) - concerned:
        records = world.records[name]
        require(list(records) == list(range(len(records))), f"{name} missed a step")
        for record in records.values():
            require(record.status == "ok", f"{name} skipped step {record.step}: {record.reason}")
            strays = set(record.absent) - concerned
            require(not strays, f"{name} went without {strays} at step {record.step}")
    lost = [ends for _, *ends in world.losses if concerned.isdisjoint(ends)]
    require(not lost, f"links were dropped that had not changed: {lost}")
