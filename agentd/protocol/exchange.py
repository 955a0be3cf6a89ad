"""Takes all the queries of one phase through their rounds together, with one set of neighbours.

| Round | Asks                          | If a member is lost, or too late      |
|-------|-------------------------------|---------------------------------------|
| deal  | everyone, with direct shares  | try again with the survivors          |
| first | all but D, if T > 0           | try again with the survivors          |
| final | D, or everyone if T = 0       | skip the step, if its reply is missing |
"""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from enum import Enum, auto
from typing import NamedTuple

from agentd.crypto.engine import Asker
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
from agentd.protocol.querier import Attempt, Definition
from agentd.protocol.relay import Hub, Keyring
from agentd.query.errors import UnanswerableError
from agentd.query.network import Value
from agentd.query.question import Question
from agentd.query.step import answering

_REFUSALS: dict[Reason, str] = {
    "floor": "the roster is smaller than its privacy floor (min_neighbors)",
    "answered": "it has answered for this step already",
    "gone": "it does not hold its values for this step",
    "keys": "its keys or shares with the rest of the roster do not match",
    "values": "it lacks a value that the query reads. Compare its agent.toml with network.toml",
}


class Round(Enum):
    NONE = auto()
    DEAL = auto()
    FIRST = auto()
    FINAL = auto()


_MESSAGES: dict[Round, Callable[[Attempt], Mapping[str, Deal | Request]]] = {
    Round.DEAL: Attempt.deal_round,
    Round.FIRST: Attempt.first_round,
    Round.FINAL: Attempt.final_round,
}


class _Owed(NamedTuple):
    label: tuple[int, int, int]
    is_deal: bool


class Exchange:
    def __init__(self, party: Party, asker: Asker) -> None:
        self.hub = Hub(party)
        self._party = party
        self._asker = asker
        self._keyring = Keyring()
        # A new connection's keys wait for the next attempt: the one under way may hold a final
        # reply from the old connection, which only the old keys can unmask.
        self._new_keys: dict[str, tuple[bytes, bytes]] = {}
        self._definitions: dict[int, Definition] = {}
        # Responses come in the order asked, also those to attempts that were given up.
        self._owed: dict[str, deque[_Owed]] = {}
        self._attempts: dict[tuple[int, int, int], Attempt] = {}
        self._awaited: set[tuple[str, int]] = set()
        self._round = Round.NONE
        self._step = 0
        self._failure: str | None = None

    @property
    def under_way(self) -> bool:
        return self._round is not Round.NONE

    @property
    def waiting_for(self) -> list[str]:
        return sorted({peer for peer, _ in self._awaited})

    def connect(self, peer: str, ours: Hello, theirs: Hello) -> None:
        self._new_keys[peer] = (ours.key_as_querier, theirs.key_as_neighbor)
        self._owed[peer] = deque()

    def disconnect(self, peer: str) -> bool:
        """Says whether the exchange under way has lost a neighbour that it needs."""
        self.hub.forget(peer)
        self._owed.pop(peer, None)
        for definition in self._definitions.values():
            definition.told.discard(peer)
        return self.go_without(peer, "was lost")

    def owes(self, peer: str) -> bool:
        """Whether a response from `peer`, or its offer of a key, has yet to come."""
        return bool(self._owed[peer] or self.hub.owing([peer]))

    def go_without(self, peer: str, fault: str) -> bool:
        """Says whether the exchange under way needed `peer`."""
        if self._round is Round.FINAL:
            if peer not in self.waiting_for:
                return False
            self._failure = f"neighbour {peer} {fault} after the final replies were asked for"
            return True
        # Even one that has replied: were it to reconnect, D would mask with its new keys.
        if any(peer in attempt.question.plan.roster for attempt in self._attempts.values()):
            self._close()
            return True
        return False

    def begin(self, questions: Sequence[Question], step: int, phase: int, attempt: int) -> None:
        self._step = step
        for peer, keys in self._new_keys.items():
            self._keyring.set_pair(peer, *keys)
        self._new_keys.clear()
        for question in questions:
            number, plan = question.query.number, question.plan
            if number not in self._definitions or not self._definitions[number].fits(question):
                self._definitions[number] = Definition(
                    self._party, self._asker, question, phase, self._keyring
                )
            digest = self.hub.digest(plan.roster)
            self._attempts[number, step, attempt] = Attempt(
                self._party, self._asker, question, self._definitions[number], step, attempt, digest
            )

    def receive(self, peer: str, response: Response) -> None:
        owed = self._owed[peer].popleft() if self._owed[peer] else None
        if owed is None or owed.label != response.label:
            raise PeerError("it sent a reply that was not asked for")
        if not isinstance(response, Refusal) and isinstance(response, Dealt) != owed.is_deal:
            raise PeerError("it sent a reply of the wrong kind")
        attempt = self._attempts.get(response.label)
        if attempt is None:
            return
        if isinstance(response, Refusal):
            name = attempt.question.query.name
            self._failure = f"query {name}: neighbour {peer} refused: {_REFUSALS[response.reason]}"
        else:
            attempt.accept(peer, response)
            self._awaited.remove((peer, response.query))

    def advance(self) -> list[tuple[Question, Value]] | None:
        """The results, once there are any. Raises UnanswerableError if there will be none."""
        try:
            if self._failure is not None:
                raise UnanswerableError(self._failure)
            while not self._awaited:
                if self._round is Round.FINAL:
                    return self._results()
                self._next_round()
        except UnanswerableError:
            self._close()
            raise
        return None

    def prepare(self) -> bool:
        definitions = self._definitions.values()
        return self._asker.prepare(end for each in definitions for end in each.ends.values())

    def _next_round(self) -> None:
        self._round = Round(self._round.value + 1)
        if self._round is Round.FINAL:
            self._party.outbox.spend(self._step)
        for attempt in self._attempts.values():
            with answering(attempt.question.query):
                # D hears of the query with the others, so that it has time to prepare.
                for peer in attempt.question.plan.roster:
                    if peer not in attempt.definition.told:
                        self._party.outbox.send(peer, attempt.define(peer))
                        attempt.definition.told.add(peer)
                for peer, message in _MESSAGES[self._round](attempt).items():
                    self._ask(peer, message)

    def _ask(self, peer: str, message: Deal | Request) -> None:
        self._owed[peer].append(_Owed(message.label, isinstance(message, Deal)))
        self._awaited.add((peer, message.query))
        self._party.outbox.send(peer, message)

    def _results(self) -> list[tuple[Question, Value]]:
        results = []
        for attempt in self._attempts.values():
            with answering(attempt.question.query):
                results.append((attempt.question, attempt.result()))
        self._close()
        return results

    def _close(self) -> None:
        self._attempts.clear()
        self._awaited.clear()
        self._round = Round.NONE
        self._failure = None
