"""An agent's connections: greets each neighbour, and routes its messages to the right machine."""

from collections import defaultdict
from collections.abc import Callable, Collection

from agentd.crypto.engine import Engine
from agentd.crypto.shares import KEY_BYTES
from agentd.protocol.connections.file_entries import differing_terms
from agentd.protocol.connections.lines import Lines
from agentd.protocol.connections.membership import Membership
from agentd.protocol.connections.peers import Peers
from agentd.protocol.connections.pieces import Pieces
from agentd.protocol.effects import NO_SUBJECT, Asked, Finished
from agentd.protocol.exchange import Exchange
from agentd.protocol.messages import (
    WIRE_VERSION,
    Accept,
    ClockReading,
    ClockRequest,
    Deal,
    Dealt,
    Define,
    DefineOpen,
    DefineTotal,
    Done,
    Hello,
    Introductions,
    Message,
    Offer,
    PairingKey,
    PeerError,
    Piece,
    Ready,
    Refusal,
    RelayRequest,
    Renew,
    Renewed,
    Reply,
    Request,
    SealedKey,
    View,
    decode,
)
from agentd.protocol.party import Party
from agentd.protocol.service import Service
from agentd.protocol.settings import Settings
from agentd.protocol.timing.clock import Clock
from agentd.query.consent.checks import OneRoster
from agentd.query.network import Values
from agentd.query.program import Program


class Links:
    def __init__(
        self,
        party: Party,
        engine: Engine,
        program: Program,
        offered: Callable[[int, int], Values | None],
        clock: Clock | None,
    ) -> None:
        neighbors = party.network.members[party.name].neighbors
        self.peers = Peers(neighbors)
        self.membership = Membership(party, program)
        # Why each neighbour's last greeting was refused, until one is accepted.
        self.refused: dict[str, str] = {}
        self._lines = Lines(engine.asker()) if _has_formula(program) else None
        self.exchange = Exchange(party, self._lines) if program.queries else None
        self._party = party
        self._engine = engine
        self._asks = _asking_phases(program)
        self._offered = offered
        self._clock = clock
        self._greetings: dict[str, Hello] = {}  # ours, until the peer's arrives
        self._services: dict[str, Service] = {}
        self._pieces = Pieces(party)
        self._wires: dict[str, int] = {}
        self._rosters: dict[str, dict[int, OneRoster]] = defaultdict(dict)
        self._answered: dict[str, dict[int, int]] = defaultdict(dict)

    def open(self, peer: str, wire: int, *, running: bool) -> None:
        self._wires[peer] = wire
        lines, random = self._lines, self._party.resources.random
        self._greetings[peer] = hello = Hello(
            wire=wire,
            fingerprint=self._party.settings.fingerprint,
            running=running,
            asks=self._asks,
            engine=None if lines is None else lines.open(peer),
            key_as_querier=random.randbytes(KEY_BYTES),
            key_as_neighbor=random.randbytes(KEY_BYTES),
            terms=None if wire == 1 else dict(self._party.settings.terms),
        )
        self._party.outbox.send(peer, hello)
        self._send_view(peer)

    def can_take(self, program: Program) -> bool:
        """Whether the greetings that were sent still serve."""
        needs_key = _has_formula(program) and self._lines is None
        return not needs_key and bool(program.queries) == (self.exchange is not None)

    def take(self, program: Program, settings: Settings, since: int) -> list[tuple[str, str]]:
        """Returns the peers whose connections cannot last, and why. The agent drops them."""
        before, party = self._party.settings, self._party
        party.take(program.network, settings, since)
        self._asks, asked_before = _asking_phases(program), self._asks
        self.peers.take(program.neighbors)
        self.membership.take(program)
        self.refused.clear()
        file_changed = settings.fingerprint != before.fingerprint
        if self.exchange:
            self.exchange.define_anew()
            if file_changed:
                self.exchange.keys.file_changed()
        ended = []
        for peer, wire in self._wires.items():
            if peer not in program.neighbors:
                ended.append((peer, "it is no longer a neighbour"))
            elif settings.certificates[peer] != before.certificates[peer]:
                ended.append((peer, "its certificate has changed"))
            elif wire == 1 and (file_changed or self._asks != asked_before):
                ended.append((peer, "it runs release 0.1, which cannot follow a change of files"))
            else:
                self._send_view(peer)
        return ended

    def left_out(self, present: Collection[str], step: int) -> dict[str, str]:
        """Those of `present` whose files keep them off this agent's rosters, with the causes."""
        if self.exchange is None:
            return {}
        cause = "its network file is another, and a neighbour on release 0.1 needs one file for all"
        unable = {name: cause for name in self.exchange.keys.unable if name in present}
        return unable | self.membership.left_out(set(present) - unable.keys(), step)

    def close(self, peer: str) -> bool:
        """Says whether the exchange under way has lost a neighbour that it needs."""
        self._greetings.pop(peer, None)
        self._services.pop(peer, None)
        self._wires.pop(peer, None)
        self._pieces.close(peer)
        if self._lines:
            self._lines.close(peer)
        self.membership.disconnect(peer)
        self.peers.remove(peer)
        if self._clock:
            self._clock.disconnect(peer)
        return self.exchange is not None and self.exchange.disconnect(peer)

    def decode(self, peer: str, data: bytes) -> Message:
        return decode(data, self._wires.get(peer, WIRE_VERSION))

    def receive(self, peer: str, message: Message, now: float, step: int) -> None:
        """Raises PeerError for a message that is early, repeated or late."""
        if peer in self._greetings and isinstance(message, Hello):
            return self._greet(peer, self._greetings.pop(peer), message, step)
        if peer not in self.peers.connected:
            raise PeerError("it did not begin with a greeting")
        state, service = self.peers.connected[peer], self._services.get(peer)
        match message:
            # Only a neighbour that has announced a step is asked, so its line is set up by then.
            case Ready() if not (self._lines and self._lines.awaits(peer)):
                state.hear(message)
            case Request() | Deal() if service and message.step <= state.told[0]:
                service.serve(message, self._offered)
            case Reply() | Dealt() | Refusal() if self.exchange:
                self.exchange.receive(peer, message)
            case Accept() if self._lines and self._lines.awaits(peer):
                self._lines.set_up(peer, message)
            case Piece():
                if whole := self._pieces.join(peer, message):
                    self.receive(peer, whole, now, step)
            case Done() if not state.done:
                state.finish()
                self._party.outbox.add(Finished(peer, state.step))
            case ClockRequest() | ClockReading() if self._clock:
                self._clock.receive(peer, message, now)
            case View() if self._wires[peer] > 1 and (service or not message.asks):
                state.asks = message.asks
                self.membership.hear(peer, message)
                if self.exchange:
                    self.exchange.keys.note_fingerprint(peer, message.fingerprint)
            case PairingKey() | Renewed() if self.exchange:
                self.exchange.keys.receive(peer, message)
            case Offer() | SealedKey() if self.exchange and message.sender == peer:
                self.exchange.keys.receive(peer, message)
            case Offer() | SealedKey() if service and message.sender != self._party.name:
                service.keys.receive(message)
            case Introductions() | Renew() | RelayRequest() if service:
                service.keys.receive(message)
            case Define() | DefineTotal() | DefineOpen() if service and message.phase in state.asks:
                service.define(message, max(state.told[0], 0))
            case _:
                raise PeerError(f"it sent a message out of turn ({message.kind})")

    def prepare(self) -> bool:
        for service in self._services.values():
            if service.prepare():
                return True
        return self.exchange is not None and self.exchange.prepare()

    def _send_view(self, peer: str) -> None:
        if self._wires[peer] > 1:
            self._party.outbox.send(peer, self.membership.view_for(peer, self._asks))

    def _disagreement(self, ours: Hello, theirs: Hello) -> str | None:
        if theirs.wire > 1:
            terms = differing_terms(ours.terms or {}, theirs.terms or {})
            return terms and f"its network file differs in a setting: {terms}. Make them agree"
        if self._party.network.has_allow:
            return (
                "it speaks version 1 of the wire protocol, which knows no allow table. "
                "Upgrade agentd at that site"
            )
        if theirs.fingerprint != ours.fingerprint:
            return (
                f"its network file differs from this agent's (fingerprint "
                f"{theirs.fingerprint.hex()[:8]}, here {ours.fingerprint.hex()[:8]}). "
                "Give both sites the same network.toml"
            )
        return None

    def _greet(self, peer: str, ours: Hello, theirs: Hello, step: int) -> None:
        self.refused.pop(peer, None)
        if problem := self._disagreement(ours, theirs):
            self.refused[peer] = problem
            self._party.outbox.add(Asked(peer, NO_SUBJECT, step, problem))
            raise PeerError(problem)
        if theirs.asks:
            self._services[peer] = Service(
                self._party,
                self._engine,
                peer,
                ours,
                theirs,
                self._rosters[peer],
                self._answered[peer],
            )
        if self.exchange:
            self.exchange.connect(peer, ours, theirs)
        if self._clock:
            self._clock.connect(peer)
        if theirs.wire > 1:
            self.membership.connect(peer)
        self.peers.add(peer, theirs)


def _asking_phases(program: Program) -> tuple[int, ...]:
    return tuple(index for index, phase in enumerate(program.phases) if phase.queries)


def _has_formula(program: Program) -> bool:
    return any(query.full_plan.roster for query in program.queries)
