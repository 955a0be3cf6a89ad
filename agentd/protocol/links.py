"""An agent's connections: greets each neighbour, and routes its messages to the right machine."""

from collections.abc import Callable

from agentd.crypto.engine import Engine
from agentd.crypto.shares import KEY_BYTES
from agentd.protocol.clock import Clock
from agentd.protocol.exchange import Exchange
from agentd.protocol.messages import (
    WIRE_VERSION,
    ClockReading,
    ClockRequest,
    Deal,
    Dealt,
    Define,
    DefineOpen,
    DefineTotal,
    Done,
    Hello,
    Message,
    Offer,
    PeerError,
    Ready,
    Refusal,
    Renew,
    Renewed,
    Reply,
    Request,
    SealedKey,
    decode,
)
from agentd.protocol.party import Party
from agentd.protocol.peers import Peers
from agentd.protocol.service import Service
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
        asks = [index for index, phase in enumerate(program.phases) if phase.queries]
        has_formula = any(query.full_plan.roster for query in program.queries)
        self._asker = engine.asker() if has_formula else None
        self.exchange = Exchange(party, self._asker) if asks else None
        self._party = party
        self._engine = engine
        self._asks = tuple(asks)
        self._offered = offered
        self._clock = clock
        self._greetings: dict[str, Hello] = {}  # ours, until the peer's arrives
        self._services: dict[str, Service] = {}
        self._wires: dict[str, int] = {}
        self._rosters: dict[str, dict[int, OneRoster]] = {name: {} for name in neighbors}
        self._answered: dict[str, dict[int, int]] = {name: {} for name in neighbors}

    def open(self, peer: str, wire: int, *, running: bool) -> None:
        self._wires[peer] = wire
        asker, random = self._asker, self._party.resources.random
        self._greetings[peer] = hello = Hello(
            wire=wire,
            fingerprint=self._party.settings.fingerprint,
            running=running,
            asks=self._asks,
            engine=None if asker is None else asker.introduction,
            key_as_querier=random.randbytes(KEY_BYTES),
            key_as_neighbor=random.randbytes(KEY_BYTES),
        )
        self._party.outbox.send(peer, hello)

    def close(self, peer: str) -> bool:
        """Says whether the exchange under way has lost a neighbour that it needs."""
        self._greetings.pop(peer, None)
        self._services.pop(peer, None)
        self.peers.remove(peer)
        if self._clock:
            self._clock.disconnect(peer)
        return self.exchange is not None and self.exchange.disconnect(peer)

    def decode(self, peer: str, data: bytes) -> Message:
        return decode(data, self._wires.get(peer, WIRE_VERSION))

    def receive(self, peer: str, message: Message, now: float) -> None:
        """Raises PeerError for a message that is early, repeated or late."""
        if peer in self._greetings and isinstance(message, Hello):
            return self._greet(peer, self._greetings.pop(peer), message)
        if peer not in self.peers.connected:
            raise PeerError("it did not begin with a greeting")
        state, service = self.peers.connected[peer], self._services.get(peer)
        match message:
            case Ready():
                state.hear(message)
            case Done() if not state.done:
                state.done = True
            case ClockRequest() | ClockReading() if self._clock:
                self._clock.receive(peer, message, now)
            case Offer() | SealedKey() if self.exchange and message.sender == peer:
                self.exchange.receive_key(peer, message)
            case Renewed() if self.exchange:
                self.exchange.receive_key(peer, message)
            case Renew() if service:
                service.renew(message)
            case Offer() | SealedKey() if service and message.sender != self._party.name:
                service.spoke.receive(message)
            case Define() | DefineTotal() | DefineOpen() if service and message.phase in state.asks:
                service.define(message, max(state.told[0], 0))
            case Deal() | Request() if service and message.step <= state.told[0]:
                service.serve(message, self._offered)
            case Dealt() | Reply() | Refusal() if self.exchange:
                self.exchange.receive(peer, message)
            case _:
                raise PeerError(f"it sent a message out of turn ({message.kind})")

    def prepare(self) -> bool:
        machines = [*self._services.values(), self.exchange]
        return any(machine.prepare() for machine in machines if machine)

    def _greet(self, peer: str, ours: Hello, theirs: Hello) -> None:
        if self._party.network.has_allow and theirs.wire == 1:
            raise PeerError(
                "it speaks version 1 of the wire protocol, which knows no allow table. "
                "Upgrade agentd at that site"
            )
        if theirs.fingerprint != ours.fingerprint:
            raise PeerError(
                f"its network file differs from this agent's (fingerprint "
                f"{theirs.fingerprint.hex()[:8]}, here {ours.fingerprint.hex()[:8]}). "
                "Give both sites the same network.toml"
            )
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
        self.peers.add(peer, theirs)
