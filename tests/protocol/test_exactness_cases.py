"""Numbers known to trip up private arithmetic, and the paper's own queries."""

from fractions import Fraction
from random import Random

import pytest

from agentd.protocol.messages import encode
from tests.query.cases import EXAMPLE_1, GRADIENT, states_of
from tests.support import oracle
from tests.support.wiring import Wiring, star

pytestmark = pytest.mark.usefixtures("engine")


def run(query, values, limit, steps=1, **options):
    programs = star(query, states_of(*values), {"x": (-limit, limit)}, **options)
    return Wiring(programs, steps).run()


@pytest.mark.parametrize(
    ("query", "values", "limit", "expected"),
    [
        pytest.param("-2*x[2] + x[3]*x[4]", (-1.5, 3, -0.25), 8, 2.25, id="signs"),
        pytest.param("0.5*x[2]*x[3] + 0.25*x[2] + 1.5", (3, 5), 8, 9.75, id="depths differ"),
        pytest.param("x[2]*x[3]", (2, 2.5), 8, 5, id="integer beside fraction"),
        pytest.param("x[2]^2 + x[3]", (3000001, 1), 1e7, 9000006000002, id="large values"),
    ],
)
def test_exactly(query, values, limit, expected):
    assert run(query, (0, *values), limit, steps=5).results() == [expected] * 5


def test_fractional_factors():
    [result] = run("(0.3*x[2] + 0.1)*(0.7*x[3])", (0, 2, 4), 8).results()
    assert abs(result - 1.96) < 1e-10


@pytest.mark.parametrize("distinguished", "234")
def test_a_zero_factor_changes_no_message_in_kind_or_size(distinguished):
    zero, other = (
        run(EXAMPLE_1, values, 4, pinned=[distinguished]) for values in [(2, 0, 3, 1), (2, 1, 3, 1)]
    )
    assert (zero.results(), other.results()) == ([26], [70])
    outlines = [
        [(sender, recipient, m.kind, len(encode(m))) for sender, recipient, m in wiring.transcript]
        for wiring in (zero, other)
    ]
    assert outlines[0] == outlines[1]


@pytest.mark.parametrize("sign", [1, -1])
def test_both_at_the_bound_a_hundred_times(sign):
    wiring = run("x[2] + x[3]", (0, sign * 2**31, sign * 2**31), 2**31, steps=100)
    assert wiring.results() == [sign * 2**32] * 100


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("query", ["a*x[2] + a*x[3]", "a*(a*x[2] + a*x[2]^3)*(a*x[3] + a*x[3]^3)"])
@pytest.mark.parametrize("a", [2, 2**4, 2**16, 2**256])
def test_coefficients_and_values_that_reach_the_public_bound(a, query, sign):
    programs = star(query, states_of(0, 4, 4), {"x": (-4, 4)}, params={"a": sign * a})
    exact = oracle.evaluate(query, {"a": sign * a}, states_of(0, 4, 4))
    assert abs(exact) == programs["1"].queries[0].full_plan.sizes.bound
    assert Wiring(programs).run().results() == [float(exact)]


@pytest.mark.parametrize(("key_bits", "values"), [(2048, [2]), (1024, [-2, 2])])
def test_the_gradient_at_27_neighbours_with_all_values_at_their_bounds(key_bits, values):
    random = Random(27)
    states = states_of(*(random.choice(values) for _ in range(28)))
    neighbors = {name: state for name, state in states.items() if name != "1"}
    params = {"a": 2, "c": dict.fromkeys(neighbors, 2), "d": dict.fromkeys(neighbors, 2)}
    exact = oracle.evaluate(GRADIENT, states["1"] | params, neighbors)
    # A double keeps only the top of the result. Taking that away shows every bit.
    params["top"] = float(exact)
    bounds = {"x": (min(0, *values), 2)}
    programs = star(f"{GRADIENT} - top", states, bounds, params=params, key_bits=key_bits)
    assert programs["1"].queries[0].full_plan.sizes.field.lanes > 4
    assert Wiring(programs).run().results() == [exact - Fraction(params["top"])]
