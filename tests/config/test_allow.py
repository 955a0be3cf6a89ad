"""The allow table as files have it, and what stays out of the public one."""

import tomllib

import pytest

import agentd
from agentd.config.folder import load_folder
from agentd.deploy.folders import write_folders
from agentd.query.rules import Rule

SITES = """
[network]
edges = [["hub", "a"], ["hub", "b"]]
steps = 1
[bounds]
kw = [0, 10]
margin = [0, 7654]
plan = [0, 8765]
[lengths]
forecast = 17
[agents.hub]
state.margin = 2
query.q = "margin*sum(kw[j] for j in neighbors)"
[agents.a]
state = { kw = 1, plan = [1, 2, 3] }
readings = ["forecast"]
[agents.b]
input = "b.csv"
"""
RULES = '[allow]\nkw = "total"\n'


@pytest.fixture
def sites(load, tmp_path):
    def sites(text=SITES + RULES):
        (tmp_path / "b.csv").write_text("kw\n2\n")
        return write_folders(load(text), tmp_path / "sites")

    return sites


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new, 1))


@pytest.mark.parametrize(
    ("rule", "key", "problem"),
    [
        ('"totl"', "", "Did you mean total?"),
        ("true", "", 'a rule is "none", "total"'),
        ('["total"]', "", 'a rule is "none", "total"'),
        ("{ to = [2] }", "", 'such as { as = "total"'),
        ('{ as = "total", feature = ["x"] }', ".feature", "Did you mean features?"),
        ('{ as = "total", zzz = 1 }', ".zzz", "The keys are as, to"),
        ('{ as = "none", to = [2] }', ".to", 'no effect under "none"'),
        ('{ as = "open", features = ["x"] }', ".features", 'no effect under "open"'),
        ('{ as = "open", min_neighbors = 3 }', ".min_neighbors", 'no effect under "open"'),
        ('{ as = "total", distinguished = [2] }', ".distinguished", 'no effect under "total"'),
        ('{ as = "total", to = [9] }', ".to", "there is no agent 9"),
        ('{ as = "total", to = [1.5] }', ".to", "name is text or a whole number"),
        ('{ as = "formula", distinguished = [9] }', ".distinguished", "there is no agent 9"),
        *(
            (f'{{ as = "total", min_neighbors = {floor} }}', ".min_neighbors", 'or "all"')
            for floor in ("0", "1001", "2.0", "true", '"most"', "[2]")
        ),
        *(
            (f'{{ as = "total", features = {features} }}', ".features", problem)
            for features, problem in [
                ("[]", "list 1 to 32"),
                ("[2]", "list 1 to 32"),
                (str([f"x^{n}" for n in range(33)]), "list 1 to 32"),
                ('["x +"]', "^"),
                ('["2"]', "reads no value"),
                ('["log(x)"]', "within the declared bounds"),
                ('["x[2]"]', "own names"),
                ('["sum(x for j in neighbors)"]', "own names"),
                ('["x*len(neighbors)"]', "own names"),
            ]
        ),
    ],
)
def test_a_wrong_rule_is_refused_at_its_key(triangle, refusal, rule, key, problem):
    message = refusal(triangle, f"[allow]\nx = {rule}")
    assert f"scenario.toml: allow.x{key}: " in message
    assert problem in message


@pytest.mark.parametrize(
    ("rules", "problem"),
    [
        ('x = "total"\nxx = "total"', "allow.xx: no state or input with bounds has this name"),
        ('x = { as = "total", features = ["x", "x*z"] }', '"x*z" reads z, which is no state'),
        ('x = { as = "total", features = ["x", "y"] }', '"y" does not read x'),
        ('x = "total"\n[agents.1.allow]\nz = "open"', "agents.1.allow.z: no state or input"),
        ('x = "total"\n[agents.1.allow]\nxx = "none"', "Did you mean x?"),
    ],
)
def test_a_rule_that_can_give_nothing_draws_a_warning(triangle, rules, problem):
    [warning] = triangle(f"[allow]\n{rules}", bounds="y = [0, 1]", defaults="state.y = 0").warnings
    assert problem in warning


def test_an_agents_own_rule_wins_whole_and_name_by_name(triangle):
    rules = '[allow]\nx = { as = "formula", to = [1, 2, 3] }\ny = "open"\n'
    rules += '[agents.1.allow]\nx = "formula"'
    members = triangle(rules, bounds="y = [0, 1]", defaults="state.y = 0").network.members
    assert members["1"].rules == {"x": Rule("formula"), "y": Rule("open")}
    assert members["2"].rules["x"] == Rule("formula", to=("1", "2", "3"))


@pytest.mark.parametrize("table", ["[allow]", "[defaults.allow]", "[agents.1.allow]"])
def test_an_empty_table_anywhere_denies_everything(triangle, refusal, table):
    message = refusal(triangle, table)
    assert "neighbour 2 does not allow x to be read" in message
    assert 'allow.x = "total"' in message
    assert 'if j != "2"' in message


def test_a_rule_can_raise_the_floor_and_not_lower_it(triangle, refusal):
    rule = '[allow]\nx = {{ as = "total", min_neighbors = {} }}'
    assert "floor of 3" in refusal(triangle, rule.format(3))
    assert "floor of 3" in refusal(triangle, rule.format(2), network="min_neighbors = 3")


def test_init_publishes_only_what_may_be_read(sites):
    folders = sites()
    public = (folders["hub"] / "network.toml").read_text()
    for private in ("margin", "plan =", "forecast", "7654.0", "8765.0", "lengths"):
        assert private not in public
    assert "kw" in public
    hub, a = (load_folder(folders[name]) for name in ("hub", "a"))
    assert hub.program.variables["margin"].bounds == (0, 7654)
    assert a.program.out_of_bounds("plan", (1, 2, 8766))
    assert a.program.source.inputs == {"forecast": 17}
    assert hub.warnings == a.warnings == ()


def test_without_rules_init_still_keeps_a_list_with_no_bounds_private(sites):
    folder = sites(SITES)["a"]
    assert "forecast" not in (folder / "network.toml").read_text()
    assert load_folder(folder).program.source.inputs == {"forecast": 17}


def test_rules_pass_through_init_unchanged(load, sites):
    text = SITES + (
        '[allow]\nkw = { as = "total", features = ["kw", "kw^2"], min_neighbors = "all" }\n'
        '[agents.a.allow]\nplan = { as = "formula", to = "hub", distinguished = [] }'
    )
    found = load_folder(sites(text)["b"]).program.network.members
    assert {name: member.rules for name, member in found.items()} == {
        name: member.rules for name, member in load(text).network.members.items()
    }


def test_an_empty_table_survives_init_and_counts_in_the_fingerprint(sites):
    folder = sites(SITES.replace("query.q", "# query.q") + "[allow]")["a"]
    assert tomllib.loads((folder / "network.toml").read_text())["allow"] == {}
    denying = load_folder(folder)
    edit(folder / "network.toml", "[allow]", "")
    (folder / "agent.toml").write_text('name = "a"')
    plain = load_folder(folder)
    assert denying.program.network.has_allow
    assert not plain.program.network.has_allow
    assert denying.settings.fingerprint != plain.settings.fingerprint


def test_the_fingerprint_follows_a_rule_and_not_its_spelling(sites):
    folder = sites()["a"]
    before = load_folder(folder).settings.fingerprint
    edit(folder / "network.toml", 'kw = "total"', 'kw = { as = "total" }')
    assert load_folder(folder).settings.fingerprint == before
    edit(folder / "network.toml", '{ as = "total" }', '"open"')
    assert load_folder(folder).settings.fingerprint != before


@pytest.mark.parametrize(
    ("old", "new", "problem"),
    [
        ("[bounds]", "[bounds]\nkw = [0, 5]", "bounds.kw: neighbours may read kw"),
        ("[lengths]", "[lengths]\nkw = 2", "lengths.kw: neighbours may read kw"),
        ("[bounds]", '[allow]\nkw = "none"\n[bounds]', "allow: unknown key here. It is public"),
        ("8765.0", "2", "outside its bounds"),
    ],
)
def test_a_private_file_cannot_contradict_the_public_one(sites, refusal, old, new, problem):
    folder = sites()["a"]
    edit(folder / "agent.toml", old, new)
    assert problem in refusal(load_folder, folder)


def test_private_bounds_need_a_network_with_rules(sites, refusal):
    folder = sites(SITES)["a"]
    edit(folder / "agent.toml", "[state]", "[bounds]\nkw = [0, 5]\n[state]")
    assert "only a network with an allow table" in refusal(load_folder, folder)


def test_private_bounds_of_nothing_draw_a_warning(sites):
    folder = sites()["a"]
    edit(folder / "agent.toml", "[bounds]", "[bounds]\npaln = [0, 5]")
    [warning] = load_folder(folder).warnings
    assert "bounds.paln: no state or input has this name" in warning


def test_an_input_file_that_others_can_read_draws_a_warning(sites):
    folder = sites()["b"]
    (folder / "input.csv").chmod(0o644)
    assert load_folder(folder).warnings == ()  # the folder keeps them out
    folder.chmod(0o755)
    [warning] = load_folder(folder).warnings
    assert "input.csv: other users can read" in warning


@pytest.mark.filterwarnings("ignore:.*steps are skipped")
def test_the_python_api_follows_the_rules(sites, refusal, tmp_path):
    folder, path = sites()["hub"], tmp_path / "scenario.toml"
    readings = {"a": {"forecast": [[0] * 17]}}
    assert agentd.simulate(path, readings=readings)["hub"][0].results == {"q": 6}
    for file in (path, folder / "agent.toml"):
        edit(file, "sum(kw", "prod(kw")
    for call, argument in ((agentd.simulate, path), (agentd.run, path), (agentd.Agent, folder)):
        assert "allows kw only as a total" in refusal(call, argument)
