"""A name is one agent's, however its accents are stored."""

from itertools import permutations

import pytest

import agentd
from tests.support import commands
from tests.support.graphs import simulate_graph

COMPOSED, COMBINING = "Z\xfcrich", "Zu\u0308rich"
EITHER_WAY = list(permutations([COMPOSED, COMBINING]))
REST = """
[bounds]
x = [0, 100]
[defaults]
state.x = 1
[agents.a]
params.w = {{ "{other}" = 3, b = 5 }}
distinguished = "{other}"
query.q = 'w["{other}"]*x["{other}"]*x["b"]'
"""


@pytest.mark.parametrize(("declared", "other"), EITHER_WAY)
def test_the_agents_own_table_gives_the_spelling(tmp_path, declared, other):
    rest = REST.format(other=other) + f'[agents."{declared}"]\nstate.x = 7'
    graph = f"a,b\nb,{other}\n{declared},a\n"
    records, _ = simulate_graph(tmp_path, graph, rest=rest, steps=2, absent=[(other, 1, 1)])
    assert list(records) == ["a", "b", declared]
    assert records["a"][0].results == {"q": 21}
    assert records["a"][1].absent == (declared,)


@pytest.mark.parametrize(("in_edges", "other"), EITHER_WAY)
def test_with_no_table_the_accent_is_composed(tmp_path, in_edges, other):
    edges = f'[network]\nedges = [["a", "b"], ["b", "{in_edges}"], ["{in_edges}", "a"]]'
    rest = REST.format(other=other).replace("state.x = 1", 'input = "{name}.csv"')
    for name, x in (("a", 1), ("b", 2), (other, 7)):
        (tmp_path / f"{name}.csv").write_text(f"x\n{x}\n")
    path = commands.write_scenario(tmp_path, edges + rest)
    with pytest.warns(UserWarning):
        records = agentd.simulate(path)
        supplied = agentd.simulate(path, readings={other: {"x": [10]}})
    assert list(records) == ["a", "b", COMPOSED]
    assert (records["a"][0].results, supplied["a"][0].results) == ({"q": 42}, {"q": 60})


@pytest.mark.parametrize(
    "rest",
    [
        f'[agents."{COMPOSED}"]\n[agents."{COMBINING}"]',
        f'[agents.a]\nparams.w = {{ "{COMPOSED}" = 1, "{COMBINING}" = 2 }}',
    ],
)
def test_two_entries_for_one_agent_are_refused(tmp_path, rest):
    with pytest.raises(agentd.ConfigError, match="how its letters are stored"):
        simulate_graph(tmp_path, f"a,b\nb,{COMPOSED}\n{COMPOSED},a\n", rest=rest)


@pytest.mark.parametrize(("declared", "other"), EITHER_WAY)
def test_a_rule_may_spell_an_agent_either_way(tmp_path, declared, other):
    text = f"""
        [network]
        edges = [["a", "{declared}"], ["b", "{declared}"]]
        steps = 1
        [bounds]
        x = [0, 9]
        [allow]
        x = {{ as = "total", to = ["{other}"] }}
        [defaults]
        state.x = 2
        [agents."{declared}"]
        query.q = "sum(x[j] for j in neighbors)"
        """
    with pytest.warns(UserWarning):
        records = agentd.simulate(commands.write_scenario(tmp_path, text))
    assert records[declared][0].results == {"q": 4}
