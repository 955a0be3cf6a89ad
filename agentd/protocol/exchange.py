"""Takes all the queries of one phase through their rounds together, with one set of neighbours.

| Round | Asks                          | If a member is lost, or too late      |
|-------|-------------------------------|---------------------------------------|
| deal  | everyone, with direct shares  | try again with the survivors          |
| first | all but D, if T > 0           | try again with the survivors          |
| final | D, or everyone if T = 0 or for a total | skip the step, if its reply is missing |

The rounds run for up to three batches: open values; then totals, and the formulas that read none;
then the formulas that do. Once a final reply has been asked for, nothing is tried again.
"""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from enum import Enum, auto
from itertools import pairwise
from typing import NamedTuple

from agentd.protocol.agenda import Agenda
from agentd.protocol.connections import pieces
from agentd.protocol.connections.lines import Lines
from agentd.protocol.errand import Errand, Label
from agentd.protocol.masking.pair_keys import QuerierKeys
from agentd.protocol.messages import (
    Deal,
    Dealt,
    Hello,
    PeerError,
    Reason,
    Refusal,
    Request,
    Response,
)
from agentd.protocol.party import Party
from agentd.query.errors import SpoiledError, UnanswerableError
from agentd.query.network import Value
from agentd.query.question import Question
from agentd.query.step import answering

_REFUSALS: dict[Reason, str] = {
    "floor": "the roster is smaller than its privacy floor (min_neighbors)",
    "answered": "it has answered for this step already",
    "gone": "it does not hold its values for this step",
    "keys": "its keys or shares with the rest of the roster do not match",
    "values": "it lacks a value that the query reads. Compare its agent.toml with network.toml",
    "rule": "its allow rules do not permit the request. Compare its network.toml with this one",
    "roster": "it has given a total over another roster in this step",
    "distinguished": "it does not accept this distinguished neighbour",
}


class Round(Enum):
    NONE = auto()
    DEAL = auto()
    FIRST = auto()
    FINAL = auto()


_NEXT_ROUND = dict(pairwise(Round))
_MESSAGES: dict[Round, Callable[[Errand], Mapping[str, Deal | Request]]] = {
    Round.DEAL: lambda errand: errand.deal_round(),
    Round.FIRST: lambda errand: errand.first_round(),
    Round.FINAL: lambda errand: errand.final_round(),
}


class _Owed(NamedTuple):
    label: Label
    is_deal: bool


class _Link:
    """What a querier keeps of one connection."""

    def __init__(self) -> None:
        # Responses come in the order asked, also those to attempts that were given up.
        self.owed: deque[_Owed] = deque()
        self.told: dict[int, object] = {}  # the last definition sent, by query


class Exchange:
    """`lines` is None if no query has a formula part."""

    def __init__(self, party: Party, lines: Lines | None) -> None:
        self.keys = QuerierKeys(party)
        self._party = party
        self._links: dict[str, _Link] = {}
        self._agenda = Agenda(party, lines, self.keys)
        self._errands: Sequence[Errand] = ()
        self._awaited: dict[tuple[str, Label], Errand] = {}
        self._round = Round.NONE
        self._is_committed = False
        self._failure: str | None = None

    @property
    def under_way(self) -> bool:
        return self._round is not Round.NONE

    @property
    def waiting_for(self) -> list[str]:
        return sorted({peer for peer, _ in self._awaited})

    def connect(self, peer: str, ours: Hello, theirs: Hello) -> None:
        self.keys.connect(peer, ours, theirs)
        self._links[peer] = _Link()

    def disconnect(self, peer: str) -> bool:
        """Says whether the exchange under way has lost a neighbour that it needs."""
        self.keys.disconnect(peer)
        self._links.pop(peer, None)
        return self.go_without(peer, "was lost")

    def owes(self, peer: str) -> bool:
        """Whether a response from `peer`, or its offer of a key, has yet to come."""
        return bool(self._links[peer].owed or self.keys.owing([peer]))

    def go_without(self, peer: str, fault: str) -> bool:
        """Says whether the exchange under way needed `peer`."""
        if self._round is Round.FINAL:
            is_needed = peer in self.waiting_for
        else:
            # Even one that has replied: were it to reconnect, D would mask with its new keys.
            is_needed = any(peer in errand.roster for errand in self._errands)
        if not (is_needed or (self.under_way and self._agenda.needs_later(peer))):
            return False
        if self._is_committed:
            self._failure = f"neighbour {peer} {fault} after the final replies were asked for"
        else:
            self._close()
        return True

    def begin(self, questions: Sequence[Question], step: int, phase: int, attempt: int) -> None:
        self._agenda.begin(questions, step, phase, attempt)

    def define_anew(self) -> None:
        """After a reload, a query under the same number may have other coefficients."""
        self._agenda.forget_definitions()

    def receive(self, peer: str, response: Response) -> None:
        queue, label = self._links[peer].owed, response.label
        owed = queue.popleft() if queue else None
        if owed is None or owed.label != label:
            raise PeerError("it sent a reply that was not asked for")
        if not isinstance(response, Refusal) and isinstance(response, Dealt) != owed.is_deal:
            raise PeerError("it sent a reply of the wrong kind")
        errand = self._awaited.get((peer, label))
        if errand is None:
            return
        if isinstance(response, Refusal):
            why = _REFUSALS[response.reason]
            self._failure = f"query {errand.query.name}: neighbour {peer} refused: {why}"
        else:
            errand.accept(peer, response)
            del self._awaited[peer, label]

    def advance(self) -> list[tuple[Question, Value]] | None:
        """The results, once there are any. Raises UnanswerableError if there will be none."""
        try:
            if self._failure is not None:
                raise UnanswerableError(self._failure)
            while not self._awaited:
                if self._round in (Round.NONE, Round.FINAL) and not self._next_batch():
                    results = self._agenda.results()
                    self._close()
                    return results
                self._next_round()
        except UnanswerableError:
            self._close()
            raise
        return None

    def prepare(self) -> bool:
        return self._agenda.prepare()

    def _next_batch(self) -> bool:
        for errand in self._errands:
            with answering(errand.query):
                try:
                    errand.conclude()
                except SpoiledError:
                    self.keys.renew(errand.roster)
                    raise
        self._errands, self._round = self._agenda.next_batch(), Round.NONE
        return bool(self._errands)

    def _next_round(self) -> None:
        self._round = _NEXT_ROUND[self._round]
        if self._round is Round.DEAL and self._party.settings.shares != "direct":
            return
        for errand in self._errands:
            with answering(errand.query):
                # D hears of the query with the others, so that it has time to prepare.
                for peer in errand.roster:
                    told = self._links[peer].told
                    if told.get(errand.label[0]) != errand.definition:
                        pieces.send(self._party, peer, errand.define(peer))
                        told[errand.label[0]] = errand.definition
                if messages := _MESSAGES[self._round](errand):
                    self._ask(messages, errand)

    def _ask(self, messages: Mapping[str, Deal | Request], errand: Errand) -> None:
        if self._round is Round.FINAL:
            self._is_committed = True
            self._party.outbox.spend(errand.label[1])
        owed = _Owed(errand.label, self._round is Round.DEAL)
        for peer, message in messages.items():
            self._links[peer].owed.append(owed)
            self._awaited[peer, errand.label] = errand
            pieces.send(self._party, peer, message)

    def _close(self) -> None:
        self._errands = ()
        self._awaited.clear()
        self._round = Round.NONE
        self._is_committed = False
        self._failure = None
