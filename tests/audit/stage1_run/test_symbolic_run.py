"""The audit must follow what a querier really holds, which is not quite the formula's value."""

import pytest

from agentd.audit.analysis import analyse
from agentd.audit.stage1_run.symbolic_run import SymbolicRun
from agentd.audit.stage3_counterexamples.null_space_search import Move, NullSpaceSearch
from agentd.config.scenario import load_scenario
from tests.audit.checked_audit import audited_text, verdicts
from tests.audit.networks import star
from tests.support.commands import write_scenario

PHASES = """
[network]
edges = [[1, 2], [1, 3], [1, 4], [4, 5]]
steps = 1
[bounds]
x = [0, 10]
r = [0, 1]
[agents]
1.phases = [{{query.a = "{first}"}}, {{query.b = "sum(x[j] for j in neighbors)"}}]
1.state.x = 1
2.state.x = 2.2
3.state.x = 3.3
4.state.x = 4.4
4.phases = [{{query.a = "sum(x[j] for j in neighbors)"}}, {{update.x = "x"}}]
5.state.x = 5
5.input = "5.csv"
5.update.x = "r"
"""


def test_a_changing_price_rounds_differently_at_each_step(tmp_path):
    text = star("p*(0.7*x[2] + 0.3*x[3])", [41234.5678, 28765.4321], (0, 1e5), steps=10)
    text = text.replace("[bounds]", "[bounds]\np = [0, 1]")
    text += '1.state.p = 0.37\n1.update.p = "0.9*p + 0.013"'
    assert set(verdicts(audited_text(tmp_path, text)).values()) == {"narrowed"}


def test_a_second_set_must_fit_the_rounded_coefficients(tmp_path, monkeypatch):
    def exact_only(search, *_):
        secrets = search.secrets.tolist()
        return Move(dict(zip(secrets, [430_000.0, 290_000.0], strict=True)), secrets)

    monkeypatch.setattr(NullSpaceSearch, "move_unnoticed", exact_only)
    monkeypatch.setattr(NullSpaceSearch, "force_aside", lambda *_: None)
    text = star("0.1*x[2] + 0.3*x[3]", [400_000, 300_000], (0, 1e6))
    assert "hidden" not in verdicts(audited_text(tmp_path, text)).values()


def test_coefficients_that_round_alike_give_one_equation(tmp_path):
    text = star("x[2] + x[3]", [0, 0], (-50_000, 50_000)) + '1.query.r = "x[2] + 1.000007*x[3]"'
    text += "\n1.state.x = 40_000"  # which sets the scale
    path = write_scenario(tmp_path, text.replace("[bounds]", "precision = 16\n[bounds]"))
    *_, outcome = analyse(load_scenario(path), [["1"]], 1, 33)
    assert {finding.verdict for finding in outcome.findings} == {"hidden"}
    # Plain arithmetic would tell the sets apart, but at 16 bits both queries are the sum.
    assert round(1.000007 * 2**16) == 2**16
    [other] = outcome.second_sets
    assert other["2"]["x"] + other["3"]["x"] == pytest.approx(0, abs=2**-18)
    assert abs(other["2"]["x"]) >= 400


@pytest.mark.parametrize(
    ("first", "verdict"), [("x[2] + x[3]", "hidden"), ("sum(x[j] for j in neighbors)", "exposed")]
)
def test_an_agent_that_skips_is_absent_from_later_phases(tmp_path, first, verdict):
    (tmp_path / "5.csv").write_text("t,r\n0,\n")
    assert audited_text(tmp_path, PHASES.format(first=first))["4", "x"].verdict == verdict


def test_a_symbolic_run_that_differs_from_the_simulator_proves_nothing(tmp_path, monkeypatch):
    text = star("x[2] + x[3]", [1, 2]) + '1.query.r = "x[2] - x[3]"'
    assert set(verdicts(audited_text(tmp_path, text)).values()) == {"exposed"}
    leaves = SymbolicRun._leaves

    def misread(symbolic_run, program, values, reading):
        return leaves(
            symbolic_run, program, {name: v + 1e-6 for name, v in values.items()}, reading
        )

    monkeypatch.setattr(SymbolicRun, "_leaves", misread)
    for finding in audited_text(tmp_path, text).values():
        assert finding.verdict == "unknown"
        assert "follow the simulator" in finding.reason


@pytest.mark.parametrize(
    ("known", "coalition", "verdict"), [("1e15", [1], "exposed"), ("1e15*x[4]", [1, 4], "unknown")]
)
def test_a_large_term_that_the_coalition_knows_hides_nothing(tmp_path, known, coalition, verdict):
    text = star(f"{known} + x[2] + x[3]", [0.3, 0.6, 1], (0, 1))
    text += f'1.query.r = "{known} + x[2] - x[3]"'
    found = verdicts(audited_text(tmp_path, text, coalition))
    assert {found["2"], found["3"]} == {verdict}


def test_a_small_value_is_not_exposed_by_a_range_as_large_as_itself(tmp_path):
    text = star("x[2] + x[3]", [0.0003, 0.0004], (0, 1))
    assert set(verdicts(audited_text(tmp_path, text)).values()) == {"narrowed"}
    text += '1.query.r = "x[2] - x[3]"'
    assert set(verdicts(audited_text(tmp_path, text)).values()) == {"exposed"}
