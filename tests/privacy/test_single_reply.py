"""Leak 3: if D sends its sum part and the products apart, the querier learns each."""

from fractions import Fraction
from itertools import combinations, product

import pytest

from agentd.protocol.assignment import Assignment
from agentd.protocol.messages import Reply
from agentd.protocol.neighbor import FormulaDuty
from tests.privacy.views import QuerierView, at_full_scale, run_on_readings

pytestmark = pytest.mark.usefixtures("engine")
POSSIBLE_READINGS = range(21)
SECRETS = {"2": 3.0, "3": 7.0, "4": 11.0}


def let_d_answer_in_two_parts(monkeypatch):
    """As in the paper: one value for its sum part and share, and another for the products."""
    add_sum_part, masked_sum = Assignment._add_sum_part, FormulaDuty.masked_sum

    def add_apart(assignment, element, lane):
        add_sum_part(assignment, element, lane)
        if assignment.is_distinguished:
            task, output = assignment.tasks.pop(), assignment._outputs.pop()
            count = len(task.features)
            assignment.tasks += [task._replace(closing=()), task._replace(features=())]
            assignment._outputs += [
                output._replace(
                    positions=output.positions[part], exponent_limits=output.exponent_limits[part]
                )
                for part in (slice(count), slice(count, None))
            ]

    def mask_apart(duty, task, *rest):
        operands = masked_sum(duty, task, *rest)
        return operands._replace(addend=0) if task.closing else operands

    monkeypatch.setattr(Assignment, "_add_sum_part", add_apart)
    monkeypatch.setattr(FormulaDuty, "masked_sum", mask_apart)


def candidates_for_the_sum_part(view):
    """The values of x[4] that fit every whole number to which some of the replies add up.

    A sum whose masks do not cancel passes for a whole number once in 2^31.
    """
    [answers] = view.attempts()
    sizes, parts = answers[0].sizes, view.sum_parts(answers)
    readable = set()
    for count in range(1, len(parts) + 1):
        for some in combinations(parts, count):
            number = Fraction(at_full_scale(sum(some), sizes), 1 << sizes.scale_bits)
            if abs(number - round(number)) < 2**-32:
                readable.add(round(number))
    result = round(Fraction(view.total(answers), 1 << sizes.scale_bits))
    return {
        x4
        for x2, x3, x4 in product(POSSIBLE_READINGS, repeat=3)
        if x2 * x3 + x4 == result and readable <= {result, x2 * x3, x4}
    }


def run():
    wiring = run_on_readings("x[2]*x[3] + x[4]", [SECRETS], (0, 20), pinned=["3"])
    assert wiring.results() == [32]
    return wiring


def test_with_two_values_from_d_the_querier_reads_the_sum_part(monkeypatch):
    let_d_answer_in_two_parts(monkeypatch)
    assert candidates_for_the_sum_part(QuerierView(run())) == {11}


def test_with_one_value_from_d_all_that_fits_the_result_stays_possible():
    fit_the_result = {x4 for a, b, x4 in product(POSSIBLE_READINGS, repeat=3) if a * b + x4 == 32}
    assert len(fit_the_result) > 15
    assert candidates_for_the_sum_part(QuerierView(run())) == fit_the_result


def test_d_replies_once_and_last():
    repliers = [sender for sender, _, message in run().transcript if isinstance(message, Reply)]
    assert repliers == ["2", "4", "3"]
