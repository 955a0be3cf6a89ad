"""The message decoder, and a real agent that gets each decoded message in place of a real one."""

from functools import cache
from random import Random

import msgpack

from agentd.crypto.resources import Resources
from agentd.protocol.agent import Agent, Memory
from agentd.protocol.messages import Deal, Dealt, PeerError, Refusal, Reply, decode, encode
from tests.fuzz import expressions
from tests.support.wiring import Wiring, engine_with, identity, star

WORDS = [b"\xc0", b"\xc1", b"\xdd\xff\xff\xff\xff", b"\xd6\xff", *expressions.WORDS]
_QUERY = "x*x[2]*sin(x[3]) + v[2] - 2*v[3]^2"
_ODD_VALUES = [None, True, -1, 0, 1, 2, 16, 256, 2**53, 2**64 - 1, 0.5, "", "1", "2", "9", b"", []]


def seeds():
    sent = [
        message for shares in ("prf", "direct") for *_, message in _recording(shares).transcript
    ]
    return [encode(m) for m in (*sent, Refusal(query=0, step=0, attempt=0, reason="floor"))]


def check(data):
    try:
        message = decode(data)
    except PeerError:
        return
    assert decode(encode(message)) == message
    is_direct = isinstance(message, Deal | Dealt) or getattr(message, "lots", None)
    wiring = _recording("direct" if is_direct else "prf")
    # One of the two neighbours is D.
    name = "1" if isinstance(message, Dealt | Reply | Refusal) else "23"[sum(data) % 2]
    replaced = Reply if isinstance(message, Refusal) else type(message)
    agent = _agent(wiring, name)
    for peer in wiring.network.members[name].neighbors:
        agent.connected(peer, 0)
    for sender, recipient, real in wiring.transcript:
        if recipient == name:
            agent.received(sender, data if type(real) is replaced else encode(real), 0)
            while agent.needs_readings is not None:
                agent.supply({}, 0)
            if sender not in agent.peers.connected:
                return


def mutate(data, seed, mutate_bytes):
    """Mostly changes one field and keeps the encoding, since raw changes seldom get past it."""
    random = Random(seed)
    try:
        decode(data)
    except PeerError:
        return mutate_bytes(data)
    if random.random() < 0.3:
        return mutate_bytes(data)
    return msgpack.packb(_changed(msgpack.unpackb(data), random, mutate_bytes))


def _changed(value, random, mutate_bytes):
    if random.random() < 0.05 or value in ([], {}):
        return random.choice(_ODD_VALUES)
    match value:
        case dict():
            [key] = random.choices(list(value), [8 if key == "shape" else 1 for key in value])
            if random.random() < 0.1:
                moved = value.pop(key)
                return value | dict.fromkeys(random.sample("1239", random.randrange(3)), moved)
            return value | {key: _changed(value[key], random, mutate_bytes)}
        case list():
            i = random.randrange(len(value))
            copies = random.choice([0, 2, 1, 1, 1, 1, 1, 1])
            if copies == 1:
                value[i] = _changed(value[i], random, mutate_bytes)
            return value[:i] + [value[i]] * copies + value[i + 1 :]
        case str() if random.random() < 0.5:
            return expressions.generate(random, ["x", "v@0", "v@1", "v@2", "v"], 3)
        case str():
            return mutate_bytes(value.encode()).decode(errors="replace")
        case bytes():
            return random.choice([mutate_bytes(value), bytes(len(value)), b"\xff" * len(value)])
        case bool():
            return not value
    return random.choice([0, 1, 2, 3, 4, 16, 64, 256, 2**53, -1])


@cache
def _programs():
    states = {name: {"x": 0.5, "v": (1.0, -1.5)} for name in "123"}
    return star(_QUERY, states, {"x": (-2, 2), "v": (-2, 2)})


@cache
def _recording(shares):
    wiring = Wiring(_programs(), shares=shares)
    wiring.agents = {name: _agent(wiring, name) for name in wiring.agents}
    assert wiring.run().results()
    return wiring


def _agent(wiring, name):
    """Seeded, so that the recorded messages fit the keys of every agent made here."""
    program = _programs()[name]
    memory, resources = Memory(program.source.state), Resources(Random(name))
    engine = engine_with(wiring.keys[name], program.network.key_bits, resources)
    return Agent(program, wiring.settings, identity(name), engine, memory, resources, 0)
