"""Leak 1: Paillier works mod N, so the querier sees each value's quotient by the prime."""

from fractions import Fraction
from random import Random

import pytest

from agentd.crypto.paillier import packing
from tests.privacy.views import QuerierView, beats_guessing, run_on_readings
from tests.support.wiring import Wiring, star

POSSIBLE_READINGS = [k / 64 for k in range(-256, 257)]


def guess_from_quotients(view):
    """Neighbour 2's reading at each step.

    A reading and the residue fix the mask, and so the whole integer that 2 would have sent.
    """
    guesses = []
    for answer in view.answers_of("2"):
        coefficient = view.constant(answer)
        [factor] = [value for value in answer.values if value.task.term is not None]
        misfit = {}
        for reading in POSSIBLE_READINGS:
            guarded = int(reading * 2**answer.sizes.precision) << answer.sizes.guard_bits
            mask = factor.residue * pow(coefficient * guarded + 1, -1, factor.prime) % factor.prime
            sent = coefficient * (mask * guarded % factor.prime) + mask
            misfit[reading] = abs(factor.integer - factor.slot.lift * factor.prime - sent)
        guesses.append(min(misfit, key=misfit.get))
    return guesses


def guesses_and_secrets():
    secrets = Random(1).choices(POSSIBLE_READINGS, k=8)
    readings = [{"2": secret, "3": 1.25, "4": -0.5} for secret in secrets]
    wiring = run_on_readings("x[2]*x[3] + x[4]", readings, (-4, 4), pinned=["3"])
    return guess_from_quotients(QuerierView(wiring)), secrets


def test_without_flooding_the_querier_reads_every_value(monkeypatch):
    monkeypatch.setattr(packing.Slot, "flooding", lambda slot, random: slot.lift)
    guesses, secrets = guesses_and_secrets()
    assert guesses == secrets
    assert beats_guessing(guesses, secrets, Fraction(1, len(POSSIBLE_READINGS)))


def test_with_flooding_the_querier_can_only_guess():
    assert not beats_guessing(*guesses_and_secrets(), Fraction(1, len(POSSIBLE_READINGS)))


def least_flooding_margin():
    """Over all slots: by how many bits the quotient varies more than inputs could make it."""
    states = {name: {"x": (1.5, -2.0)} for name in "123456"}
    query = "prod(x[j] + 0.5 for j in neighbors) + sum(x*x[j] for j in neighbors)"
    programs = star(query, states, {"x": (-4, 4)})
    view = QuerierView(Wiring(programs, steps=8).run())
    margins = []
    for neighbor in "23456":
        answers = view.answers_of(neighbor)
        layout = answers[0].assignment.layout
        assert answers[0].sizes.field.lanes > 1
        for index, (prime, positions, limits, _) in enumerate(layout.outputs):
            reach = sum(layout.entries[p].limit * e for p, e in zip(positions, limits, strict=True))
            quotients = [answer.values[index].integer // prime for answer in answers]
            spread = max(quotients) - min(quotients)
            margins.append(spread.bit_length() - (2 * reach // prime + 1).bit_length())
    return min(margins)


@pytest.mark.parametrize("bits", [None, 40], ids=["as built", "narrowed"])
def test_every_slot_is_flooded_by_48_bits(monkeypatch, bits):
    if bits:
        monkeypatch.setattr(packing, "FLOODING_BITS", bits)
    # Eight draws fall within 1/32 of their range under once in 10^9, for each slot.
    assert (least_flooding_margin() >= 48 - 4) == (bits is None)
