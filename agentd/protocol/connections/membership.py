"""Whom a querier must leave out while its neighbours hold different network files.

Each neighbour says which entries it knows. That only spares a request that would be refused or
would yield noise: nobody takes a certificate or a rule from a peer.
"""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from math import inf
from typing import NamedTuple

from agentd.protocol.connections.file_entries import entry_digest, is_same_agent
from agentd.protocol.connections.peers import STEPS_HELD
from agentd.protocol.messages import View
from agentd.protocol.party import Party
from agentd.query.program import Program


class _Conflict(NamedTuple):
    """The file of `holder` does not have the entry of `member` as the querier's has."""

    holder: str
    member: str


class _Known(NamedTuple):
    view: View
    differing: frozenset[str]  # the querier's neighbours whose entries it has otherwise, or lacks


class Membership:
    def __init__(self, party: Party, program: Program) -> None:
        self._party = party
        self._known: dict[str, dict[int, _Known]] = {}  # for each peer on version 2, by first step
        self.take(program)

    def take(self, program: Program) -> None:
        self._agreed_from: float | None = None
        self._last_heard: _Known | None = None
        plans = [query.full_plan for query in program.queries]
        self._owners = frozenset[str]().union(*(plan.owners for plan in plans))
        self._rosters = {
            frozenset(plan.roster).union(*(total.roster for total in plan.totals)) for plan in plans
        }
        self._in_products = {name for plan in plans if plan.distinguished for name in plan.roster}
        for views in self._known.values():
            views.update({step: self._compare(known.view) for step, known in views.items()})

    def view_for(self, peer: str, asks: tuple[int, ...]) -> View:
        party, querier = self._party, self._party.network.members[peer]
        return View(
            step=party.since,
            fingerprint=party.settings.fingerprint,
            asks=asks,
            entries={name: self._digest(name) for name in querier.neighbors},
            pinned=querier.pinned,
        )

    def connect(self, peer: str) -> None:
        self._known[peer] = {}
        self._agreed_from = None

    def disconnect(self, peer: str) -> None:
        self._known.pop(peer, None)
        self._agreed_from = None

    def hear(self, peer: str, view: View) -> None:
        views = self._known[peer]
        # Neighbours mostly say the same, and a wide star need not keep it for each of them.
        if self._last_heard is None or self._last_heard.view != view:
            self._last_heard = self._compare(view)
        views[view.step] = self._last_heard
        self._agreed_from = None
        if len(views) > STEPS_HELD + 1:
            del views[min(views)]

    def strangers(self, step: int) -> set[str]:
        """Those that a roster leaves out since another member does not know their certificate."""
        if self._all_agree(step):
            return set()
        views = self._views(self._known, step)
        unknown = {
            member
            for holder, member in self._conflicts(views, self._known)
            if not is_same_agent(self._digest(member), views[holder].view.entries.get(member))
        }
        return unknown.intersection(self.left_out(self._known, step)) if unknown else unknown

    def left_out(self, present: Collection[str], step: int) -> dict[str, str]:
        """Those of `present` that cannot be asked at this step, each with the cause."""
        if self._all_agree(step):
            return {}
        views = self._views(present, step)
        causes = {
            name: cause
            for name in self._owners.intersection(present, self._known)
            if (cause := self._own_fault(name, views.get(name), present))
        }
        views = {name: known for name, known in views.items() if name not in causes}
        conflicts = list(self._conflicts(views, set(present) - causes.keys()))
        if not conflicts:
            return causes
        out = _cover(conflicts, blame_holders=False)
        # One neighbour with a file that is far out of date must not cost the querier its floor.
        if len(present) - len(causes) - len(out) < self._party.network.floor(present):
            out = min(out, _cover(conflicts, blame_holders=True), key=len)
        for name, (holder, member) in out.items():
            how = self._difference(member, views[holder])
            causes[name] = f"the network file of {holder} {how}"
        return causes

    def _all_agree(self, step: int) -> bool:
        if self._agreed_from is None:
            self._agreed_from = max(map(self._agrees_from, self._known.values()), default=0)
        return step >= self._agreed_from

    def _agrees_from(self, views: Mapping[int, _Known]) -> float:
        if not views:
            return inf
        view, differing = views[max(views)]
        pinned = self._party.network.members[self._party.name].pinned
        return inf if differing or view.pinned != pinned else view.step

    def _views(self, names: Collection[str], step: int) -> dict[str, _Known]:
        found = {}
        for name in names:
            views = self._known.get(name, {})
            if begun := [first for first in views if first <= step]:
                found[name] = views[max(begun)]
        return found

    def _own_fault(self, name: str, known: _Known | None, present: Collection[str]) -> str | None:
        if known is None:
            return "it began this step under an earlier network file"
        if name in known.differing:
            return f"its own network file {self._difference(name, known)}"
        pinned = (self._party.network.members[self._party.name].pinned, known.view.pinned)
        if name in self._in_products and pinned[0] != pinned[1]:
            ours, theirs = ([each for each in order if each in present] for order in pinned)
            if ours != theirs or not all(pinned):
                return f"its network file has another distinguished list for {self._party.name}"
        return None

    def _conflicts(
        self, views: Mapping[str, _Known], members: Collection[str]
    ) -> Iterator[_Conflict]:
        for holder, known in views.items():
            for member in sorted(known.differing):
                pair = {holder, member}
                if len(pair) > 1 and member in members and any(pair <= r for r in self._rosters):
                    yield _Conflict(holder, member)

    def _difference(self, member: str, known: _Known) -> str:
        theirs = known.view.entries.get(member)
        if theirs is None:
            return f"does not have {member} as a neighbour of {self._party.name}"
        if not is_same_agent(self._digest(member), theirs):
            return f"has another certificate for {member}"
        return f"has other bounds, lengths, allow rules or min_neighbors for {member}"

    def _compare(self, view: View) -> _Known:
        differing = (n for n in self._owners if view.entries.get(n) != self._digest(n))
        return _Known(view, frozenset(differing))

    def _digest(self, name: str) -> bytes:
        return entry_digest(self._party, name)


def _cover(conflicts: list[_Conflict], *, blame_holders: bool) -> dict[str, _Conflict]:
    """Agents without whom no conflict is left, each with one of its own. The most disputed go."""
    out = {}
    while conflicts:
        disputed = Counter(conflict.member for conflict in conflicts)
        disputing = Counter(conflict.holder for conflict in conflicts)
        weights = disputed + disputing if blame_holders else disputed
        worst = max(sorted(weights), key=lambda n: (weights[n], disputed[n], disputing[n]))
        own = [conflict for conflict in conflicts if worst in conflict]
        out[worst] = min(own, key=lambda conflict: conflict.member != worst)
        conflicts = [conflict for conflict in conflicts if worst not in conflict]
    return out
