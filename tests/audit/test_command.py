"""The command. The leaks here are those that `test_verdicts` recovers from a real run."""

import json
import time

import psutil
import pytest

from agentd.config.scenario import load_scenario
from agentd.lab.audit import report
from tests.audit.networks import scenario_text
from tests.audit.test_verdicts import CASES
from tests.support.commands import agentd, unwrapped, write_scenario

PATIENT = ("--time-limit", 200)


def scenario(folder, name):
    return write_scenario(folder, scenario_text({"x": CASES[name]}, CASES[name].steps))


def test_json_and_status_3(tmp_path):
    call = ("audit", scenario(tmp_path, "ring"), "--coalition", 1, "--json", *PATIENT)
    first, second = (agentd(*call, status=3, env={"PYTHONHASHSEED": s}).stdout for s in "12")
    assert first == second
    found = json.loads(first)
    assert [(value["agent"], value["name"], value["verdict"]) for value in found["values"]] == [
        ("2", "x", "hidden"),
        ("3", "x", "exposed"),
        ("4", "x", "hidden"),
    ]
    [other] = found["second_sets"]
    assert other["2"]["x"] + other["4"]["x"] == pytest.approx(1.25 + 0.75)
    assert found["complete"]


def test_each_agent_is_tried_alone(tmp_path):
    text = agentd("audit", scenario(tmp_path, "ring"), *PATIENT, status=3).stdout
    rows = [line.split()[:4] for line in text.splitlines() if "±" in line]
    assert rows == [[agent, "x", opposite, "1"] for agent, opposite in ("13", "24", "31", "42")]
    assert "knows everyone's formulas and params" in unwrapped(text)
    assert max(map(len, text.splitlines())) <= 80


def test_narrowed_is_not_status_3(tmp_path):
    text = agentd("audit", scenario(tmp_path, "two_meters"), "--coalition", 1, *PATIENT).stdout
    assert "at most 2 candidates" in text
    assert text.count("of 1.25 or 2.5") == 2


@pytest.mark.parametrize(
    ("option", "value", "hint"),
    [
        ("--coalition", "1,9", "no agent '9'"),
        ("--coalition", "", "no agent ''"),
        ("--coalition", "1,2,3", "Leave one out"),
        ("--time-limit", "nan", "seconds"),
    ],
)
def test_wrong_calls(tmp_path, option, value, hint):
    assert hint in agentd("audit", scenario(tmp_path, "sum"), option, value, status=2).stderr


def test_a_scenario_that_fails_is_an_error(tmp_path):
    path = scenario(tmp_path, "sum")
    path.write_text(path.read_text() + '\nupdate.x = "x + 3"')
    assert "outside its bounds" in agentd("audit", path, *PATIENT, status=1).stderr


def test_live_input_and_no_end(tmp_path):
    text = """
        network.edges = [[1, 2], [1, 3]]
        bounds.kw = [0, 10]
        agents.1.query.total = "kw[2] + kw[3]"
        agents.2.readings = ["kw"]
        agents.3.readings = ["kw"]
    """
    found = json.loads(agentd("audit", write_scenario(tmp_path, text), "--json", *PATIENT).stdout)
    assert [value["verdict"] for value in found["values"]] == ["hidden", "hidden"]
    assert [coalition["coalition"] for coalition in found["coalitions"]] == [["1"], ["2"], ["3"]]
    assert found["steps"] == 100
    assert all(word in " ".join(found["assumptions"]) for word in ("no end", "live input"))


def test_the_time_limit_ends_an_analysis_that_hangs(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text("import time\ntime.sleep(600)")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    loaded, before = load_scenario(scenario(tmp_path, "ring")), psutil.Process().children()
    start = time.monotonic()
    found = report.audit(loaded, ["1"], None, 1)
    assert time.monotonic() - start < 100
    assert not found.complete
    assert [finding.verdict for finding, _ in found.worst()] == ["unknown"] * 3
    assert psutil.Process().children() == before
