"""With oblivious transfer, a tweak that repeats shows values, and a transfer coefficients."""

from itertools import pairwise
from random import Random

import numpy as np
import pytest

from agentd.crypto.ot.blocks import Hash, tweaks
from agentd.crypto.ot.engine import TransferHelper
from agentd.crypto.ot.extension import Receiver
from agentd.protocol.messages import Define, Request
from tests.privacy.views import QuerierView, run_on_readings, seen_by
from tests.support.transfers import HELD

pytestmark = pytest.mark.usefixtures("transfers")
DEFENDED = pytest.mark.parametrize("defended", [True, False], ids=["as built", "undefended"])
UNITS = 2**40


def changes_of_the_feature(view):
    """Between replies of neighbour 2. Where the querier's bit is 1, a row opens to p0 + e."""
    opened = []
    for answer in view.answers_of("2"):
        keys, bits = HELD[answer.define.coefficients[2]]
        [prime], row = answer.sizes.field.primes, bits.tolist().index(1)
        assert prime.bit_length() == 128
        number, rows, _ = answer.reply.parts
        hasher = Hash()
        pad = hasher.pads(hasher.permute(keys[row]), tweaks(int.from_bytes(number), row, 1))
        sent = int.from_bytes(rows[16 * row : 16 * row + 16], "little")
        opened.append(sent ^ int.from_bytes(pad.tobytes(), "little"))
    return [answer.sizes.field.join([after - before]) for before, after in pairwise(opened)]


@DEFENDED
def test_a_repeated_tweak_shows_how_a_neighbours_value_changed(monkeypatch, defended):
    if not defended:
        monkeypatch.setattr(TransferHelper, "_next_number", lambda helper: 0)
    random = Random(6)
    secrets = [random.randrange(UNITS) for _ in range(12)]
    readings = [{"2": units / UNITS, "3": random.random()} for units in secrets]
    view = QuerierView(run_on_readings("0.7*x[2] + 0.4*x[3]", readings, (0, 1)))
    changes = changes_of_the_feature(view)
    if defended:
        # A uniform element of the field is this small once in 2^47.
        assert min(map(abs, changes)) > 2**80
    else:
        assert changes == [after - before for before, after in pairwise(secrets)]


def flips_and_bits():
    """What neighbour 2 is sent of a constant and of a state, beside the bits that they have."""
    wiring = run_on_readings(
        "0.7*x[2] + x*x[2]^2 + x[3]", [{"2": 0.5, "3": 0.5}] * 3, (0, 1), own=0.3
    )
    sent = [m.coefficients for *_, m in seen_by("2", wiring) if isinstance(m, Define | Request)]
    flips = [int.from_bytes(parts[2], "little") for parts in sent]
    return flips, [round(value * UNITS) + 2 * UNITS for value in (0.7, 0.3, 0.3, 0.3)]


@DEFENDED
def test_without_random_choices_a_neighbour_reads_the_coefficients(monkeypatch, defended):
    class NoChoice:
        randbytes = bytes

    start = Receiver.__init__
    if not defended:
        monkeypatch.setattr(Receiver, "__init__", lambda r, seeds, _: start(r, seeds, NoChoice))
    flips, bits = flips_and_bits()
    assert [a == b for a, b in zip(flips, bits, strict=True)] == [not defended] * 4


@DEFENDED
def test_a_repeated_transfer_shows_where_two_coefficients_differ(monkeypatch, defended):
    choose = Receiver.choose

    def choose_and_keep(receiver, bits, **options):
        stock = receiver._keys, receiver._choices
        found = choose(receiver, bits, **options)
        receiver._keys, receiver._choices = stock
        return found

    receiver = Receiver([(bytes([i] * 16), bytes([i + 128] * 16)) for i in range(128)], Random(7))
    receiver.choose(np.zeros(48, np.uint8), recurring=True)
    if not defended:
        monkeypatch.setattr(Receiver, "choose", choose_and_keep)
    secrets = [Random(seed).getrandbits(48) for seed in range(8)]
    flips = [
        receiver.choose(np.array([c >> i & 1 for i in range(48)], np.uint8), recurring=True)[1]
        for c in secrets
    ]
    seen = [int.from_bytes(a, "little") ^ int.from_bytes(b, "little") for a, b in pairwise(flips)]
    hits = [x == a ^ b for x, (a, b) in zip(seen, pairwise(secrets), strict=True)]
    assert hits == [not defended] * 7
