"""Graph files as grid tools and graph collections write them."""

import io
import random
from itertools import combinations

import networkx
import numpy as np
import pytest
import scipy.io
import scipy.sparse

from agentd import ConfigError
from tests.support.commands import agentd, unwrapped
from tests.support.graphs import links_in, matpower, pairs

EDGES = [(1, 2), (2, 3), (3, 4), (4, 1), (1, 3)]
GRID = pairs("1-2 2-3 3-4 4-1 1-3")
MATRIX = [[0, 1, 1, 1], [1, 0, 1, 0], [1, 1, 0, 1], [1, 0, 1, 0]]
BRANCHES = [(a, b, 0.1, 1) for a, b in EDGES]


def listing(head, row, edges=EDGES):
    return head + "".join(row.format(n=n, a=a, b=b) + "\n" for n, (a, b) in enumerate(edges))


def matrix(head="", name="", gap=" ", cell=str, rows=MATRIX):
    return head + "".join(
        name.format(n) + gap.join(map(cell, row)) + "\n" for n, row in enumerate(rows, 1)
    )


def gml(node, head="graph [\n", edges=EDGES):
    nodes = "".join(f"node [ {node.format(id=n + 10, n=n)} ]\n" for n in (1, 2, 3, 4))
    shift = 10 * ("{id}" in node)
    shifted = [(a + shift, b + shift) for a, b in edges]
    return listing(head + nodes, "edge [ source {a} target {b} ]", shifted) + "]\n"


PANDAPOWER = ",name,std_type,from_bus,to_bus,length_km,parallel,type,in_service\n"
FORMS = {
    "pypsa": listing("name,bus0,bus1\n", "L{n},{a},{b}"),
    "pypsa, numbered lines": listing("name,bus0,bus1\n", "{n},{a},{b}"),
    "pypsa, wide": listing(
        "name,type,bus1,x,bus0,s_nom_extendable,source,valid_to,active\n",
        "{n},Al/St 240/40,{b},0.3,{a},False,osm,2030,True",
    ),
    "pypsa, unused port": listing("name,bus0,bus1,bus2,p_nom\n", "L{n},{a},{b},,5"),
    "pypsa-eur": listing(
        "line_id,bus0,bus1,underground,geometry\n", "way/{n},{a},{b},f,'LINESTRING (1 2, 3 4)'"
    ),
    "pandapower": listing(PANDAPOWER, "{n},Line # {n},,{a},{b},0.5,1,cs,True"),
    "results first": listing("p_from_mw,p_to_mw,from_bus,to_bus\n", "7,8,{a},{b}"),
    "transformers": listing("name,hv_bus,lv_bus,vn_hv_kv\n", "T{n},{a},{b},110"),
    "simbench": listing("id;nodeA;nodeB;length\n", "MV Line {n};{a};{b};0,25"),
    "spaced titles": listing("UID,From Bus,To Bus,R\n", "A{n},{a},{b},0.003"),
    "konect": listing("% sym unweighted\n% 5 4 4\n", "{a}\t{b} "),
    "konect, weight and time": listing("% sym positive\n", "{a} {b}\t3 170000000{n}"),
    "weight and time": listing("", "{a} {b} 1 170000000{n}"),
    "weight and date": listing("", "{a},{b},2,2026-01-0{a}T10:00"),
    "decimal commas": listing("", "{a} {b} 0,5"),
    "remarks": listing("% links\n", "{a} {b} % cable {n}"),
    "remarks with figures": listing("", "{a} {b} % {n} km"),
    "a tree's titles": listing("id,parent,child\n", "{n},{a},{b}"),
    "snap": listing("# Nodes: 4 Edges: 5\n# FromNodeId\tToNodeId\n", "{a}\t{b}"),
    "titles in a comment": listing("# id from to\n", "{n} {a} {b}"),
    "doubles": listing("from,to\n", "{a}.0,{b}"),
    "doubles, no header": listing("", "{a}.0 {b}.00"),
    "doubles with commas": listing("von;nach\n", "{a},0;{b},0"),
    "numpy's doubles": listing("", "{a:.18e} {b:.18e}"),
    "matpower": matpower(*BRANCHES),
    "matpower, parallel": matpower(*BRANCHES, (2, 1, 0.2, 1)),
    "matpower 1": matpower(*BRANCHES).replace("mpc.", ""),
    "matpower, by hand": matpower(*BRANCHES)
    .replace("\t-360", " ... more\n-360")
    .replace("0.01\t", "1/100, ")
    .replace("360;", "360 % 2 4"),
    "matpower, commented out": matpower(*BRANCHES, after="%{\nmpc.branch = [2 4];\n%}\n"),
    "matpower, rescaled": matpower(
        *BRANCHES, after="mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / 16;"
    ),
    "gml": gml("id {n}", 'Creator "a tool"\ngraph\n[\n'),
    "gml, on one line": gml("id {n}", 'Creator "a tool" Version 2.1 graph [ ').replace("\n", " "),
    "gml, labels": gml('id {id} label "{n}" graphics [ x 1.5 ]'),
    "gml, as igraph writes no value": gml("id {n} load NaN limit -Inf"),
    "gml, names": gml('id {id} name "{n}"'),
    "gml, labels that repeat": gml('id {n} label "None"'),
    "gml, parallel": gml("id {n}", edges=[*EDGES, (2, 1)]),
    "matrix": matrix(),
    "matrix, doubles": matrix(gap=",", cell="{:.18e}".format),
    "matrix, weights": matrix(gap=";", cell=lambda v: "2,5" if v else "0"),
    "matrix, blanks": matrix(",1,2,3,4\n", "{},", ",", lambda v: "1" if v else ""),
    "matrix, switches": matrix(",1,2,3,4\n", "{},", ",", lambda v: str(bool(v))),
    "matrix, corner": matrix("from/to,1,2,3,4\n", "{},", ","),
    "matrix, doubles above": matrix(",1.0,2.0,3.0,4.0\n", "{},", ","),
    "matrix, no corner": matrix("1 2 3 4\n", "{} "),
    "matrix, names above": matrix("1,2,3,4\n", gap=","),
    "matrix, names beside": matrix("", "{},", ","),
    "matrix, titled": matrix("Links of the valley\n4\n"),
    "matrix, rows in another order": ",1,2,3,4\n4,1,0,1,0\n1,0,1,1,1\n3,1,1,0,1\n2,1,0,1,0\n",
    "matrix, triangle": matrix(rows=np.triu(MATRIX)),
    "laplacian": matrix(rows=np.diag([3, 2, 3, 2]) - MATRIX),
    "mixing weights": matrix(rows=(np.eye(4) + MATRIX) / [[4], [3], [4], [3]]),
    "matrix market": listing(
        "%%MatrixMarket matrix coordinate pattern symmetric\n%\n4 4 6\n",
        "{a} {b}",
        [*EDGES, (2, 2)],
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_grid(tmp_path, form):
    assert links_in(tmp_path, FORMS[form])[0] == GRID


@pytest.mark.parametrize("seed", range(12))
def test_what_libraries_write_is_read_back_or_refused_as_ambiguous(tmp_path, seed):
    chance = random.Random(seed)
    size = chance.randint(3, 7)
    graph = networkx.cycle_graph(range(1, size + 1))
    graph.add_edges_from(pair for pair in combinations(graph, 2) if chance.random() < 0.2)
    for edge in graph.edges.values():
        edge["weight"] = chance.randint(1, 5) * (1 if seed % 2 else 0.25)
    dense = networkx.to_numpy_array(graph)
    writers = [
        lambda file: networkx.write_gml(graph, file),
        lambda file: networkx.write_graphml(graph, file),
        lambda file: networkx.write_edgelist(graph, file),
        lambda file: networkx.write_weighted_edgelist(graph, file),
        lambda file: np.savetxt(file, dense),
        lambda file: np.savetxt(file, dense, "%g", ","),
        lambda file: scipy.io.mmwrite(file, dense),
        lambda file: scipy.io.mmwrite(file, dense, symmetry="general"),
        lambda file: scipy.io.mmwrite(file, scipy.sparse.coo_array(dense * 1j)),
    ]
    for index, write in enumerate(writers):
        write(file := io.BytesIO())
        try:
            found, _ = links_in(tmp_path, file.getvalue())
        except ConfigError as error:
            assert index == 3 and "source,target,weight" in str(error)
        else:
            assert found == {frozenset(map(str, edge)) for edge in graph.edges}


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("name,bus0,bus1\nl0,bus0,bus1\nl1,bus1,bus2\n", "bus0-bus1 bus1-bus2"),
        ("bus0,bus1,x\nbus0,bus1,0.1\nbus1,bus2,0.1\n", "bus0-bus1 bus1-bus2"),
        ("bus0,bus1\nbus1,bus2\nbus2,bus0\n", "bus0-bus1 bus1-bus2 bus2-bus0"),
        ("bus0,bus1,1\nbus1,bus2,1\n", "bus0-bus1 bus1-bus2"),
        ("name,bus0,bus1\nonly,north,south\n", "north-south"),
        ("1.0,1.1\n1.1,1.10\n1.10,1\n", "1.0-1.1 1.1-1.10 1.10-1"),
        ("1 2 1\n2 3 1\n3 1 1\n", "1-2 2-3 3-1"),
        ("1 2 1 5\n2 3 1 6\n3 4 2 7\n4 1 1 8\n", "1-2 2-3 3-4 4-1"),
        ("0 1\n1 0\n", "0-1"),
        (",a,\xe9\na,0,1\ne\u0301,1,0\n", "a-\xe9"),
        ("a,b\na,c\nb,c\n", "a-b a-c b-c"),
        ("bus1,bus2,bus3\n0,1,0\n1,0,1\n0,1,0\n", "bus1-bus2 bus2-bus3"),
        ("0 5 4 3\n5 0 0 0\n4 0 0 0\n3 0 0 0\n", "1-2 1-3 1-4"),
        ("a,b,c\n0,1,0\n1,0,1\n0,1,0\n", "a-b b-c"),
        (",a,b\na,0,1\nb,1,0\n", "a-b"),
        (",a,b,c\n0,0,1,0\n1,1,0,1\n2,0,1,0\n", "a-b b-c"),
        (",0,1,2\na,0,1,0\nb,1,0,1\nc,0,1,0\n", "a-b b-c"),
        (",V1,V2,V3\n1,0,1,0\n2,1,0,1\n3,0,1,0\n", "1-2 2-3"),
        ("0 2 3\n2 0 0\n3 0 0\n", "1-2 1-3"),
    ],
)
def test_files_that_resemble_another_form(tmp_path, content, expected):
    assert links_in(tmp_path, content)[0] == pairs(expected)


def test_a_matrix_without_names_counts_from_1_unless_there_is_an_agent_0(tmp_path):
    assert "its agents are 1 to 4" in links_in(tmp_path, matrix())[1][0]
    assert links_in(tmp_path, matrix(), rest="[agents.4]") == (GRID, [])
    assert links_in(tmp_path, matrix(), rest="[agents.0]") == (pairs("0-1 1-2 2-3 3-0 0-2"), [])


def test_gml_ids_name_the_agents_if_the_scenario_uses_them(tmp_path):
    assert links_in(tmp_path, gml('id {n} label "Bus {n}"'), rest="[agents.4]") == (GRID, [])


OUT_OF_SERVICE = [
    listing("from_bus,to_bus,in_service\n", "{a},{b},True") + "2,4,False\n",
    listing(PANDAPOWER, "{n},,,{a},{b},0.5,1,cs,True") + "5,Tie # 1,,2,4,0.5,1,cs,False\n",
    listing("from;to;In Service\n", "{a};{b};WAHR") + "2;4;FALSCH\n",
    listing("name,bus0,bus1,active\n", "{n},{a},{b},1.0") + "5,2,4,0.0\n",
    listing("from,to,status\n", "{a},{b},closed") + "2,4,open\n",
    listing("bus1,bus2,outserv\n", "{a},{b},0") + "2,4,1\n",
    listing("", "{a} {b} {{}}") + "2 4 {'in_service': False}\n",
    matpower(*BRANCHES, (2, 4, 0.1, 0)),
    gml("id {n}")[:-2] + "edge [ source 2 target 4 in_service 0 ] ]",
    listing(
        '<graphml><key id="d" for="edge" attr.name="in_service"><default>true</default></key>'
        "<graph>",
        '<edge source="{a}" target="{b}"/>',
    )
    + '<edge source="2" target="4"><data key="d">false</data></edge></graph></graphml>',
]


@pytest.mark.parametrize("content", OUT_OF_SERVICE, ids=range(len(OUT_OF_SERVICE)))
def test_a_link_out_of_service_is_left_out_and_named(tmp_path, content):
    found, said = links_in(tmp_path, content)
    assert found == GRID
    assert "1 link is out of service, and left out: 2 to 4" in said[0]


def test_check_says_what_is_out_of_service(tmp_path):
    links_in(tmp_path, OUT_OF_SERVICE[0])
    done = agentd("check", tmp_path / "scenario.toml")
    assert "4 agents, 5 links" in unwrapped(done.stdout)
    assert "line 7: 1 link is out of service" in unwrapped(done.stderr)


def test_an_isolated_bus_is_no_agent(tmp_path):
    case = matpower(*BRANCHES, (4, 5, 0.1, 1), types=(3, 1, 1, 1, 4))
    found, said = links_in(tmp_path, case)
    assert found == GRID
    assert "no agent, for 5" in said[0]
    with pytest.raises(ConfigError, match="every link of agent 5 is out of service"):
        links_in(tmp_path, case, rest="[agents.5]")


def test_a_status_that_means_something_else_draws_a_warning(tmp_path):
    found, said = links_in(tmp_path, listing("from,to,status\n", "{a},{b},planned"))
    assert found == GRID
    assert "takes no link out of service" in said[0]


@pytest.mark.parametrize(
    "counts", ["4 5", "5 4", "9 5", "4 4 5", "4 5 0", "4.0 5.0", "# a grid\n4 5", "Grid\n4 5"]
)
@pytest.mark.parametrize("row", ["{a} {b}", "{a} {b} 0.5"])
def test_a_line_of_counts_is_settled_by_a_key(tmp_path, counts, row):
    content = listing(counts + "\n", row)
    with pytest.raises(ConfigError, match=r"count the nodes and edges.*network\.graph_header"):
        links_in(tmp_path, content)
    assert links_in(tmp_path, content, "graph_header = true")[0] == GRID


def test_what_looks_like_counts_may_be_an_edge(tmp_path):
    found, _ = links_in(tmp_path, listing("4 5\n", "{a} {b}"), "graph_header = false")
    assert found == GRID | pairs("4-5")


def test_numbers_around_a_matrix_are_settled_by_a_key(tmp_path):
    content = matrix("0 1 2 3 4\n", "{} ")
    with pytest.raises(ConfigError, match=r"network\.graph_header"):
        links_in(tmp_path, content)
    assert links_in(tmp_path, content, "graph_header = true")[0] == GRID


MARKET = FORMS["matrix market"]
FAULTS = [
    (listing("from,to,in_service\n", "{a},{b},True") + "2,4,\n", 'line 7: "" under "in_service"'),
    ("from,to,status\n1,2,open\n2,3,planned\n", 'line 3: "planned" under "status"'),
    ("name,bus0,bus1,bus2\nchp,gas,power,heat\n", "line 2: this joins three ends"),
    ("7,1,2\n8,2,3\n9,3,1\n", "not clear which are the ends"),
    ("e 1 2\ne 2 3\ne 3 1\n", "not clear which are the ends"),
    ("1 2 4\n2 1 3\n3 2 4\n4 1 3\n", "not clear which are the ends"),
    ("0 1 5\n2 0 7\n1 2 0\n", "a matrix, or edges with weights"),
    ("5 2 3\n2 6 0\n3 0 7\n", "a matrix, or edges with weights"),
    (",a,b,c\nx,0,1,1\ny,1,0,1\nz,1,1,0\n", "Give both the same names"),
    ("% bip unweighted\n1 1\n1 2\n", "bipartite"),
    ("from;to\n999;1.000\n", "decimals or thousands"),
    (",a,b,c\na,0,1,1\nb,1,0,1\nd,1,1,0\n", '"c" names a column of the matrix, but no row'),
    (",a,b,c\na,0,1,?\nb,1,0,1\nc,1,1,0\n", 'line 2: "?" is not a number'),
    ("0 1 0\n1 0 0\n0 0 0\n", 'node "3" has no edge'),
    (MARKET.replace("4 4 6", "4 4 7"), "announces 7 entries, but 6 follow"),
    (MARKET.replace("4 4 6", "4 5 6"), "square matrix"),
    (MARKET.replace("4 4 6", "999999999 999999999 6"), "at most 1,000 rows"),
    (MARKET.replace("4 4 6", "9 9 6"), 'node "5" has no edge'),
    (MARKET.replace("2 2", "0 2"), "line 9: an entry is a row and a column from 1 to 4"),
    (matpower(*BRANCHES)[:-9], "cut short"),
    (matpower(*BRANCHES).replace("0.01", "1 / 100", 1), "line 17: each row of branch"),
    (matpower(*BRANCHES, after="mpc.branch(2, BR_STATUS) = 0;"), "line 23: this statement"),
    (matpower(*BRANCHES, after="mpc.branch(2, :) = [];"), "savecase"),
    (matpower(*BRANCHES, after="mpc.branch = [mpc.branch; extra];"), "savecase"),
    (gml("id {n}")[:-3], "not valid GML"),
    (gml("id {n}", edges=[*EDGES, (1, 9)]), "undefined target 9"),
    (gml("id {n}", edges=EDGES[:2]), 'node "4" has no edge'),
    ("graph [ node 1 ]", "not one plain GML graph"),
    ("graph [ " + "a [ " * 5000, "not one plain GML graph"),
]


@pytest.mark.parametrize(("content", "expected"), FAULTS, ids=range(len(FAULTS)))
def test_a_faulty_or_ambiguous_file_is_refused(tmp_path, content, expected):
    with pytest.raises(ConfigError) as raised:
        links_in(tmp_path, content)
    assert expected in str(raised.value)


def test_a_comment_that_may_be_a_links_name_draws_a_warning(tmp_path):
    def read(name):
        found, said = links_in(tmp_path, f"{FORMS['pypsa']}{name},2,4\n")
        return found, any("line 7: this is read as a comment" in each for each in said)

    assert read("#6") == (GRID, True)
    assert read("# L6") == (GRID, False)
    assert read('"#6"') == (GRID | pairs("2-4"), False)


def test_names_with_leading_zeros_are_no_counts(tmp_path):
    assert links_in(tmp_path, "03 02\n01 02\n01 03\n")[0] == pairs("03-02 01-02 01-03")


TOO_LARGE = {
    "200,000 links": "a b\n" * 200_001,
    "10,000 nodes": listing("", "{a} {b}", [(0, n) for n in range(1, 10_001)]),
    "1,001 entries": "1 " * 1002,
    "500,000 words": "graph [" + "a[]" * 500_000 + "]",
}


@pytest.mark.parametrize("limit", TOO_LARGE)
def test_a_file_past_a_limit_is_refused(tmp_path, limit):
    with pytest.raises(ConfigError, match=f"at most {limit}"):
        links_in(tmp_path, TOO_LARGE[limit])


@pytest.mark.parametrize("form", ["matrix", "matrix market"])
def test_a_matrix_has_the_limit_on_links_too(tmp_path, monkeypatch, form):
    monkeypatch.setattr("agentd.readers.graphs.listing.MAX_GRAPH_LINKS", 4)
    with pytest.raises(ConfigError, match="at most 4 links"):
        links_in(tmp_path, FORMS[form])
