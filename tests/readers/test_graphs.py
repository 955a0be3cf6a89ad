import pytest

from agentd.config.limits import MAX_AGENTS

LINKS = {"1": ("2", "Zürich"), "2": ("1", "Zürich"), "Zürich": ("1", "2")}
CSV = "1,2\n2,Zürich\nZürich,1\n"
GRAPHML = """<?xml version="1.0" encoding="{encoding}"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns"><graph edgedefault="undirected">
<node id="1"/><node id="2"><data key="d0">Café</data></node><node id="Zürich"/>
<edge source="1" target="2"/><edge source="2" target="Zürich"/><edge source="Zürich" target="1"/>
</graph></graphml>"""
XML = GRAPHML.format(encoding="UTF-8")


@pytest.fixture
def from_file(load, tmp_path):
    def from_file(content, keys=""):
        (tmp_path / "links").write_bytes(content.encode() if isinstance(content, str) else content)
        return load(f'[network]\ngraph = "links"\n{keys}')

    return from_file


def links(scenario):
    return {name: member.neighbors for name, member in scenario.network.members.items()}


FORMS = {
    "edge list": "# links\n1 2\n2\tZürich  # a cable\n\nZürich   1",
    "networkx": "1 2 {}\n2 Zürich {'a': 1, 'b': 2}\nZürich 1 {'a': 1, 'b': 2}\n",
    "no header": CSV,
    "header": "Source,Target\n" + CSV,
    "numbered header": "node1,node2\n" + CSV,
    "title": "Grid links\n\nfrom_bus,to_bus\n" + CSV,
    "title like a header": "Bus links, site 4\nfrom,to\n" + CSV,
    "semicolons": ("sep=,\nVon,Nach\n" + CSV + ",\n").replace(",", ";"),
    "quoted and padded": '"1", "2",\n 2 , Zürich,\n"Zürich",1,\n',
    "empty columns": ",1,,2\n,2,,Zürich\n,Zürich,,1\n",
    "both directions": CSV + "2,1\n",
    "utf-8 mark": CSV.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16 with tabs": CSV.replace(",", "\t").encode("utf-16"),
    "graphml": XML,
    "graphml in utf-16": XML.encode("utf-16"),
    "graphml in a code page": GRAPHML.format(encoding="windows-1252").encode("cp1252"),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_graph(from_file, form):
    scenario = from_file(FORMS[form])
    assert (links(scenario), scenario.warnings) == (LINKS, ())


@pytest.mark.parametrize(
    "content",
    [
        "id,from,to\n1,1,2\n2,2,Zürich\n3,Zürich,1\n",
        "u,v,weight\n1,2,1\n2,Zürich,1\nZürich,1,2\n",
        "1 2 0.5\n2 Zürich 0.5\nZürich 1 0.25\n",
    ],
)
def test_other_columns_are_left_with_a_warning(from_file, content):
    scenario = from_file(content)
    assert links(scenario) == LINKS
    assert "only the two ends" in scenario.warnings[0]


def test_a_first_line_that_may_be_an_edge_is_settled_by_a_key(from_file, refusal):
    content = "left,right\n" + CSV
    assert "line 1: " in refusal(from_file, content)
    assert "graph_header" in refusal(from_file, "bus1,bus2\nbus3,bus4\nbus4,bus5\n")
    assert links(from_file(content, "graph_header = true")) == LINKS
    as_edge = from_file(content, "graph_header = false")
    assert links(as_edge)["left"] == ("right",)
    assert "no path leads from agent 1 to left, right" in as_edge.warnings[0]


def test_a_code_page_is_settled_by_a_key(from_file, refusal):
    content = CSV.encode("cp1252")
    assert "network.graph_encoding" in refusal(from_file, content)
    assert links(from_file(content, 'graph_encoding = "cp1252"')) == LINKS


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("", "no edges"),
        ("from,to\n", "no edges"),
        (CSV + "3\n", "line 4: an edge needs two names"),
        (CSV + "2,2\n", "agent 2 is linked to itself"),
        (CSV + "1,zürich\n", "differ only in letter case"),
        (CSV + "1,\uff3aürich\n", "how letters are stored"),
        (CSV + "1,../2\n", "line 4: the agent name"),
        (CSV + "1,Bus #2\n", "line 4: the agent name"),
        ("1 2 3\n2 3\n", "more than two entries"),
        ("".join(f"0 {n + 1}\n" for n in range(MAX_AGENTS)), "at most 1,000 agents"),
        (XML[:-3], "not valid XML"),
        ("<svg/>", "not one plain GraphML graph"),
        (XML.replace("<node", '<node id="9"/><node', 1), 'node "9" has no edge'),
        (XML.replace('target="1"', 'target="7"'), "7, which is not a node"),
        ('<!DOCTYPE g [<!ENTITY a "b">]><graphml/>', "entities"),
    ],
    ids=lambda value: ascii(value[-20:]),
)
def test_a_faulty_graph_is_refused(from_file, refusal, content, expected):
    assert expected in refusal(from_file, content)
