"""Serves one querier: decides which of its requests to answer, refuse or reject.

What the `allow` tables demand is in `query/consent/checks.py`. Here is what the protocol does.
"""

from collections.abc import Callable, Sequence
from typing import NoReturn

from agentd.crypto.engine import Engine, Helper, Taken
from agentd.protocol.connections import pieces
from agentd.protocol.connections.peers import STEPS_HELD
from agentd.protocol.duty import Duty
from agentd.protocol.effects import Asked, Subject
from agentd.protocol.masking.pair_keys import MemberKeys
from agentd.protocol.messages import (
    Accept,
    AnyDefine,
    Deal,
    Dealt,
    Define,
    DefineOpen,
    DefineTotal,
    Hello,
    PeerError,
    Reason,
    Refusal,
    Reply,
    Request,
    Response,
)
from agentd.protocol.neighbor import FormulaDuty
from agentd.protocol.open_values import OpenDuty
from agentd.protocol.party import Party
from agentd.protocol.settings import Settings
from agentd.protocol.totals import TotalDuty
from agentd.query.consent.checks import Objection, OneRoster
from agentd.query.consent.permissions import Permissions
from agentd.query.errors import ExpressionError
from agentd.query.limits import MAX_FRAME_BYTES
from agentd.query.network import Values, length_of
from agentd.query.sizes import most_bytes_in_a_step

_BYTES_BESIDE_A_LOT = 2048  # a name, a seal, and the rest of the message
_EXCUSES: dict[Reason, str] = {
    "answered": "this agent has answered it for this step already",
    "gone": "this agent does not hold its values for this step",
    "keys": "this agent's keys or shares with the rest of the roster do not match",
    "values": "this agent lacks a value that it reads",
}


class Service:
    """Lasts for one connection. `rosters` and `answered` outlive it.

    `rosters` has the totals given at the last steps. `answered` holds, for each of the querier's
    queries, the last step that got a final reply. A restart loses both, but their steps are spent.
    """

    def __init__(
        self,
        party: Party,
        engine: Engine,
        querier: str,
        ours: Hello,
        theirs: Hello,
        rosters: dict[int, OneRoster],
        answered: dict[int, int],
    ) -> None:
        self._party = party
        self._querier = querier
        self._rosters = rosters
        self._answered = answered
        self._opened_under = party.settings
        self._certificate = party.settings.certificates[querier]
        self._helper = _helper(party, engine, theirs)
        if self._helper and self._helper.acceptance:
            party.outbox.send(querier, Accept(parts=self._helper.acceptance))
        self.keys = MemberKeys(party, querier, ours, theirs)
        self._defines: dict[int, tuple[AnyDefine, Taken]] = {}
        # Each with the files that it was checked against, since a reload can change its answer.
        self._duties: dict[int, tuple[Duty, Settings]] = {}
        self._permissions = Permissions(party.network, querier)
        self._last_asked: dict[int, tuple[int, int, bool]] = {}
        self._drawn: dict[int, tuple[tuple[int, int, int], dict[str, bytes]]] = {}

    def define(self, define: AnyDefine, step: int) -> None:
        """`step` is the last that this agent has announced."""
        self._defines[define.query] = (define, self._take(define, define, step))
        self._duties.pop(define.query, None)
        self._drawn.pop(define.query, None)
        # After a reload, only its request says which files it goes by.
        if len(self._party.editions) == 1 and self._party.settings is self._opened_under:
            self._duty_under(self._party, define.query, step)
        else:
            self._limit_memory(define, step)

    def serve(self, asked: Deal | Request, offered: Callable[[int, int], Values | None]) -> None:
        """`offered` gives this agent's values for a step and phase, while it holds them."""
        if asked.query not in self._defines:
            raise PeerError("it asked a query that it had not defined")
        define, _ = self._defines[asked.query]
        # Masks follow from the step and attempt, so no pair of these may come twice.
        position = (asked.step, asked.attempt, isinstance(asked, Request))
        if position <= self._last_asked.get(asked.query, (-1, 0, False)):
            self._reject(define, asked.step, "it repeated a request, or sent one out of order")
        # Each new attempt has one neighbour fewer.
        if asked.attempt > max(map(self._neighbor_count, self._party.editions)):
            self._reject(
                define, asked.step, "it made more attempts at one step than it has neighbours"
            )
        self._last_asked[asked.query] = position
        fresh = self._take(asked, define, asked.step)
        query, step, attempt = asked.label
        edition, outbox = self._party.at(step), self._party.outbox
        # The files that such an old step went by are gone too, so there is nothing to judge it by.
        if (is_old := step < edition.since) or not self._neighbor_count(edition):
            stranger = "it was not this agent's neighbour at that step"
            self._note_refusal(define, step, _EXCUSES["gone"] if is_old else stranger)
            refusal = Refusal(query=query, step=step, attempt=attempt, reason="gone")
            return outbox.send(self._querier, refusal)
        duty = self._duty_under(edition, query, step)
        response: Response | Reason
        if objection := duty.objection or self._second_roster(duty, step):
            response, why = objection
        else:
            try:
                response = self._respond(asked, fresh, duty, offered(step, duty.phase))
            except PeerError as error:
                self._reject(define, step, str(error))
            why = _EXCUSES[response] if isinstance(response, str) else ""
        if isinstance(response, str):
            response = Refusal(query=query, step=step, attempt=attempt, reason=response)
        if not isinstance(response, Dealt):
            outbox.add(Asked(self._querier, duty.subject, step, why or None, duty.phase))
        pieces.send(self._party, self._querier, response)

    def prepare(self) -> bool:
        ends = (duty.end for duty, _ in self._duties.values() if isinstance(duty, FormulaDuty))
        return self._helper is not None and self._helper.prepare(ends)

    def _take(self, message: AnyDefine | Deal | Request, define: AnyDefine, step: int) -> Taken:
        """Comes before any refusal: the engine must see all that the querier has written."""
        if self._helper is None or not isinstance(message, Define | Request):
            return None
        try:
            return self._helper.take(message.coefficients)
        except ValueError as error:
            self._reject(define, step, str(error))

    def _neighbor_count(self, edition: Party) -> int:
        """The querier's, by these files; 0 if they do not have it as this agent's neighbour."""
        if edition.settings.certificates.get(self._querier) != self._certificate:
            return 0
        neighbors = edition.network.members[self._querier].neighbors
        return len(neighbors) * (self._querier in edition.network.members[edition.name].neighbors)

    def _duty_under(self, edition: Party, query: int, step: int) -> Duty:
        if query not in self._duties or self._duties[query][1] is not edition.settings:
            define, constants = self._defines[query]
            try:
                self._duties[query] = (self._duty(edition, define, constants), edition.settings)
            except PeerError as error:
                self._reject(define, step, str(error))
            except (ExpressionError, ValueError):
                self._reject(define, step, "it defined a query that cannot be computed")
            self._limit_memory(define, step)
        return self._duties[query][0]

    def _limit_memory(self, define: AnyDefine, step: int) -> None:
        """A short definition can stand for long replies, and takes memory in proportion."""
        sizes = {query: pieces.number_bytes(each) for query, (each, _) in self._defines.items()}
        for query, (duty, _) in self._duties.items():
            if isinstance(duty, FormulaDuty):
                sizes[query] = duty.sizes.message_bytes
        # Those that a reload has removed at the querier's end are still here.
        if sum(sizes.values()) > 2 * most_bytes_in_a_step(self._party.network):
            self._reject(define, step, "it defined more than the queries of one agent may ask")

    def _duty(self, party: Party, define: AnyDefine, constants: Taken) -> Duty:
        if self._permissions.network is not party.network:
            self._permissions = Permissions(party.network, self._querier)
        permissions = self._permissions
        if isinstance(define, DefineOpen):
            if len(set(define.values)) < len(define.values):
                raise PeerError("it asked for one value twice")
            return OpenDuty(party.name, permissions, define)
        roster = _roster(define)
        if party.name not in roster or list(roster) != sorted(
            set(roster) & {*permissions.neighbors}
        ):
            raise PeerError("its roster does not fit the graph in the network file")
        if not isinstance(define, Define):
            return TotalDuty(party, permissions, define, self.keys.paired)
        rightful = party.network.distinguished(self._querier, roster)
        needed = define.shape.product_count > 0
        if define.distinguished != (rightful if needed else None) or (needed and not rightful):
            raise PeerError("it chose a distinguished neighbour out of the public order")
        if self._helper is None or (party.network.has_allow and not define.spare):
            raise PeerError("it defined a formula with no key, or with wire version 1's sizes")
        keyring = self.keys.paired if define.spare else self.keys.relayed
        return FormulaDuty(party, permissions, self._helper, define, constants, keyring)

    def _reject(self, define: AnyDefine, step: int, why: str) -> NoReturn:
        self._note_refusal(define, step, why)
        raise PeerError(why) from None

    def _note_refusal(self, define: AnyDefine, step: int, why: str) -> None:
        if isinstance(define, DefineOpen):
            subject = Subject("open", (), define.values, ())
        elif isinstance(define, Define):
            subject = Subject("formula", (), define.shape.features, define.shape.roster)
        else:
            subject = Subject("total", (), (define.feature,), define.roster)
        # A roster may be made up, and must not take more room than a real one.
        subject = subject._replace(roster=subject.roster[: len(self._permissions.neighbors) + 1])
        self._party.outbox.add(Asked(self._querier, subject, step, why))

    def _second_roster(self, duty: Duty, step: int) -> Objection | None:
        given = self._rosters.get(step)
        return given.objection(duty.total) if given and duty.total else None

    def _respond(
        self, asked: Deal | Request, fresh: Taken, duty: Duty, values: Values | None
    ) -> Response | Reason:
        query, step, attempt = asked.label
        if step <= self._answered.get(query, -1):
            return "answered"
        if values is None:
            return "gone"
        edition, roster = self._party.at(step), duty.subject.roster
        if duty.masking and asked.keys != self.keys.digest(duty.masking.keyring, roster, edition):
            return "keys"
        if isinstance(asked, Deal):
            return self._deal(asked, duty)
        if not _is_declared(edition, duty, values):
            return "values"
        shares = self._shares(asked, duty)
        if duty.masking and shares is None:
            return "keys"
        try:
            parts = duty.reply(fresh, values, shares, self._party.resources.random)
        except ValueError as error:
            raise PeerError(str(error)) from None
        if parts is None:
            return "values"
        self._note_reply(duty, query, step)
        return Reply(query=query, step=step, attempt=attempt, parts=parts)

    def _note_reply(self, duty: Duty, query: int, step: int) -> None:
        self.keys.may_renew = True
        if duty.is_final:
            self._answered[query] = step
            self._party.outbox.spend(step)
        if duty.total:
            self._rosters.setdefault(step, OneRoster()).add(duty.total)
            if len(self._rosters) > STEPS_HELD:
                del self._rosters[min(self._rosters)]

    def _deal(self, deal: Deal, duty: Duty) -> Dealt:
        if self._party.settings.shares != "direct" or duty.masking is None:
            raise PeerError("it asked for direct shares, which the network does not use")
        sizes = duty.masking.stream_sizes.values()
        if sum(size + _BYTES_BESIDE_A_LOT for size in sizes) > MAX_FRAME_BYTES:
            raise PeerError(
                "its query needs more direct shares than a frame holds. It must split the query, "
                'or the network set shares = "prf"'
            )
        query, step, attempt = deal.label
        drawn = duty.masking.draw(self._party.resources.random)
        self._drawn[query] = (deal.label, drawn)
        return Dealt(
            query=query, step=step, attempt=attempt, lots=duty.masking.seal(step, attempt, drawn)
        )

    def _shares(self, request: Request, duty: Duty) -> object:
        if duty.masking is None:
            return None
        if self._party.settings.shares == "prf":
            return duty.masking.from_keys(request.step, request.attempt)
        label, drawn = self._drawn.pop(request.query, (None, {}))
        if label != request.label:
            raise PeerError("it asked for a reply before shares were dealt")
        return duty.masking.from_lots(request.step, request.attempt, drawn, request.lots)


def _is_declared(party: Party, duty: Duty, values: Values) -> bool:
    """Whether this agent has what the network file says that it has."""
    variables = party.network.members[party.name].variables
    return all(
        name in values and length_of(values[name]) == variables[name].length
        for name in duty.subject.values
    )


def _helper(party: Party, engine: Engine, theirs: Hello) -> Helper | None:
    """None for a querier that reads only totals and open values."""
    if theirs.engine is None and party.network.has_allow:
        return None
    try:
        return engine.helper(theirs.engine or ())
    except ValueError as error:
        raise PeerError(str(error)) from None


def _roster(define: Define | DefineTotal) -> Sequence[str]:
    return define.shape.roster if isinstance(define, Define) else define.roster
