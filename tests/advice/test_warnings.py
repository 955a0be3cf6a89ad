import re

import pytest

from agentd.advice.warnings import warnings_for
from agentd.config.scenario import load_scenario
from tests.support.commands import write_scenario


def warnings(folder, query, network="", agent="", bounds="[-4, 4]"):
    text = f"""
        [network]
        edges = [[1, 2], [1, 3], [1, 4]]
        {network}
        [bounds]
        x = {bounds}
        [defaults]
        state.x = 0
        [agents.1]
        query.q = "{query}"
        {agent}
        """
    return warnings_for(load_scenario(write_scenario(folder, text)))


@pytest.mark.parametrize(
    "query", ["0.1*x[2] + 0*x[3] + x[4]/2^40", "prod(x[j] for j in neighbors)"]
)
def test_an_ordinary_query_gets_no_warning(tmp_path, query):
    assert warnings(tmp_path, query) == []


@pytest.mark.parametrize(
    ("query", "bounds", "finding"),
    [
        ("1e-15*x[2] + x[3] + x[4]", "[-4, 4]", "the coefficient 1e-15 rounds to 0"),
        ("1e-10*x[2] + x[3] + x[4]", "[-4, 4]", "the coefficient 1e-10 keeps at most 3 digits"),
        ("1e-15*x*prod(x[j] for j in neighbors)", "[-4, 4]", "1e-15*x rounds to 0"),
        ("sum(x[j]^5 for j in neighbors)", "[0, 0.001]", "value x^5 rounds to 0"),
    ],
)
def test_lost_digits_are_reported_with_a_precision_that_helps(tmp_path, query, bounds, finding):
    [warning] = warnings(tmp_path, query, bounds=bounds)
    assert finding in warning
    [advised] = re.findall(r"network\.precision to (\d+)", warning)
    assert warnings(tmp_path, query, f"precision = {advised}", bounds=bounds) == []


def test_an_absence_that_breaks_the_floor_is_named(tmp_path):
    [warning] = warnings(tmp_path, "x[2]*x[3] + x[4]")
    assert "while neighbour 2 or 3 is absent" in warning
    assert "privacy floor" in warning


def test_a_single_pinned_neighbour_is_a_weak_point(tmp_path):
    query = "prod(x[j] for j in neighbors)"
    [warning] = warnings(tmp_path, query, agent="distinguished = 3")
    assert "while neighbour 3 is absent" in warning
    assert "Pin more" in warning
    assert warnings(tmp_path, query, agent="distinguished = [3, 4]") == []


@pytest.mark.parametrize(
    ("query", "bounds"),
    [
        ("sum(exp(x)*exp(-x[j]) for j in neighbors)", "[0, 40]"),
        ("sum(x[j]/(x + 1) for j in neighbors)", "[0, 1e13]"),
    ],
)
def test_a_large_error_is_reported_with_a_precision_that_is_enough(tmp_path, query, bounds):
    [warning] = warnings(tmp_path, query, bounds=bounds)
    [advised] = re.findall(r"network\.precision to (\d+), or narrow the bounds", warning)
    assert warnings(tmp_path, query, f"precision = {advised}", bounds=bounds) == []


def test_an_error_past_every_precision_calls_for_narrower_bounds(tmp_path):
    [warning] = warnings(tmp_path, "sum(0.1*x[j]^4 for j in neighbors)", bounds="[0, 1e100]")
    assert "No network.precision is enough" in warning


@pytest.mark.parametrize("bounds", ["[0, 1e7]", "[-1e30, 1e30]"])
def test_rounding_the_result_to_a_double_draws_no_warning(tmp_path, bounds):
    assert warnings(tmp_path, "x[2]^2 + x[3] + x[4]", bounds=bounds) == []


@pytest.mark.parametrize(
    ("rule", "query", "finding"),
    [
        ('"total"', "x[2] + x[3]", "neighbour 2 or 3 is absent, since then it reads 1 neighbour"),
        (
            '{ as = "total", min_neighbors = "all" }',
            "sum(x[j] for j in neighbors)",
            "neighbour 2, 3 or 4 is absent, since then it lacks one",
        ),
        ('"open"', "x[2] + sum(x[j] for j in neighbors)", "neighbour 2 is absent, since then it"),
    ],
)
def test_an_absence_that_costs_a_total_or_an_open_value_is_named(tmp_path, rule, query, finding):
    [warning] = warnings(tmp_path, query, agent=f"[allow]\nx = {rule}")
    assert finding in warning


@pytest.mark.parametrize("rule", ["total", "open"])
def test_a_sum_with_one_to_spare_survives_an_absence(tmp_path, rule):
    assert warnings(tmp_path, "sum(x[j] for j in neighbors)", agent=f"[allow]\nx = '{rule}'") == []


def test_a_total_is_rounded_and_an_open_value_is_not(tmp_path):
    query, bounds = "sum(x[j] for j in neighbors)", "[0, 1e-10]"
    [warning] = warnings(tmp_path, query, agent="[allow]\nx = 'total'", bounds=bounds)
    assert "value x keeps at most 3 digits" in warning
    assert warnings(tmp_path, query, agent="[allow]\nx = 'open'", bounds=bounds) == []


def test_a_deadline_near_the_time_of_a_step_gets_a_warning(tmp_path):
    query = "prod(x[j] for j in neighbors)"
    [warning] = warnings(tmp_path, query, "key_bits = 8192\ndeadline = 0.1")
    enough = re.search(r"Raise network\.deadline to (\d+)", warning)[1]
    assert warnings(tmp_path, query, f"key_bits = 8192\ndeadline = {enough}") == []
