"""What each example's page says under "What the results give away"."""

import re
from dataclasses import replace
from functools import cache

import pytest

from agentd.audit.analysis import analyse
from agentd.audit.stage4_verdicts.conditions import breaches
from agentd.config.scenario import load_scenario
from agentd.lab.simulate import simulate
from tests.audit.checked_audit import audited, check_hidden
from tests.support.commands import CONFIGS, write_scenario


@cache
def example(name):
    return load_scenario(CONFIGS / f"{name}.toml")


def survey(name, steps=None, seconds=12, agents=None):
    """The findings of each agent alone."""
    scenario = example(name)
    steps = steps or scenario.steps
    alone = [[agent] for agent in agents or scenario.programs]
    outcomes = {o.coalition[0]: o for o in analyse(scenario, alone, steps, seconds)}
    # Loading the files once more for each second set is slow, so two of them stand for the rest.
    last = outcomes[alone[-1][0]]
    check_hidden(scenario, replace(last, findings=(), second_sets=last.second_sets[-2:]), steps)
    return {agent: outcome.findings for agent, outcome in outcomes.items()}


def kinds(findings):
    return {(finding.name, finding.verdict) for finding in findings}


def test_example1():
    assert all(kinds(found) == {("x", "hidden")} for found in survey("example1").values())
    for partner, verdict in ((2, "hidden"), (3, "hidden"), (4, "exposed")):
        assert kinds(audited(CONFIGS / "example1.toml", [1, partner]).values()) == {("x", verdict)}


def test_meters():
    found = survey("meters")
    assert {finding.verdict for findings in found.values() for finding in findings} == {"hidden"}
    assert min(finding.moves for finding in found["substation"]) >= 0.1
    assert not any(finding.is_leak for findings in found.values() for finding in findings)


def test_charging(tmp_path):
    found = survey("charging", 3, agents=["bus", "depot"])
    assert {(f.name, f.verdict, f.exposed_at) for f in found["depot"]} == {("kw", "hidden", 1)}
    assert [(f.name, f.open) for f in found["bus"] if f.agent == "depot"] == [("price", True)]
    text = example("charging").path.read_text().replace("[bounds]", "[bounds]\nworth = [0, 100]")
    text = re.sub(r"params = { worth = (\d+),", r"state.worth = \1\nparams = {", text)
    found = audited(write_scenario(tmp_path, text), ["depot"], steps=3, seconds=3)
    assert {finding.exposed_at for finding in found.values()} == {None}


def test_platoon():
    found = survey("platoon", 4, agents=["3"])["3"]
    assert {(f.agent, f.open) for f in found if f.verdict == "exposed"} == {
        ("1", False),
        ("2", True),
    }
    assert {f.verdict for f in found if f.agent in "45"} == {"hidden"}
    *_, outcome = analyse(example("platoon"), [["3"]], 200, 12)
    assert [f.exposed_at for f in outcome.findings if (f.agent, f.name) == ("4", "x")] == [187]


def test_federated():
    found = survey("federated", 3, agents=["server"])["server"]
    assert {(finding.verdict, finding.exposed_at) for finding in found} == {("hidden", None)}


@pytest.mark.parametrize(
    ("name", "narrowed", "hidden", "steps", "within"),
    [
        ("geometric_mean", ["x"], [], 5, 1e-6),
        ("oscillators", ["theta"], ["omega"], 4, 1e-7),
        ("formation", ["p", "corner"], ["v"], 3, 1e-7),
    ],
)
def test_a_few_steps_narrow_every_starting_value(name, narrowed, hidden, steps, within):
    for findings in survey(name, steps + 2, seconds=3).values():
        assert kinds(findings) == {(n, "narrowed") for n in narrowed} | {
            (n, "hidden") for n in hidden
        }
        told = [finding for finding in findings if finding.verdict == "narrowed"]
        assert {(f.method, f.step, f.within < within) for f in told} == {
            ("jacobian", steps - 1, True)
        }


def test_the_geometric_mean_has_a_mirror_image(tmp_path):
    scenario = load_scenario(CONFIGS / "geometric_mean.toml")
    text = scenario.path.read_text()
    for a, b in ("23", "56"):
        one, other = f"\n{a}.state", f"\n{b}.state"
        text = text.replace(one, "\0").replace(other, one).replace("\0", other)
    runs = [list(simulate(s)) for s in (scenario, load_scenario(write_scenario(tmp_path, text)))]
    assert runs[0] != runs[1]
    assert [r for r in runs[0] if r.agent == "1"] == [r for r in runs[1] if r.agent == "1"]


def test_dispatch():
    assert [f.verdict for f in survey("dispatch", 10, 33, ["1"])["1"]] == ["hidden"] * 116
    *_, outcome = analyse(example("dispatch"), [["27", "30"]], 10, 33)
    assert ("price", "exposed") in kinds(f for f in outcome.findings if f.agent == "29")
    found = list(breaches(example("dispatch"), ["27", "30"]))
    assert {(breach.kind, breach.remedy[:18]) for breach in found} == {
        ("too_few", "Add a link from 30")
    }


def test_game():
    scenario = example("game")
    for player, findings in survey("game", 1, 2, ["1", "2", "15", "30"]).items():
        exposed = {(f.agent, f.name, f.step) for f in findings if f.verdict == "exposed"}
        assert exposed == {(other, "lambda", 0) for other in scenario.programs[player].neighbors}
    # With its own lambda at 0, a player's gap is minus the sum of three numbers of 0 or more.
    assert {record.results["lambda_gap"] for record in simulate(scenario, steps=1)} == {0}
    found = survey("game", 3, 33, ["1"])["1"]
    assert sorted(finding.verdict for finding in found) == ["exposed"] * 3 + ["hidden"] * 142
