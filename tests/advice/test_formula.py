"""The normal form that `check` prints must mean what the query means."""

import pytest

from agentd.advice.formula import formula, public_shape
from agentd.config.scenario import load_scenario
from agentd.lab.simulate import simulate
from tests.support.commands import write_scenario


def star(folder, query):
    text = f"""
        [network]
        edges = [[1, 2], [1, 3], [1, "far"]]
        [bounds]
        x = [-4, 4]
        [agents]
        1.state.x = 1.25
        1.params = {{ a = 0.75, c = {{ 2 = 0.5, 3 = -3, far = 7 }} }}
        1.query.q = '{query}'
        2.state.x = -1.5
        3.state.x = 3
        far.state.x = 0.375
        """
    return load_scenario(write_scenario(folder, text))


def formula_of(scenario):
    program = scenario.programs["1"]
    return formula(program.queries[0].full_plan.forms[0], program.neighbors)


def value_of(scenario):
    return next(simulate(scenario)).results["q"]


@pytest.mark.parametrize(
    "query",
    [
        "sum(c[j]*(x[j] - x) for j in neighbors)",
        "a*x - sum(x - x[j] for j in neighbors) + x*prod(x[j] + c[j]*x[j]^2 for j in neighbors)",
        '-(x[2] - a)^2 - -x[3]*(a - x)*x["far"]',
        "sum(sin(2*x[j] + pi)*cos(x) - 1e-2*exp(x[j])/a for j in neighbors)",
        "(x[2] + x[3] - 1)^3",
        "prod(1 - x[j] for j in neighbors) - prod(-x[j] for j in neighbors)",
        "(x % 1)*x[2] - (a + x)*x[3] - (a - x)^2 + c[2] - 3/a",
        "sum(x[j]*sum(c[h]*x[h] for h in neighbors if h != j) for j in neighbors)",
    ],
)
def test_the_printed_form_is_a_query_with_the_same_value(tmp_path, query):
    scenario = star(tmp_path, query)
    own, sums, products = formula_of(scenario)
    printed = " + ".join(f"({part})" for part in (own, sums, *products) if part)
    assert value_of(star(tmp_path, printed)) == pytest.approx(value_of(scenario), rel=1e-12)


def test_neighbours_that_are_treated_alike_fold_together(tmp_path):
    own, sums, products = formula_of(star(tmp_path, "sum(c[j]*(x[j] - x) for j in neighbors)"))
    assert own == "sum(-c[j]*x for j in neighbors)"
    assert sums == "sum(c[j]*x[j] for j in neighbors)"
    assert products == ()


def test_the_public_shape_shows_no_coefficient(tmp_path):
    plan = star(tmp_path, "17*x[2] + a*x[2]*(x[3] - 19)").programs["1"].queries[0].full_plan
    assert public_shape(plan) == "?*x[2] + ? * (?*x[2]) * (? + ?*x[3])"
