"""What one party saw of a run, and the means to study it with that party's knowledge alone."""

from dataclasses import replace
from fractions import Fraction
from math import comb
from typing import NamedTuple

import numpy as np

from agentd.crypto.ot.products import Products
from agentd.crypto.paillier.engine import pack
from agentd.crypto.paillier.packing import Slot
from agentd.protocol.assignment import Assignment, Task
from agentd.protocol.masking.masks import Masking
from agentd.protocol.masking.relay import Keyring
from agentd.protocol.messages import Define, Hello, Reply, Request
from agentd.query.program import Program
from agentd.query.sizes import Sizes
from tests.support.transfers import HELD
from tests.support.wiring import Wiring, star

QUERIER = "1"
FALSE_ALARM = Fraction(1, 10**7)


def run_on_readings(query, readings, bounds, *, own=None, **options):
    """One step for each of `readings`, which give every neighbour's x. `own` is the querier's."""
    states = {QUERIER: {"x": own or 0.0}} | {name: {"x": x} for name, x in readings[0].items()}
    programs = star(query, states, {"x": bounds}, **options)
    for name in readings[0]:
        source = replace(programs[name].source, state={}, inputs={"x": None})
        programs[name] = Program(name, source, programs[name].network)
    wiring = Wiring(programs, steps=len(readings))
    for name in readings[0]:
        _feed(wiring.agents[name], [row[name] for row in readings])
    wiring.run()
    assert [record.status for record in wiring.records[QUERIER]] == ["ok"] * len(readings)
    return wiring


def _feed(agent, column):
    supply = agent.supply
    agent.supply = lambda _, now: supply({"x": column[agent.needs_readings]}, now)


def seen_by(name, wiring):
    return [entry for entry in wiring.transcript if name in entry[:2]]


def outline(entries):
    """The messages, with each string of bytes replaced by its length."""

    def blank(value):
        match value:
            case bytes():
                return len(value)
            case dict():
                return [(key, blank(item)) for key, item in value.items()]
            case tuple():
                return [blank(item) for item in value]
        return value

    return [(sender, to, blank(message.model_dump())) for sender, to, message in entries]


def beats_guessing(guesses, secrets, chance):
    """Whether blind guesses, each right with this chance, would do as well under once in 10^7.

    A guess of None is no guess.
    """
    hits = [g == secret for g, secret in zip(guesses, secrets, strict=True) if g is not None]
    n = len(hits)
    luck = sum(comb(n, k) * chance**k * (1 - chance) ** (n - k) for k in range(sum(hits), n + 1))
    return luck < FALSE_ALARM


class Opened(NamedTuple):
    """One value of a reply. `integer` is all that its slot holds, not reduced by the prime."""

    task: Task
    prime: int
    integer: int
    slot: Slot | None  # None if it came without Paillier

    @property
    def residue(self):
        return self.integer % self.prime


class Answered(NamedTuple):
    """One reply, with what the querier had sent for it."""

    neighbor: str
    define: Define
    request: Request
    reply: Reply
    sizes: Sizes
    assignment: Assignment
    values: list[Opened]


class QuerierView:
    """The querier's messages, its engine's secrets and the public network file. Nothing else."""

    def __init__(self, wiring):
        self.messages = seen_by(QUERIER, wiring)
        self.key = wiring.keys[QUERIER]
        self.network = wiring.network
        self.answers = list(self._read())

    def answers_of(self, neighbor):
        return [answer for answer in self.answers if answer.neighbor == neighbor]

    def attempts(self):
        """The answers, grouped by query, step and attempt."""
        groups = {}
        for answer in self.answers:
            groups.setdefault(answer.reply.label, []).append(answer)
        return list(groups.values())

    def decrypt(self, part):
        """By phe, and not by the product's own shortcuts."""
        return self.key.key.raw_decrypt(int.from_bytes(part))

    def constant(self, answer):
        """The querier's one constant coefficient for that neighbour, in units of 2^-f."""
        if self.network.engine == "ot":
            [(_, limit)], (_, bits) = answer.assignment.layout.entries, _held(answer.define)
            return sum(bit << place for place, bit in enumerate(bits.tolist())) - limit
        [part] = answer.define.coefficients
        plaintext, modulus = self.decrypt(part), int(self.key.modulus)
        return plaintext - modulus if 2 * plaintext > modulus else plaintext

    def own_shares(self, answer):
        """With PRF shares, from the pair keys in the greetings."""
        hellos = {(a, b): m for a, b, m in self.messages if isinstance(m, Hello)}
        keyring = Keyring()
        for peer in answer.sizes.shape.roster:
            given, received = hellos[QUERIER, peer], hellos[peer, QUERIER]
            keyring.set_pair(peer, given.key_as_querier, received.key_as_neighbor)
        query, step, attempt = answer.reply.label
        masking = Masking(QUERIER, QUERIER, query, answer.define.phase, answer.sizes, keyring)
        return masking.from_keys(step, attempt)

    def sum_parts(self, answers):
        """The numbers that add up to one attempt's total, for a scalar query."""
        field, parts = answers[0].sizes.field, [*self.own_shares(answers[0]).additive]
        for answer in answers:
            sums = [value for value in answer.values if value.task.term is None]
            lanes = [[v.residue for v in sums if v.task.lane == k] for k in range(field.lanes)]
            parts += zip(*lanes, strict=True)
        return [field.join(residues) for residues in parts]

    def total(self, answers):
        return at_full_scale(sum(self.sum_parts(answers)), answers[0].sizes)

    def _read(self):
        defined, requests = {}, {}
        for sender, recipient, message in self.messages:
            if isinstance(message, Define):
                sizes = Sizes(message.shape, message.distinguished, self.network)
                assignment = Assignment(sizes, recipient)
                defined[recipient, message.query] = (message, sizes, assignment)
            elif isinstance(message, Request):
                requests[recipient, message.label] = (message, *defined[recipient, message.query])
            elif isinstance(message, Reply):
                request, define, sizes, assignment = requests[sender, message.label]
                if self.network.engine == "ot":
                    values = _open_transfers(assignment, define, request, message)
                else:
                    values = self._open(assignment, message)
                yield Answered(sender, define, request, message, sizes, assignment, values)

    def _open(self, assignment, reply):
        packing, parts = pack(assignment.layout, self.network.key_bits), iter(reply.parts)
        found = {}
        for bundle in packing.bundles:
            plaintext = self.decrypt(next(parts))
            for slot in bundle.slots:
                found[slot.output] = ((plaintext >> slot.offset) % (1 << slot.width), slot)
        for index, part in zip(packing.clear, parts, strict=True):
            found[index] = (int.from_bytes(part), None)
        return [
            Opened(task, packing.outputs[index].modulus, *found[index])
            for index, task in enumerate(assignment.tasks)
        ]


def _held(message):
    return HELD[message.coefficients[2]]


def _open_transfers(assignment, define, request, reply):
    held = [_held(message) for message in (define, request) if message.coefficients]
    keys, bits = map(np.concatenate, zip(*held, strict=True))
    layout = assignment.layout
    values = Products(layout).open(reply.parts, keys, bits)
    places = zip(assignment.tasks, layout.outputs, values, strict=True)
    return [Opened(task, output.modulus, value, None) for task, output, value in places]


def at_full_scale(residue, sizes):
    """The signed integer, in units of 2^-S, that a sum in the field stands for."""
    return sizes.field.join(
        [residue << (sizes.scale_bits - 2 * sizes.precision)] * sizes.field.lanes
    )
