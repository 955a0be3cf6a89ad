"""Table params from a graph file's columns."""

import tomllib

import networkx
import pytest

import agentd
from agentd.config.folder import load_folder
from tests.support import commands
from tests.support.graphs import matpower, simulate_graph

KEY = 'graph_params.w = "x"'
SUM = """
[bounds]
v = [0, 100]
[defaults]
query.flow = "sum(w[j]*v[j] for j in neighbors)"
[agents]
1.state.v = 1
2.state.v = 10
3.state.v = 100
"""
FLOWS = {"1": 0.5 * 10 + 4 * 100, "2": 0.5 * 1 + 2 * 100, "3": 4 * 1 + 2 * 10}
LINES = "name,bus0,bus1,x\nA,1,2,0.5\nB,2,3,2\nC,3,1,4\n"
TRIANGLE = networkx.Graph([(1, 2, {"x": 0.5}), (2, 3, {"x": 2}), (3, 1, {"x": 4})])
GML = "\n".join(networkx.generate_gml(TRIANGLE))
CASE = [(1, 2, 0.5, 1), (2, 3, 2, 1), (3, 1, 4, 1)]
MARKET = "%%MatrixMarket matrix coordinate real symmetric\n3 3 3\n2 1 .5\n3 2 2\n3 1 4\n"


def flows(folder, content, keys=KEY, rest=SUM):
    records, said = simulate_graph(folder, content, keys, rest)
    assert not [warning for warning in said if "only the two ends" in warning]
    return {name: record.results["flow"] for name, [record] in records.items()}


FORMS = {
    "csv": (LINES, '"x"'),
    "another letter case": (LINES, '"X"'),
    "decimal commas": (LINES.replace(",", ";").replace(".", ","), '"x"'),
    "by number": ("1,2,,0.5\n2,3,,2\n3,1,,4\n", "4"),
    "no header": ("% sym weighted\n1 2 0.5 7\n2 3 2 8\n3 1 4 9\n", '"weight"'),
    "out of service": ("from,to,x,in_service\n1,2,.5,1\n1,2,,0\n2,3,2,1\n3,1,4,1\n", '"x"'),
    "networkx": ("\n".join(networkx.generate_edgelist(TRIANGLE)), '"x"'),
    "graphml": ("\n".join(networkx.generate_graphml(TRIANGLE)), '"x"'),
    "gml": (GML, '"x"'),
    "gml with a bare exponent": (GML.replace("0.5", "5e-01"), '"x"'),
    "matpower": (matpower(*CASE, types=(3, 1, 1)), '"x"'),
    "matpower's constant": (matpower(*CASE, types=(3, 1, 1)), '"BR_X"'),
    "matrix": ("0 .5 4\n.5 0 2\n4 2 0\n", '"weight"'),
    "matrix market": (MARKET, '"weight"'),
    "from both ends": (LINES + "D,2,1,0.5\nE,3,2,2\nF,1,3,4\n", '"x"'),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_tables(tmp_path, form):
    content, column = FORMS[form]
    assert flows(tmp_path, content, f"graph_params.w = {column}") == FLOWS


def test_an_agent_gets_its_own_row_of_a_matrix(tmp_path):
    matrix = ",1,2,3\n1,9,1,2\n2,3,9,4\n3,5,6,9\n"
    assert flows(tmp_path, matrix, 'graph_params.w = "weight"') == {"1": 210, "2": 403, "3": 65}


@pytest.mark.parametrize(
    ("rule", "first", "second"), [("sum", 0.125, 0.375), ("reciprocal", 1, 1), ("same", 0.5, 0.5)]
)
def test_parallel_lines_need_a_rule(tmp_path, rule, first, second):
    content = LINES.replace("0.5", str(first)) + f"D,2,1,{second}\n"
    with pytest.raises(agentd.ConfigError, match=r"\(lines 2, 5\).*network\.graph_parallel\.w"):
        flows(tmp_path, content)
    assert flows(tmp_path, content, f'{KEY}\ngraph_parallel.w = "{rule}"') == FLOWS


def test_an_agents_own_table_wins(tmp_path):
    rest = SUM + "2.params.w = { 1 = 7, 3 = 0 }"
    assert flows(tmp_path, LINES, rest=rest) == {**FLOWS, "2": 7}


RESCALED = "mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / 16;"
FAULTS = [
    (LINES, 'graph_params.w = "xx"', "network.graph_params.w: ", "Did you mean x?"),
    (LINES, "graph_params.w = 0", "network.graph_params.w: ", "number from 1"),
    (LINES, "graph_params.w = 9", "line 2: ", "has nothing"),
    (LINES, f'{KEY}\ngraph_parallel.z = "sum"', "graph_parallel.z: ", "graph_params"),
    (LINES, f'{KEY}\ngraph_params.v = "x"', "network.graph_params.v: ", "the name v is taken"),
    (LINES.replace("name", "x"), KEY, '"x" twice', "column's number"),
    (LINES.replace(",4", ","), KEY, "line 4: ", "from 3 to 1 has nothing"),
    (LINES.replace(",4", ",inf"), KEY, "line 4: ", "finite number"),
    (LINES.replace("0.5", "0,5"), KEY, "line 2: ", "more entries than the header"),
    ("from;to;x\n1;2;1.500\n2;3;2\n3;1;4\n", KEY, "line 2: ", "decimals or thousands"),
    ("from;to;x\n1;2;1.5\n2;3;2,5\n3;1;4\n", KEY, "line 3: ", "same decimal mark"),
    (LINES + "D,1,2,3\n", f'{KEY}\ngraph_parallel.w = "same"', "lines 2, 5", "values differ"),
    (LINES + "D,1,2,-.5\n", f'{KEY}\ngraph_parallel.w = "reciprocal"', "1 and 2", "not finite"),
    (GML.replace("x 4", ""), KEY, "from 1 to 3", "has nothing"),
    (matpower(*CASE, types=(3, 1, 1), after=RESCALED), KEY, "line 20: ", "savecase"),
    (MARKET.replace(" sym", " skew-sym"), 'graph_params.w = "weight"', "half", "general"),
]


@pytest.mark.parametrize(("content", "keys", "place", "remedy"), FAULTS, ids=range(len(FAULTS)))
def test_a_column_that_gives_no_sure_number_is_refused(tmp_path, content, keys, place, remedy):
    with pytest.raises(agentd.ConfigError) as raised:
        flows(tmp_path, content, keys)
    assert place in str(raised.value) and remedy in str(raised.value)


def test_a_default_of_the_same_name_is_refused(tmp_path):
    with pytest.raises(agentd.ConfigError, match=r"defaults\.params\.w: .*network\.graph_params"):
        flows(tmp_path, LINES, rest=SUM.replace("[defaults]", "[defaults]\nparams.w = 1"))


def test_the_key_needs_a_graph_file(tmp_path):
    path = commands.write_scenario(tmp_path, f"[network]\nedges = [[1, 2]]\n{KEY}")
    with pytest.raises(agentd.ConfigError, match=r"graph_params: .*graph file"):
        agentd.simulate(path, steps=1)


@pytest.fixture
def sites(tmp_path):
    flows(tmp_path, LINES, f'{KEY}\ngraph_params.unused = "x"\nkey_bits = 1024')
    commands.agentd("init", "scenario.toml", "--out", "sites", cwd=tmp_path)
    return tmp_path / "sites"


def test_init_gives_each_agent_its_own_lines_alone_and_up_uses_them(sites, tmp_path):
    tables = {
        folder.name: tomllib.loads((folder / "agent.toml").read_text())["params"]
        for folder in sites.iterdir()
    }
    assert tables == {
        "1": {"w": {"2": 0.5, "3": 4}},
        "2": {"w": {"1": 0.5, "3": 2}},
        "3": {"w": {"1": 4, "2": 2}},
    }
    assert {path.name for path in sites.glob("*/*")} == {"agent.toml", "key.pem", "network.toml"}
    assert "graph" not in tomllib.loads((sites / "1" / "network.toml").read_text())["network"]
    assert "graph_params" not in (sites / "1" / "network.toml").read_text()

    commands.agentd("up", "scenario.toml", "--steps", 1, "--out", "run", cwd=tmp_path)
    found = commands.records_in(tmp_path / "run")
    assert {name: record["results"]["flow"] for name, [record] in found.items()} == FLOWS


def test_sites_that_share_a_graph_file_must_agree_on_its_values(sites):
    folder = sites / "2"
    public = (folder / "network.toml").read_text()
    keys = f'[network]\ngraph = "lines.csv"\n{KEY}\ngraph_params.unused = "x"\n'
    (folder / "network.toml").write_text(keys + public[public.index("[bounds]") :])
    (folder / "agent.toml").write_text('name = "2"\nstate.v = 1\nupdate.v = "w[3]"')
    (folder / "lines.csv").write_text(LINES)
    site = load_folder(folder)
    assert site.program.source.params["w"] == {"1": 0.5, "3": 2}
    assert site.warnings == ()

    (folder / "lines.csv").write_text(LINES.replace(",4", ",5"))
    assert load_folder(folder).settings.fingerprint != site.settings.fingerprint
