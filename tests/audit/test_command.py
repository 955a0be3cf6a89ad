"""The command. The leaks here are those that `test_verdicts` recovers from a real run."""

import json
import time

import psutil
import pytest
from typer.testing import CliRunner

from agentd.audit import analysis_process, whole_audit
from agentd.cli.main import app
from agentd.config.scenario import load_scenario
from agentd.errors import ConfigError, RunError
from tests.audit.networks import scenario_text, star
from tests.audit.stage2_proofs.test_later_states import HANDED
from tests.audit.test_verdicts import CASES
from tests.support.commands import agentd, unwrapped, write_scenario

PATIENT = ("--time-limit", 200)


def scenario(folder, name):
    return write_scenario(folder, scenario_text({"x": CASES[name]}, CASES[name].steps))


@pytest.fixture
def audit_here(monkeypatch):
    """The command and its worker in this process, which spares seconds of imports."""

    def replies(request, _):
        return list(analysis_process.replies(json.loads(request))), True

    def audit(*arguments, status=0):
        call = ["audit", *map(str, arguments)]
        done = CliRunner().invoke(app, call, env={"COLUMNS": "80"}, catch_exceptions=False)
        assert done.exit_code == status
        return done.stderr if status == 2 else done.stdout

    monkeypatch.setattr(whole_audit, "_run_worker", replies)
    return audit


def test_json_and_status_3(tmp_path, audit_here):
    call = (scenario(tmp_path, "ring"), "--coalition", 1, "--json", *PATIENT)
    first = agentd("audit", *call, status=3, env={"PYTHONHASHSEED": "1"}).stdout
    assert first == audit_here(*call, status=3)
    found = json.loads(first)
    assert [(value["agent"], value["name"], value["verdict"]) for value in found["values"]] == [
        ("2", "x", "hidden"),
        ("3", "x", "exposed"),
        ("4", "x", "hidden"),
    ]
    [other] = found["second_sets"]
    assert other["2"]["x"] + other["4"]["x"] == pytest.approx(1.25 + 0.75)
    assert found["complete"]


def test_each_agent_is_tried_alone(tmp_path, audit_here):
    text = audit_here(scenario(tmp_path, "ring"), status=3)
    rows = [line.split()[:4] for line in text.splitlines() if "±" in line]
    assert rows == [[agent, "x", opposite, "1"] for agent, opposite in ("13", "24", "31", "42")]
    assert "knows everyone's formulas and params" in unwrapped(text)
    assert max(map(len, text.splitlines())) <= 80


def test_narrowed_is_not_status_3(tmp_path, audit_here):
    text = audit_here(scenario(tmp_path, "two_meters"), "--coalition", 1)
    assert "at most 2 candidates" in text
    assert text.count("of 1.25 or 2.5") == 2


@pytest.mark.parametrize(
    ("coalition", "hint"),
    [("1,9", "no agent '9'"), ("", "no agent ''"), ("1,2,3", "Leave one out")],
)
def test_wrong_coalitions(tmp_path, audit_here, coalition, hint):
    with pytest.raises(ConfigError, match=hint):
        audit_here(scenario(tmp_path, "sum"), "--coalition", coalition)


def test_a_wrong_time_limit(tmp_path, audit_here):
    assert "seconds" in audit_here(scenario(tmp_path, "sum"), "--time-limit", "nan", status=2)


def test_an_agents_folder_is_not_enough(tmp_path, audit_here):
    (tmp_path / "agent.toml").write_text('name = "1"')
    with pytest.raises(ConfigError, match="needs a whole scenario"):
        audit_here(tmp_path)


def test_a_scenario_that_fails_is_an_error(tmp_path, audit_here):
    path = scenario(tmp_path, "sum")
    path.write_text(path.read_text() + '\nupdate.x = "x + 3"')
    with pytest.raises(RunError, match="outside its bounds"):
        audit_here(path)


def test_live_input_and_no_end(tmp_path, audit_here):
    text = """
        network.edges = [[1, 2], [1, 3]]
        bounds.kw = [0, 10]
        agents.1.query.total = "kw[2] + kw[3]"
        agents.2.readings = ["kw"]
        agents.3.readings = ["kw"]
    """
    found = json.loads(audit_here(write_scenario(tmp_path, text), "--json", "--time-limit", 10))
    assert [value["verdict"] for value in found["values"]] == ["hidden", "hidden"]
    assert [coalition["coalition"] for coalition in found["coalitions"]] == [["1"], ["2"], ["3"]]
    assert found["steps"] == 100
    assert all(word in " ".join(found["assumptions"]) for word in ("no end", "live input"))


def test_the_time_limit_ends_an_analysis_that_hangs(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text("import time\ntime.sleep(600)")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    loaded, before = load_scenario(scenario(tmp_path, "ring")), psutil.Process().children()
    start = time.monotonic()
    found = whole_audit.audit(loaded, ["1"], None, 1)
    assert time.monotonic() - start < 100
    assert not found.complete
    assert [finding.verdict for finding, _ in found.worst()] == ["unknown"] * 3
    assert psutil.Process().children() == before


CHAIN = """
    network = {edges = [[1, 2], [2, 3]], steps = 2}
    bounds.x = [0, 4]
    allow.x = "open"
    agents.1.query.ahead = "x[2]"
    agents.2.query.ahead = "x[3]"
    agents.2.state.x = 1
    agents.3.state.x = 2
"""


def test_an_open_value_is_its_owners_choice(tmp_path, audit_here):
    text = audit_here(write_scenario(tmp_path, CHAIN))
    assert "Open: it is handed over, by its owner's choice" in text
    assert "2 open." in unwrapped(text)


def test_an_open_value_that_reaches_another_agent_is_a_leak(tmp_path, audit_here):
    path = write_scenario(tmp_path, CHAIN + 'agents.2.update.x = "(x + ahead)/2"')
    values = json.loads(audit_here(path, "--json", status=3))["values"]
    assert {v["agent"]: (v["verdict"], v["coalition"], v.get("open")) for v in values} == {
        "2": ("exposed", ["1"], True),
        "3": ("exposed", ["1"], None),
    }


def test_a_later_state_is_status_3(tmp_path, audit_here):
    path = write_scenario(tmp_path, HANDED + '2.update.x = "clip(aim + x/4, 0, 4)"')
    call = (path, "--coalition", 1, "--steps", 2)
    values = json.loads(audit_here(*call, "--json", status=3))["values"]
    assert [(v["agent"], v["name"], v["verdict"], v["exposed_at"]) for v in values] == [
        ("2", "x", "hidden", 1),
        ("2", "aim", "hidden", None),
        ("3", "x", "hidden", None),
    ]
    text = unwrapped(audit_here(*call, status=3))
    assert "Exposed: the value that it has at a later step can be told" in text
    assert "2 x at step 1 1 ±" in text
    assert "x of agent 3 can move" in text
    assert "1 exposed and 2 hidden" in text
    assert "1 x 2 1 ±" in unwrapped(audit_here(path, "--steps", 2, status=3))


@pytest.mark.parametrize("feed", ['readings = ["kw"]', 'input = "kw.csv"'])
def test_a_constant_reading_is_exposed_once_it_is_called_steady(tmp_path, audit_here, feed):
    (tmp_path / "kw.csv").write_text("hour,kw\n0,3.5\n1,3.5\n")
    text = f"""
        network = {{edges = [[1, 2], [1, 3]], steps = 2}}
        bounds.kw = [0, 10]
        agents.1.query.q = "kw[2] + (1 + step)*kw[3]"
        agents.2.{feed}
        agents.3.{feed}
    """
    call = (write_scenario(tmp_path, text), "--coalition", 1)
    assert "at different steps are unrelated (see --steady)" in unwrapped(audit_here(*call))
    found = json.loads(audit_here(*call, "--steady", "kw", "--json", status=3))
    assert [(v["verdict"], v["exposed_at"]) for v in found["values"]] == [("exposed", 1)] * 2
    assert "first usable reading of kw" in " ".join(found["assumptions"])
    with pytest.raises(ConfigError, match="no agent takes a reading 'kv'"):
        audit_here(*call, "--steady", "kv")


def test_strict_passes_only_what_is_shown_to_be_safe(tmp_path, audit_here):
    faint = star("x[2] + x[3]", [0.25, 0.5], (0, 1)) + '1.query.r = "x[2] + (1 + 2^-34)*x[3]"'
    call = (write_scenario(tmp_path, faint), "--coalition", 1)
    assert "Unknown, so not shown to be safe" in audit_here(*call)
    audit_here(*call, "--strict", status=4)
    for name, status in (("sum", 0), ("two_meters", 4), ("uneven", 3)):
        audit_here(scenario(tmp_path, name), "--strict", status=status)
    audit_here(write_scenario(tmp_path, CHAIN), "--strict")
