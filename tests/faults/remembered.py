"""Makes schedules cheap: pure functions run once for each set of arguments, and then are recalled.

The real code computes every answer. Its arguments recur because each site draws the same secrets
in every schedule, though never one of them twice in the same schedule.
"""

from collections import Counter
from contextlib import contextmanager
from functools import lru_cache
from hashlib import shake_128
from random import Random

from agentd.crypto import identity, sealing
from agentd.crypto.paillier import engine, fixed_base, inner_products, keys
from agentd.protocol import messages, neighbor, querier, service, totals
from agentd.protocol.connections import links
from agentd.protocol.masking import pairing, relay
from agentd.query.sizes import Sizes

_MOST_KEPT = 20_000
_remembering = lru_cache(_MOST_KEPT)


class Secrets(Random):
    """One site's randomness. What it draws for one `peer` does not move on that for another."""

    def __init__(self, name):
        super().__init__(0)
        self.peer = None
        self._name = name
        self._drawn = Counter()

    def getrandbits(self, bits):
        self._drawn[self.peer, bits] += 1
        return _secret(self._name, self.peer, bits, self._drawn[self.peer, bits])


@_remembering
def _secret(name, peer, bits, number):
    digest = shake_128(f"{name} {peer} {bits} {number}".encode()).digest(bits // 8 + 1)
    return int.from_bytes(digest) % (1 << bits)


@_remembering
def _mailbox(seed):
    return sealing.Mailbox(Random(seed))


@_remembering
def _agreement(seed):
    return sealing.KeyAgreement(Random(seed))


def _by_identity(function):
    """For arguments that cannot be hashed. They are kept, so that no other takes their id."""
    known = {}

    def recalling(first, second):
        if (key := (id(first), second)) not in known:
            if len(known) > _MOST_KEPT:
                known.clear()
            known[key] = (function(first, second), first)
        return known[key][0]

    return recalling


_sizes_in = _by_identity(lambda network, _: {})


def _sizes(shape, distinguished, network, *, spare):
    known, key = _sizes_in(network, spare), (shape.model_dump_json(), distinguished)
    if key not in known:
        known[key] = Sizes(shape, distinguished, network, spare=spare)
    return known[key]


def encode(message):
    if type(message) in _RECURRING:
        return _encoded(type(message), *vars(message).items())
    return messages.encode(message)


@_remembering
def _encoded(kind, *fields):
    return messages.encode(kind.model_construct(**dict(fields)))


_RECURRING = (messages.Ready, messages.Offer, messages.SealedKey, messages.PairingKey)
_STAND_INS = [
    # A large table of powers pays off only over many more steps than a schedule has.
    (inner_products, "_TABLE_BUDGET", 8),
    (neighbor, "Sizes", _sizes),
    (service, "Permissions", _by_identity(service.Permissions)),
    (engine, "pack", _by_identity(engine.pack)),
    (relay, "Mailbox", lambda random: _mailbox(random.randbytes(32))),
    (pairing, "KeyAgreement", lambda random: _agreement(random.randbytes(32))),
    *(
        (holder, name, _remembering(getattr(holder, name)))
        for holder, name in (
            (keys, "FixedBase"),
            (fixed_base.FixedBase, "power"),
            (identity, "public_key"),
            (identity.Identity, "sign"),
            (sealing.Mailbox, "open"),
            (relay, "seal"),  # it is random, but any of its answers is a right one
            (relay, "is_signed"),
            (relay, "is_address"),
            (relay, "PairKey"),
            (sealing.KeyAgreement, "derive"),
            (pairing, "is_signed"),
            (pairing, "is_address"),
            (links, "decode"),
            (neighbor, "Assignment"),
            (querier, "Assignment"),
            (totals, "Total"),
        )
    ),
]


@contextmanager
def remembering(*others):
    """`others` are further stand-ins: a module or class, a name, and what takes its place."""
    stand_ins = [*_STAND_INS, *others]
    originals = [(holder, name, getattr(holder, name)) for holder, name, _ in stand_ins]
    try:
        for stand_in in stand_ins:
            setattr(*stand_in)
        yield
    finally:
        for original in originals:
            setattr(*original)
