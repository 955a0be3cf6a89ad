"""Leak 2: a multiplicative mask leaves a factor of 0 at 0."""

from fractions import Fraction
from random import Random

import pytest

from agentd.protocol.neighbor import FormulaDuty
from tests.privacy.views import QuerierView, beats_guessing, outline, run_on_readings

pytestmark = pytest.mark.usefixtures("engine")
# Example 1 of the paper.
EXAMPLE = "2*x^2*x[2] + 3*x*x[3] + 4*x*x[4]^3 + x*x[2]^2*(x[3]^2 + 3*x[3])*x[4]"


def remove_the_added_one(monkeypatch):
    masked_factor = FormulaDuty.masked_factor
    monkeypatch.setattr(
        FormulaDuty, "masked_factor", lambda *a: masked_factor(*a)._replace(addend=0)
    )


def guess_which_are_zero(view):
    """For each step: whether neighbour 2's factor is 0, or as near to it as an unmasked one."""
    return [
        any(v.residue < v.prime >> 40 for v in answer.values if v.task.term is not None)
        for answer in view.answers_of("2")
    ]


def guesses_and_secrets():
    is_zero = Random(2).choices([True, False], k=32)
    readings = [{"2": 0.0 if zero else 1.5, "3": 3.0, "4": 1.0} for zero in is_zero]
    wiring = run_on_readings(EXAMPLE, readings, (-4, 4), own=2.0, pinned=["4"])
    return guess_which_are_zero(QuerierView(wiring)), is_zero


def test_without_the_added_one_the_querier_sees_every_zero(monkeypatch):
    remove_the_added_one(monkeypatch)
    guesses, secrets = guesses_and_secrets()
    assert guesses == secrets
    assert beats_guessing(guesses, secrets, Fraction(1, 2))


def test_with_the_added_one_the_querier_can_only_guess():
    assert not beats_guessing(*guesses_and_secrets(), Fraction(1, 2))


def example_at(x2, distinguished):
    readings = [{"2": x2, "3": 3.0, "4": 1.0}] * 24
    return run_on_readings(EXAMPLE, readings, (-4, 4), own=2.0, pinned=[distinguished])


def looks_uniform(view):
    """Whether each value that the querier opens is new at every step, and large at some."""
    for neighbor in "234":
        for series in zip(*(answer.values for answer in view.answers_of(neighbor)), strict=True):
            residues, prime = [value.residue for value in series], series[0].prime
            # 24 uniform values all lie within prime/8 of zero once in 2^48.
            if len(set(residues)) < 24 or all(min(r, prime - r) < prime // 8 for r in residues):
                return False
    return True


@pytest.mark.parametrize("distinguished", "234")
def test_the_view_at_zero_looks_as_at_any_other_value(distinguished):
    at_zero, elsewhere = example_at(0.0, distinguished), example_at(-2.75, distinguished)
    assert set(at_zero.results()) == {26}
    views = QuerierView(at_zero), QuerierView(elsewhere)
    assert outline(views[0].messages) == outline(views[1].messages)
    assert all(map(looks_uniform, views))


def test_without_the_added_one_the_view_at_zero_stands_out(monkeypatch):
    remove_the_added_one(monkeypatch)
    assert not looks_uniform(QuerierView(example_at(0.0, "4")))
    assert looks_uniform(QuerierView(example_at(-2.75, "4")))
