"""A member is no cover where the totals of several features can take its part out."""

import pytest

from agentd.query.errors import ProgramError
from tests.support.consent import HUB, star_network, star_programs, total_of

EXPORTS, DRAWS = (-50, 100), (0, 100)


def compiled(features, asked, bounds, length=None):
    value = 7.0 if length is None else (7.0,) * length
    states = {HUB: {}} | {name: {"x": value, "y": value} for name in "abc"}
    rules = {name: total_of(*(each for each in features if name in each)) for name in "xy"}
    network = star_network(states, rules, bounds=dict(zip("abc", bounds, strict=True)))
    term = asked.replace("max", "MAX").replace("x", "x[j]").replace("y", "y[j]")
    query = f"sum({term.replace('MAX', 'max')} for j in neighbors)"
    return star_programs(query, states, network)[HUB].queries[0].full_plan


@pytest.mark.parametrize("bounds", [(EXPORTS, DRAWS, DRAWS), (DRAWS, (5, 20), (-1, 500))])
@pytest.mark.parametrize(
    ("features", "length"),
    [
        (["x", "max(x, 0)"], None),
        (["x", "abs(x)"], None),
        (["x", "max(x, 0)"], 3),
        (["x", "max(x, 0)"], 2000),
        (["x", "sum(max(x, 0))"], 3),
        (["x", "y", "abs(x) + 2*y"], None),
        (["x^2", "x*abs(x)"], None),
    ],
)
def test_only_one_member_can_be_below_zero(features, length, bounds):
    with pytest.raises(ProgramError, match=r"1 neighbour as cover.* follows from x"):
        compiled(features, features[-1], bounds, length)
    assert compiled(features, features[0], bounds, length).totals
    assert compiled(features[-1:], features[-1], bounds, length).totals
    assert compiled(features, features[-1], (EXPORTS, (-1, 30), DRAWS), length).totals


@pytest.mark.parametrize(
    "features",
    [
        ["x", "max(x, 0)"],
        ["x", "x/2"],
        ["x", "y", "x - y"],
        ["x", "x^2", "x^3"],
        ["x", "y", "x*y", "x^2", "y^2"],
        ["sin(x)", "cos(x)", "x"],
        [f"x > {edge}" for edge in range(10, 20)],
    ],
)
def test_bounds_that_merely_differ_cost_no_total(features):
    for asked in features:
        assert compiled(features, asked, (DRAWS, (5, 40), (1, 900))).totals
