"""Serves one querier: decides which of its requests to answer, refuse or reject."""

from collections.abc import Callable

from agentd.crypto.engine import Engine
from agentd.crypto.shares import Shares
from agentd.protocol.masks import Masking
from agentd.protocol.messages import (
    Deal,
    Dealt,
    Define,
    Hello,
    PeerError,
    Reason,
    Refusal,
    Reply,
    Request,
    Response,
)
from agentd.protocol.neighbor import Duty
from agentd.protocol.party import Party
from agentd.protocol.relay import Spoke
from agentd.query.errors import ExpressionError
from agentd.query.network import Values, length_of
from agentd.query.sizes import Sizes


class Service:
    """Lasts for one connection.

    `answered` holds, for each of the querier's queries, the last step that got a final reply.
    It outlives the connection.
    """

    def __init__(
        self,
        party: Party,
        engine: Engine,
        querier: str,
        ours: Hello,
        theirs: Hello,
        answered: dict[int, int],
    ) -> None:
        self._party = party
        self._querier = querier
        self._answered = answered
        try:
            self._helper = engine.helper(theirs.engine or ())
        except ValueError as error:
            raise PeerError(str(error)) from None
        self.spoke = Spoke(party, querier)
        self.spoke.keyring.set_pair(querier, ours.key_as_neighbor, theirs.key_as_querier)
        self._duties: dict[int, tuple[Duty, Masking]] = {}
        self._last_asked: dict[int, tuple[int, int, bool]] = {}
        self._drawn: dict[int, tuple[tuple[int, int, int], dict[str, bytes]]] = {}

    def define(self, define: Define) -> None:
        party, roster = self._party, define.shape.roster
        neighbors = party.network.members[self._querier].neighbors
        if party.name not in roster or not set(roster) <= set(neighbors):
            raise PeerError("its roster does not fit the graph in the network file")
        rightful = party.network.distinguished(self._querier, roster)
        needed = define.shape.product_count > 0
        if define.distinguished != (rightful if needed else None) or (needed and not rightful):
            raise PeerError("it chose a distinguished neighbour out of the public order")
        try:
            sizes = Sizes(define.shape, define.distinguished, party.network)
            duty = Duty(party.name, sizes, self._helper, define)
        except (ExpressionError, ValueError):
            raise PeerError("it defined a query that cannot be computed") from None
        masking = Masking(
            party.name, self._querier, define.query, define.phase, sizes, self.spoke.keyring
        )
        self._duties[define.query] = (duty, masking)
        self._drawn.pop(define.query, None)

    def serve(self, asked: Deal | Request, offered: Callable[[int, int], Values | None]) -> None:
        """`offered` gives this agent's values for a step and phase, while it holds them."""
        if asked.query not in self._duties:
            raise PeerError("it asked a query that it had not defined")
        # Masks follow from the step and attempt, so no pair of these may come twice.
        position = (asked.step, asked.attempt, isinstance(asked, Request))
        if position <= self._last_asked.get(asked.query, (-1, 0, False)):
            raise PeerError("it repeated a request, or sent one out of order")
        # Each new attempt has one neighbour fewer.
        if asked.attempt > len(self._party.network.members[self._querier].neighbors):
            raise PeerError("it made more attempts at one step than it has neighbours")
        self._last_asked[asked.query] = position
        duty, masking = self._duties[asked.query]
        response = self._respond(asked, duty, masking, offered(asked.step, duty.phase))
        if isinstance(response, str):
            response = Refusal(
                query=asked.query, step=asked.step, attempt=asked.attempt, reason=response
            )
        self._party.outbox.send(self._querier, response)

    def prepare(self) -> bool:
        return self._helper.prepare(duty.end for duty, _ in self._duties.values())

    def _respond(
        self, asked: Deal | Request, duty: Duty, masking: Masking, values: Values | None
    ) -> Response | Reason:
        party, roster = self._party, duty.sizes.shape.roster
        query, step, attempt = asked.label
        if len(roster) < max(party.network.floor([party.name]), party.settings.min_neighbors):
            return "floor"
        if step <= self._answered.get(query, -1):
            return "answered"
        if values is None:
            return "gone"
        if asked.keys != self.spoke.digest(roster):
            return "keys"
        if isinstance(asked, Deal):
            return self._deal(asked, masking)
        features = duty.features(values) if self._declared(duty, values) else None
        if features is None:
            return "values"
        shares = self._shares(asked, masking)
        if shares is None:
            return "keys"
        try:
            parts = duty.reply(asked, features, shares, party.resources.random)
        except ValueError as error:
            raise PeerError(str(error)) from None
        if duty.assignment.is_final:
            self._answered[query] = step
            party.outbox.spend(step)
        return Reply(query=query, step=step, attempt=attempt, parts=parts)

    def _declared(self, duty: Duty, values: Values) -> bool:
        """Whether this agent has what the network file says that it has."""
        variables = self._party.network.members[self._party.name].variables
        return all(
            name in values and length_of(values[name]) == variables[name].length
            for name in duty.names
        )

    def _deal(self, deal: Deal, masking: Masking) -> Dealt:
        if self._party.settings.shares != "direct":
            raise PeerError("it asked for direct shares, which the network does not use")
        query, step, attempt = deal.label
        drawn = masking.draw(self._party.resources.random)
        self._drawn[query] = (deal.label, drawn)
        return Dealt(
            query=query, step=step, attempt=attempt, lots=masking.seal(step, attempt, drawn)
        )

    def _shares(self, request: Request, masking: Masking) -> Shares | None:
        if self._party.settings.shares == "prf":
            return masking.from_keys(request.step, request.attempt)
        label, drawn = self._drawn.pop(request.query, (None, {}))
        if label != request.label:
            raise PeerError("it asked for a reply before shares were dealt")
        return masking.from_lots(request.step, request.attempt, drawn, request.lots)
