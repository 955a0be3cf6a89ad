"""Real agents wired together in memory, with real keys and no faults."""

from collections import defaultdict, deque
from functools import cache

from agentd.crypto.engines import NamedEngine
from agentd.crypto.identity import Identity
from agentd.crypto.paillier.engine import Paillier
from agentd.crypto.paillier.keys import PrivateKey
from agentd.crypto.resources import Resources
from agentd.protocol.agent import Agent, Memory, Stage
from agentd.protocol.effects import Drop, Send, Write
from agentd.protocol.messages import WIRE_VERSION, encode
from agentd.protocol.settings import Settings
from agentd.query.arithmetic.intervals import Interval
from agentd.query.network import Member, Network, Variable, length_of
from agentd.query.program import PhaseSource, Program, Source

NETWORK_SETTINGS = {"key_bits": 1024}


@cache
def paillier_key(name, bits):
    return PrivateKey.generate(bits, Resources().random)


def engine_with(key, bits, resources):
    """Paillier with a key that is made already: tests share keys, and look inside ciphertexts."""

    class Keyed(Paillier):
        def new_key(self):
            return key

    return Keyed(bits, resources)


def engine_for(network, key, resources):
    if network.engine == "paillier":
        return engine_with(key, network.key_bits, resources)
    return NamedEngine(network.engine, network.key_bits, resources)


@cache
def identity(name):
    return Identity.generate()


def star(query, states, bounds, *, params=None, pinned=(), public=False, **network_settings):
    """Programs in which agent "1" asks `query`, as "q", of all the others.

    `states` maps each agent to its values, and `bounds` each value's name to (low, high).
    """
    others = tuple(name for name in states if name != "1")
    members = {
        name: Member(
            neighbors=others if name == "1" else ("1",),
            variables={
                key: Variable(Interval.between(*bounds[key]), length_of(value))
                for key, value in state.items()
            },
            pinned=tuple(pinned) if name == "1" else (),
        )
        for name, state in states.items()
    }
    network = Network(members, **NETWORK_SETTINGS | network_settings)
    sources = {name: Source(states[name]) for name in others}
    sources["1"] = Source(
        states["1"], params or {}, phases=[PhaseSource({"q": query})], public=["q"] * public
    )
    return {name: Program(name, source, network) for name, source in sources.items()}


class Wiring:
    """`transcript` holds (sender, recipient, message) for everything that was sent."""

    def __init__(self, programs, steps=1, wire=WIRE_VERSION, **settings):
        """`wire` is every link's version, or a function of its two ends."""
        self._wire = wire if callable(wire) else lambda *_: wire
        self.network = network = next(iter(programs.values())).network
        certificates = {name: identity(name).certificate for name in programs}
        self.settings = Settings(certificates, bytes(32), steps=steps, **settings)
        has_keys = network.engine == "paillier"
        self.keys = {
            name: paillier_key(name, network.key_bits) if has_keys and program.queries else None
            for name, program in programs.items()
        }
        self.agents = {
            name: Agent(
                program,
                self.settings,
                identity(name),
                engine_for(network, self.keys[name], Resources()),
                Memory(program.source.state),
                Resources(),
                0,
            )
            for name, program in programs.items()
        }
        self.feeds = defaultdict(lambda: lambda step: {})
        self.records = defaultdict(list)
        self.transcript = []
        self.drops = []
        self._in_flight = deque()

    def run(self, tamper=lambda sender, recipient, message: [message]):
        """Runs until nothing moves. `tamper` gives the messages that arrive in place of one."""
        for name, agent in self.agents.items():
            for peer in self.network.members[name].neighbors:
                agent.connected(peer, 0, self._wire(name, peer))
            self._settle(name)
        while self._in_flight:
            sender, recipient, message = self._in_flight.popleft()
            for arriving in tamper(sender, recipient, message):
                if not any({sender, recipient} == {a, b} for a, b, _ in self.drops):
                    self.agents[recipient].received(sender, encode(arriving), 0)
                    self._settle(recipient)
        return self

    def reconnect(self, one, other):
        """What was on the way between the two is lost."""
        self._in_flight = deque(each for each in self._in_flight if {*each[:2]} != {one, other})
        for name, peer in ((one, other), (other, one)):
            self.agents[name].connected(peer, 0, self._wire(name, peer))
            self._settle(name)

    @property
    def finished(self):
        return all(agent.stage is Stage.NOTHING for agent in self.agents.values())

    def results(self, agent="1", query="q"):
        return [record.results[query] for record in self.records[agent]]

    def _settle(self, name):
        agent = self.agents[name]
        while agent.needs_readings is not None:
            agent.supply(self.feeds[name](agent.needs_readings), 0)
        for effect in agent.outbox.drain():
            match effect:
                case Send(peer, message):
                    self.transcript.append((name, peer, message))
                    self._in_flight.append((name, peer, message))
                case Write(record):
                    self.records[name].append(record)
                case Drop(peer, reason):
                    self.drops.append((name, peer, reason))
                    self.agents[peer].disconnected(name, 0)
                    self._settle(peer)
