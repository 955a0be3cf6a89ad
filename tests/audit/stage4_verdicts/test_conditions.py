import pytest

from agentd.audit.stage4_verdicts.conditions import breaches
from agentd.config.scenario import load_scenario
from tests.support.commands import write_scenario

NETWORK = """
[network]
edges = [[1, 2], [1, 3], [1, 4], [4, 5] {link}]
[bounds]
x = [0, 4]
[defaults]
state.x = 1
[agents.1]
query.q = "{query}"
distinguished = {pinned}
"""
SUM, PRODUCT = "sum(x[j] for j in neighbors)", "prod(x[j] for j in neighbors)"


def found(folder, coalition, query, pinned=(2,), link=""):
    text = NETWORK.format(query=query, pinned=list(pinned), link=link)
    scenario = load_scenario(write_scenario(folder, text))
    return {breach.kind: breach for breach in breaches(scenario, list(coalition))}


def test_a_querier_and_its_d(tmp_path):
    breach = found(tmp_path, "12", PRODUCT)["distinguished"]
    assert "its D, agent 2" in breach.problem
    assert breach.remedy == "Pin 3 or 4 as D, in agents.1.distinguished"
    assert not found(tmp_path, "12", PRODUCT, pinned=[3, 4])
    assert not found(tmp_path, "12", SUM)


def test_a_member_that_is_next_in_line_for_d(tmp_path):
    assert "becomes its D" in found(tmp_path, "12", PRODUCT, [3, 2])["distinguished"].problem


def test_one_neighbor_outside(tmp_path):
    assert found(tmp_path, "123", SUM)["too_few"].remedy.startswith("Add a link from 1 to 5")
    assert not found(tmp_path, "123", SUM, link=", [1, 5]")
    assert "read neighbour 4" in found(tmp_path, "12", "x[2] + x[3]")["too_few"].remedy
    assert "No link helps" in found(tmp_path, "1235", SUM)["too_few"].remedy


@pytest.mark.parametrize(
    ("coalition", "query", "loudest"),
    [
        ("1", "x[2] + 1000*x[3] + x[4]", "3"),
        ("1", "0*x[2] + x[4]", "4"),
        ("1", "x[2]^6 + x[3]", "2"),
        ("1", "x[2]*(1000 + x[3])", "2"),
        ("1", "1000*x[2] + 1000*x[3] + x[4]", None),
        ("12", "1000*x[2] + 1000*x[3] + x[4]", "3"),
    ],
)
def test_uneven_coefficients(tmp_path, coalition, query, loudest):
    breach = found(tmp_path, coalition, query).get("uneven")
    assert (breach and breach.problem.split()[1]) == loudest
