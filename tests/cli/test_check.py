import re

from agentd.report.scenario import explain
from tests.support.commands import CONFIGS, FOUR_FRIENDS, agentd, unwrapped, write_scenario


def with_query(folder, query):
    return write_scenario(folder, FOUR_FRIENDS.replace("sum(x[j] - x for", f"sum({query} for"))


def test_example_1_has_one_product():
    text = unwrapped(agentd("check", CONFIGS / "example1.toml").stdout)
    assert "T = 1 product, over 3 neighbours" in text
    assert "D = 4" in text
    assert "2*x^2*x[2] + 3*x*x[3] + 4*x*x[4]^3" in text
    assert re.search(r"error at most \S+, or \S+ of the result's range", text)
    assert re.search(r"a step about [\d.]+ ms", text)


def test_thirty_agents_with_one_form_fit_one_screen():
    done = agentd("check", CONFIGS / "dispatch.toml")
    lines = done.stdout.splitlines()
    assert len(lines) <= 24
    assert max(map(len, lines)) <= 80
    assert "Query export of every agent" in lines
    [warning] = done.stderr.splitlines()
    assert "privacy floor" in warning


def test_features_whose_text_neighbours_see_are_listed(tmp_path):
    text = unwrapped(agentd("check", with_query(tmp_path, "7*sin(x[j] + 0.25)")).stdout)
    assert "with any numbers in it: sin(x[j] + 0.25)" in text


def test_every_command_warns_of_a_coefficient_that_rounds_to_0(tmp_path):
    path = with_query(tmp_path, "1e-15*x[j]")
    for arguments in (
        ["check"],
        ["init", "--out", "sites"],
        ["simulate", "--steps", 1],
        ["up", "--steps", 1],
    ):
        errors = agentd(*arguments, path, cwd=tmp_path).stderr
        assert errors.count("rounds to 0") == 1
        assert "network.precision" in errors
        assert errors.count("key_bits") == 1


def test_a_wrong_expression_is_pointed_at(tmp_path):
    errors = agentd("check", with_query(tmp_path, "sin(x[j] - x)"), status=2).stderr
    assert "scenario.toml" in errors
    assert "query.gap" in errors
    *_, excerpt, marker = errors.splitlines()
    assert excerpt[marker.index("^") :].startswith("sin")


def test_it_says_when_steps_run_and_how_long_the_work_of_one_takes(triangle, capsys):
    explain(triangle(network="start = 2026-03-29T00:00:00+01:00\nperiod = 900\ndelay = 960"))
    text = unwrapped(capsys.readouterr().out)
    assert "one every 15 min, from 2026-03-28T23:00:00Z each runs 16 min after its time" in text
    assert re.search(r"a step about [\d.]+ ms", text)
