"""The sizes, worked out by hand from the rules in docs/explanation/protocol.md."""

from fractions import Fraction
from hashlib import sha256
from math import prod

import pytest
from pydantic import ValidationError

from agentd.query.shape import Shape
from tests.query.cases import GRADIENT, fraction, plan_of


def log2(value):
    return next(bits for bits in range(10_000) if 2**bits >= value)


@pytest.mark.parametrize(
    ("largest", "bits"),
    [(0, 1), (2, 1), (-2.001, 4), (16, 4), (17, 16), (2**16 + 1, 32), (2**33, 64), (2**256, 256)],
)
def test_magnitudes_come_in_coarse_steps(largest, bits):
    weighted = plan_of("a*x[2] + x[3]", params={"a": largest}).shape
    factored = plan_of("(x[2] + a)*x[3]", params={"a": largest}).shape
    assert (weighted.weight_bits, weighted.factor_bits) == (bits, 1)
    assert (factored.weight_bits, factored.factor_bits) == (1, bits)


def test_magnitudes_follow_the_bounds_and_not_the_state():
    assert plan_of("x*x[2] + x[3]", bounds=(-100, 0)).shape.weight_bits == 16


@pytest.mark.parametrize("key_bits", [1024, 2048, 3072])
@pytest.mark.parametrize("f", [8, 40, 64])
@pytest.mark.parametrize("n", [3, 9, 27])
def test_the_gradient(n, f, key_bits):
    table = {str(number): 1.5 for number in range(2, n + 2)}
    params = {"a": 2, "c": table, "d": table}
    sizes = plan_of(GRADIENT, n, (0, 2), params=params, precision=f, key_bits=key_bits).sizes
    # |a|, |w| <= 16 and |c| <= 2; x <= 2 and x^2 <= 4.
    bound = n * 16 * 2 + 16 * (2 * (2 + 4)) ** n
    guard = max(1, log2(bound) + 2 * log2(n) + 24 - f)
    scale = f + 2 * f * n + guard * (n - 1)
    assert (sizes.bound, sizes.guard_bits, sizes.scale_bits) == (bound, guard, scale)
    field, widest = sizes.field, key_bits // 2 - 124
    assert prod(field.primes) > 4 * bound * 2 ** (scale + 40) > 2 ** (widest * (field.lanes - 1))
    assert field.lane_bits <= widest
    assert sizes.dither_limit == 2 ** (scale - f - 2) // n


@pytest.mark.parametrize(("f", "scale"), [(0, 32), (16, 48), (40, 80), (128, 256)])
def test_a_sum_leaves_room_for_the_dither(f, scale):
    assert plan_of("x[2] + x[3]", precision=f).sizes.scale_bits == scale


@pytest.mark.parametrize(("distinguished", "guarded"), [("2", 1), ("4", 2)])
def test_every_factor_but_that_of_d_is_guarded(distinguished, guarded):
    query = "x[2]*x[3] + x[2]^2*x[3]^2 + x[4]"
    sizes = plan_of(query, bounds=(0, 1024), pinned=[distinguished]).sizes
    assert sizes.bound == 2 * (2**22 + 2**42 + 2**10)
    assert sizes.guard_bits == 44 + 2 * 2 + 1 + 24 - 40
    assert sizes.scale_bits == 40 + 160 + guarded * sizes.guard_bits


def test_a_small_factor_counts_as_one():
    assert plan_of("x[2]*x[3]", bounds=(0, 2**-10)).sizes.bound == 2


def test_d_is_first_by_hash_unless_pinned():
    query = "prod(x[j] for j in neighbors)"
    first = min("23456789", key=lambda name: sha256(b"1\0" + name.encode()).hexdigest())
    assert plan_of(query, 8).distinguished == first
    assert plan_of("x[2]*x[3]", pinned=["4", "3", "2"]).distinguished == "3"
    assert plan_of("x[2] + x[3]").distinguished is None


def test_the_error_bound_of_a_weighted_sum():
    half = Fraction(1, 2**11)
    inexact = (Fraction(0.3) + half) * (2 + half) - Fraction(0.3) * 2
    error = fraction(plan_of("0.3*x[2] + 4*x[3]", precision=10).accuracy.error)
    assert 0 < error - (inexact + 4 * half + Fraction(3, 4 * 2**10)) < 2**-29


_ENTRY = ((0, 0),)
_PAIR = {"2": _ENTRY, "3": _ENTRY}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"weight_bits": 3}, "public steps"),
        ({"features": ()}, "outside the shape"),
        ({"varies": ()}, "outside the shape"),
        ({"elements": ({"sums": _PAIR, "products": ({"2": _ENTRY},)},)}, "fewer than two"),
        (
            {"elements": tuple({"sums": s, "products": ()} for s in (_PAIR, {"2": _ENTRY}))},
            "different neighbours",
        ),
    ],
)
def test_an_inconsistent_shape_is_refused(change, message):
    with pytest.raises(ValidationError, match=message):
        Shape.model_validate(plan_of("x[2] + x[3]").shape.model_dump() | change)
