"""Leak 4: the exact result has more bits than the inputs, and its low bits identify them."""

from math import gcd
from random import Random

import pytest

from agentd.protocol.neighbor import FormulaDuty
from tests.privacy.views import QuerierView, run_on_readings

pytestmark = pytest.mark.usefixtures("engine")
UNITS = 2**40
WEIGHTS = {"a": 0.7310585786300049, "b": 1.4142135623730951}


def solve_for_the_inputs(view):
    """For each step, every (x, y) in [0, 1]², in units of 2^-f, with a·x + b·y the exact total."""
    solutions = []
    for answers in view.attempts():
        a, b = map(view.constant, answers)
        total, common = view.total(answers), gcd(a, b)
        first = total // common * pow(a // common, -1, b // common) % (b // common)
        pairs = [(x, (total - a * x) // b) for x in range(first, UNITS + 1, b // common)]
        solutions.append({(x, y) for x, y in pairs if a * x + b * y == total and 0 <= y <= UNITS})
    return solutions


def weighted_sums():
    random = Random(4)
    secrets = [(random.randrange(UNITS), random.randrange(UNITS)) for _ in range(24)]
    readings = [{"2": x / UNITS, "3": y / UNITS} for x, y in secrets]
    wiring = run_on_readings("a*x[2] + b*x[3]", readings, (0, 1), params=WEIGHTS)
    return QuerierView(wiring), secrets


def test_without_dither_the_querier_solves_for_both_inputs(monkeypatch):
    monkeypatch.setattr(FormulaDuty, "dither", lambda duty, random: 0)
    view, secrets = weighted_sums()
    assert solve_for_the_inputs(view) == [{secret} for secret in secrets]


def test_with_dither_the_solutions_are_never_the_inputs():
    # The two dithers cancel at one step in 2^38.
    view, secrets = weighted_sums()
    for solutions, secret in zip(solve_for_the_inputs(view), secrets, strict=True):
        assert secret not in solutions


def drowns_the_low_bits(query):
    """Whether totals for the same inputs differ both just below 2^-f and in their last bits."""
    readings = [{"2": 0.3, "3": 0.7}] * 32
    view = QuerierView(run_on_readings(query, readings, (0, 1), params=WEIGHTS))
    totals, sizes = [view.total(answers) for answers in view.attempts()], view.answers[0].sizes
    unit = 1 << (sizes.scale_bits - sizes.precision)
    # The dithers span half a unit. By chance, either condition fails under once in 10^9.
    return max(totals) - min(totals) > unit // 16 and {total % 2 for total in totals} == {0, 1}


QUERIES = pytest.mark.parametrize("query", ["a*x[2] + b*x[3]", "a*x[2]*x[3] + b*x[2]"])


@QUERIES
def test_dither_covers_every_bit_below_the_precision(query):
    assert drowns_the_low_bits(query)


@QUERIES
@pytest.mark.parametrize("spoil", [lambda d: d >> 8, lambda d: d >> 8 << 8], ids=["low", "high"])
def test_dither_in_only_some_bits_is_noticed(monkeypatch, query, spoil):
    dither = FormulaDuty.dither
    monkeypatch.setattr(FormulaDuty, "dither", lambda duty, random: spoil(dither(duty, random)))
    assert not drowns_the_low_bits(query)


@QUERIES
@pytest.mark.parametrize("honest", "23")
def test_each_neighbour_dithers_whatever_the_others_reveal(monkeypatch, query, honest):
    """A neighbour that sides with the querier tells it its dither, which is as if it had none."""
    dither = FormulaDuty.dither
    monkeypatch.setattr(
        FormulaDuty, "dither", lambda duty, random: dither(duty, random) * (duty._name == honest)
    )
    assert drowns_the_low_bits(query)
