"""Makes oblivious transfer cheap to set up, and watches that nothing in it is used twice."""

from contextlib import ExitStack, contextmanager
from functools import cache
from random import Random
from unittest.mock import patch

import numpy as np

from agentd.crypto.ot import base
from agentd.crypto.ot.blocks import Hash
from agentd.crypto.ot.extension import Receiver, Sender

# Far too few for real use. The real curve computes each point, once.
_SCALARS = [base.scalar(Random(seed)) for seed in range(8)]
_CHEAP = {
    "scalar": lambda random: _SCALARS[random.getrandbits(3)],
    **{
        name: cache(getattr(base, name)) for name in ("times", "times_generator", "add", "subtract")
    },
}
# What queriers know of their transfers: the keys and bits, by the flips that they sent.
HELD = {}


class Repeat(AssertionError):
    pass


@contextmanager
def cheap_set_up():
    choose = Receiver.choose

    def noting(receiver, bits, **options):
        matrix, flips, keys = choose(receiver, bits, **options)
        HELD[flips] = keys, bits
        return matrix, flips, keys

    with patch.multiple(base, **_CHEAP), patch.object(Receiver, "choose", noting):
        yield
    HELD.clear()


@contextmanager
def forbidding_repeats():
    """Gives what neighbours have used so far: each transfer's keys, and each key with a tweak."""
    used = {"transfer": set(), "tweak": set()}
    keys, pads = Sender.keys, Hash.pads

    def note(kind, rows):
        items = np.ascontiguousarray(rows).view(f"V{8 * rows.shape[-1]}").ravel().tolist()
        expected = len(used[kind]) + len(items)
        used[kind].update(items)
        if len(used[kind]) < expected:
            raise Repeat(f"a {kind} was used twice")

    def watched_keys(*arguments):
        note("transfer", both := keys(*arguments))
        return both

    def watched_pads(hasher, permuted, tweaks):
        # The querier has one key of each transfer, and only works a neighbour's pads out again.
        for side in permuted if permuted.ndim == 3 else ():
            note("tweak", np.hstack([side, tweaks]))
        return pads(hasher, permuted, tweaks)

    with ExitStack() as stack:
        stack.enter_context(patch.object(Sender, "keys", watched_keys))
        stack.enter_context(patch.object(Hash, "pads", watched_pads))
        yield used
