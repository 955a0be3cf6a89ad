import pytest

from agentd.config.scenario import load_scenario
from agentd.query.arithmetic.intervals import Interval
from agentd.query.network import Variable

PHASES = """
[[agents.1.phases]]
query.first = "sum(x[j] for j in neighbors)"
[[agents.1.phases]]
update.x = "{}"
"""


def test_settings_have_their_defaults(triangle):
    scenario = triangle()
    network = scenario.network
    assert (scenario.steps, scenario.period, scenario.shares) == (None, 0, "prf")
    assert (scenario.timeout, scenario.startup_timeout) == (10, 60)
    assert (network.key_bits, network.precision, network.min_neighbors) == (2048, 40, 2)
    assert scenario.warnings == ()


def test_names_are_text_in_natural_order(load):
    scenario = load('[network]\nedges = [[10, "2"], [2, "b10"], ["b9", "10"], ["2", 10]]')
    assert list(scenario.programs) == ["2", "10", "b9", "b10"]
    assert scenario.network.members["2"].neighbors == ("10", "b10")


def test_own_entries_win_name_by_name_and_tables_whole(triangle):
    scenario = triangle(
        "[agents.1]\nparams = { a = 5, c = { 2 = 7 } }\nstate.v = [1, 2]\nbounds.x = [0, 3]",
        defaults="params = { a = 1, b = 2, c = { 1 = 0.1, 2 = 0.2, 3 = 0.3 } }",
    )
    one, two = scenario.programs["1"].source, scenario.programs["2"].source
    assert one.params == {"a": 5, "b": 2, "c": {"2": 7}}
    assert two.params == {"a": 1, "b": 2, "c": {"1": 0.1, "3": 0.3}}
    assert one.state == {"x": 1.0, "v": (1.0, 2.0)}
    assert type(one.state["x"]) is float
    assert scenario.network.members["1"].variables == {"x": Variable(Interval.between(0, 3))}
    assert scenario.network.members["2"].variables == {"x": Variable(Interval.between(0, 10))}


def test_own_phases_replace_the_default_query(triangle):
    scenario = triangle(PHASES.format("first/2"), defaults='public = ["total"]')
    assert [query.name for query in scenario.programs["1"].queries] == ["first"]
    assert [p.source.public for p in scenario.programs.values()] == [(), ("total",), ("total",)]


def test_each_agent_takes_its_neighbours_from_a_default_list(triangle):
    members = triangle(defaults="distinguished = [3, 1]").network.members
    assert [member.pinned for member in members.values()] == [("3",), ("3", "1"), ("1",)]


def test_readings_without_a_file_are_live(triangle):
    scenario = triangle('[agents.1]\nreadings = ["v", "w"]\nlengths.v = 3', bounds="v = [0, 1]")
    assert scenario.inputs == {}
    assert scenario.programs["1"].source.inputs == {"v": 3, "w": None}
    assert scenario.network.members["1"].variables["v"].length == 3


@pytest.mark.parametrize(
    ("section", "line", "expected"),
    [
        ("network", "step = 3", "network.step: unknown key here. Did you mean steps?"),
        ("network", "min_neighbours = 3", "Did you mean min_neighbors?"),
        ("network", "steps = 0", "network.steps: "),
        ("network", "steps = true", "network.steps: "),
        ("network", "key_bits = 768", "a multiple of 256 from 1024 to 8192"),
        ("network", "key_bits = 2000", "a multiple of 256"),
        ("network", "precision = 129", "from 0 to 128"),
        ("network", "min_neighbors = 0", "network.min_neighbors: "),
        ("network", "min_neighbors = 3", "defaults.query.total: for agent 1, even with everyone"),
        ("network", "timeout = 0", "more than 0 seconds"),
        ("network", "period = -1", "0 or more seconds"),
        ("network", 'period = "1s"', "without quotes or a unit"),
        ("network", 'shares = "PRF"', "'prf' or 'direct'"),
        ("network", 'graph = "links.csv"', "Keep one of them"),
        ("bounds", "y = [2, 1]", "bounds.y: the low end is above"),
        ("bounds", "y = [0, inf]", "bounds.y: inf is not a finite number"),
        ("bounds", "y = 3", "Write [low, high]"),
        ("defaults", "state.y = nan", "defaults.state.y: nan is not a finite number"),
        ("defaults", "state.y = 1e999", "inf is not a finite number"),
        ("defaults", "state.y = true", "not numbers"),
        ("defaults", "state.y = 2024-01-01", "not a number"),
        ("defaults", "state.y = 9007199254740993", "cannot hold this whole number"),
        ("defaults", f"state.y = {'9' * 400}", "cannot hold this whole number"),
        ("defaults", "state.y = []", "Give 1 to 100,000"),
        ("defaults", "state.y = [1, [2]]", "defaults.state.y[2]: this is not a number"),
        ("defaults", "state.step = 1", "defaults.state.step: step is reserved"),
        ("defaults", "params.sin = 1", "sin is reserved"),
        ("defaults", "params.k-p = 1", "could not use the name"),
        ("defaults", "params.x = 1", "the name x is taken by defaults.state.x"),
        ("defaults", "params.total = 1", "the name total is taken by defaults.params.total"),
        ("defaults", 'readings = ["x"]', "the name x is taken"),
        ("defaults", "params.c = { 9 = 1 }", "defaults.params.c.9: for agent 1, there is no such"),
        ("defaults", "params = 3", "defaults.params: this should be a table"),
        ("defaults", 'address = "a:1"', "Each agent needs its own"),
        ("defaults", 'listen = "a:1"', "listen needs an address"),
        ("defaults", 'public = ["totl"]', "public: totl is not a query. Did you mean total?"),
        ("defaults", 'update.y = "1"', "defaults.update.y: for agent 1, y is not a state"),
        ("defaults", 'update.x = "x +"', "defaults.update.x: expected a number"),
        ("defaults", "phases = []", "defaults.query: query cannot stand beside defaults.phases"),
        ("defaults", 'input = "gone.csv"', "defaults.input: there is no file"),
        ("defaults", r'input = "data\north.csv"', "Write / for each \\"),
        ("defaults", 'csv.encoding = "hex"', "there is no encoding"),
        ("defaults", "lengths.x = 2", "this is a number, but the network expects a list of 2"),
        ("rest", "[agents.4]", "agents.4: no edge has this agent"),
        ("rest", "[agent.1]", "Did you mean agents?"),
        ("rest", "[agents.1]\nstate.x = 11", "agents.1.state.x: x is 11.0, outside its bounds"),
        ("rest", "[agents.2]\nbounds.x = [2, 3]", "defaults.state.x: for agent 2, x is 1.0"),
        ("rest", "[agents.1]\nparams.c = { 1 = 1 }", "params.c.1: this is not a neighbour"),
        ("rest", "[agents.1]\ndistinguished = 1", "distinguished: 1 is not a neighbour"),
        ("rest", "[agents.1]\ndistinguished = []", "this names no neighbour"),
        ("rest", "[agents.1]\nmin_neighbors = 1", "may only raise the floor"),
        ("rest", '[agents.1]\npublic = "x"', "agents.1.public: x is not a query"),
        ("rest", '[agents.2]\nquery.total = "y"', "agents.2.query.total: y is not a state"),
        ("rest", '[agents.1]\naddress = "0.0.0.0:1"', "Put that under listen"),
        ("rest", PHASES.format("y"), "agents.1.phases[2].update.x: y is not"),
        ("rest", PHASES.format("x") + 'query.first = "x"', "taken by agents.1.phases[1].query"),
        ("rest", PHASES.format("x") + "updates = 1", "phases[2].updates: unknown key"),
        ("rest", '[agents.1]\nupdate.x = "x"\nphases = []', "cannot stand beside"),
        ("rest", "[agents]\n1.params.y = { 2 = 1 }\n2.state.y = 1", "or neighbour 2's y"),
        ("rest", '[agents]\n1.address = "localhost:9"\n2.address = "127.0.0.1:9"', "own port"),
        ("rest", '[agents.1]\n"\\u001b[2J" = 1', 'agents.1."\\x1b[2J": unknown key'),
    ],
    ids=lambda value: value[:30],
)
def test_a_refusal_names_file_key_and_cause(triangle, refusal, section, line, expected):
    message = refusal(triangle, **{section: line})
    assert "scenario.toml: " in message
    assert expected in message


def test_own_query_cannot_join_default_phases(load, refusal):
    text = '[network]\nedges = [[1, 2]]\n[[defaults.phases]]\n[agents.1]\nquery.q = "1"'
    assert "agents.1.query: query cannot stand beside defaults.phases" in refusal(load, text)


@pytest.mark.parametrize("value", ['"48151623"', "[48151623, true]", "4815162300000000001"])
def test_a_refusal_does_not_repeat_a_param(triangle, refusal, value):
    message = refusal(triangle, defaults=f"params.cost = {value}")
    assert "defaults.params.cost" in message
    assert "48151623" not in message


@pytest.mark.parametrize(
    ("section", "line", "expected"),
    [
        ("network", "key_bits = 1024", "network.key_bits: keys of 1024 bits are too weak"),
        ("network", "min_neighbors = 1", "REVEALS"),
        ("bounds", "X = [0, 1]", "bounds.X: no state or input in use has this name"),
        ("rest", PHASES.format("x") + 'query.q = "x[2] + x[3]"', "neighbour 2 has no phase 2"),
    ],
)
def test_doubtful_settings_run_with_one_warning(triangle, section, line, expected):
    [warning] = triangle(**{section: line}).warnings
    assert expected in warning


@pytest.mark.parametrize("name", ["Zürich Nord", "变电站", "दिल्ली", "a.b_c-1", "x" * 64])
def test_ordinary_agent_names_are_accepted(load, name):
    assert name in load(f'[network]\nedges = [[1, "{name}"]]').programs


@pytest.mark.parametrize(
    "name",
    ["", "..", "../a", "a/b", r"a\\b", "-rf", "a.", " a", r"a\u001b", r"a\u202e", "NUL", "x" * 65],
)
def test_unsafe_agent_names_are_refused(load, refusal, name):
    assert "network.edges[1]: " in refusal(load, f'[network]\nedges = [[1, "{name}"]]')


def test_a_path_that_is_no_file_is_refused(tmp_path, refusal):
    assert "no such file" in refusal(load_scenario, tmp_path / "gone.toml")
    assert "not a plain file" in refusal(load_scenario, tmp_path)
