"""What `check` says of who may learn what."""

import pytest

from agentd.config.folder import load_folder
from agentd.deploy.folders import write_folders
from agentd.report.scenario import explain
from agentd.report.site import explain_site
from tests.support.commands import FOUR_FRIENDS, agentd, unwrapped, write_scenario

STAR = """
[network]
edges = [["hub", "a"], ["hub", "b"], ["hub", "c"]]
[bounds]
kw = [0, 10]
price = [0, 1]
[allow]
{allow}
[agents]
hub.state.price = 0.5
a.state = {{ kw = 1, cost = 3 }}
b.state.kw = 2
c.state.kw = 3
{rest}
"""
ABSENCE = "claiming that an owner is absent"


@pytest.fixture
def said(load, capsys):
    def said(allow, rest=""):
        explain(load(STAR.format(allow=allow, rest=rest)))
        return unwrapped(capsys.readouterr().out)

    return said


def test_each_value_has_its_terms(said):
    text = said('kw = "total"\nprice = { as = "open", to = ["a", "b"] }')
    assert "kw of agents a, b and c: total. Agent hub may learn the sum over 2 or more" in text
    assert "price of agent hub: open. Agents a and b may read the value itself." in text
    assert text.index("price of") < text.index("cost of agent a: nothing.")
    assert "by colluding with the rest of a sum" in text
    for absent in ("pooling", "dwarf", "set of"):
        assert absent not in text


@pytest.mark.parametrize(
    ("floor", "rest", "can"),
    [
        ("2", "", True),
        ("3", "", False),
        ('"all"', "", False),
        ('"all"', 'a.allow.kw = "total"\nb.allow.kw = "total"', True),
    ],
)
def test_a_claimed_absence_is_named_where_it_can_work(said, floor, rest, can):
    assert (ABSENCE in said(f'kw = {{ as = "total", min_neighbors = {floor} }}', rest)) == can


def test_what_else_a_total_gives_away(said):
    text = said('kw = { as = "total", features = ["kw", "kw^2"] }', "c.bounds.kw = [0, 1000]")
    narrow, wide = text.split("kw of agent c:")
    assert "the sums of kw and kw^2" in narrow
    assert "So many features of so few owners" in narrow
    assert "nonlinear feature" in narrow
    assert "dwarf" in wide
    assert "dwarf" not in narrow


def test_totals_that_go_on_without_an_owner_are_named_even_if_all_are_wanted(said):
    rule = '{{ as = "total", min_neighbors = "all", features = {} }}'.format
    text = said(f"kw = {rule(['kw', 'kw/2'])}", f"c.allow.kw = {rule(['kw'])}")
    others, own = text.split("kw of agent c:")
    assert "further features" in own
    assert "further features" not in others


def test_members_that_allow_more_are_no_cover(said):
    text = said('kw = "total"', 'a.allow.kw = "formula"\nb.allow.kw = "open"')
    assert "kw of agent c: nothing, since no neighbour can gather a total over 2 owners" in text


def test_a_formula_can_single_a_value_out(said):
    text = said('kw = { as = "formula", features = ["kw^2"], distinguished = ["b"] }')
    assert "that reads kw^2 among 2 or more owners. It could single the value out alone" in text
    assert "D must be the owner or b." in text


def test_a_query_shows_its_totals_open_values_and_formula_part(said):
    text = said(
        'kw = "total"\nprice = "open"',
        'hub.query.load = "price*sum(kw[j] for j in neighbors)"\na.query.bill = \'0*price["hub"]\'',
    )
    assert "totals of kw, over 3 neighbours own part price*total(kw) result from 0 to 30" in text
    assert 'open price, from agent hub own part 0*price["hub"] result from 0 to 0' in text
    assert "T =" not in text
    text = said(
        'kw = "formula"', 'hub.query.q = "prod(kw[j] for j in neighbors)"\nhub.distinguished = "c"'
    )
    assert "T = 1 product, over 3 neighbours trust D = c" in text


def test_a_site_sees_its_own_values_first_with_its_own_floor(load, tmp_path, capsys):
    scenario = load(
        STAR.format(allow='kw = "formula"\nprice = "open"', rest='hub.distinguished = "c"')
    )
    folder = write_folders(scenario, tmp_path / "sites")["a"]
    private = folder / "agent.toml"
    private.write_text("min_neighbors = 3\n" + private.read_text())
    explain_site(load_folder(folder))
    own, others = unwrapped(capsys.readouterr().out).split("of the other sites")
    assert "kw: formula. Agent hub" in own
    assert "among 3 or more owners" in own
    assert "D is c (for hub)" in own
    assert "cost: nothing." in own
    assert "price of agent hub: open" in others


def test_check_init_and_run_warn_of_a_file_with_no_rules(tmp_path):
    text = FOUR_FRIENDS.replace("[network]", "[network]\nstartup_timeout = 0\nsteps = 1")
    path = write_scenario(tmp_path, text)
    done = agentd("check", path)
    assert "x of every agent: formula. Any neighbour" in unwrapped(done.stdout)
    for errors in (
        done.stderr,
        agentd("init", path, "--out", tmp_path / "sites").stderr,
        agentd("run", tmp_path / "sites/1").stderr,
    ):
        assert errors.count("no allow table") == 1
    done = agentd("check", write_scenario(tmp_path, text + '[allow]\nx = "total"'))
    assert "no allow table" not in done.stderr
    assert "by pooling totals" in unwrapped(done.stdout)
