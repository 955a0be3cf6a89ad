"""Under `allow`, a querier holds each total and each open value, not only its query's value."""

import re

import pytest

from agentd.audit.analysis import analyse
from agentd.audit.stage3_counterexamples.null_space_search import Move, NullSpaceSearch
from agentd.audit.stage4_verdicts.conditions import breaches
from agentd.config.scenario import load_scenario
from tests.audit.checked_audit import audited_text, verdicts
from tests.audit.networks import scenario_text, star
from tests.audit.test_verdicts import NAMED, check_with_z3
from tests.support.commands import write_scenario

POWERS = '{as = "total", features = ["x", "x^2"]}'
MIXED = "sum(x[j] + x[j]^2 for j in neighbors)"


def allowing(rule, text):
    return f"allow.x = {rule}\n{text}"


def test_each_total_is_told_by_itself(tmp_path):
    text = star(MIXED, [1.25, 2.5])
    assert set(verdicts(audited_text(tmp_path, allowing('"formula"', text))).values()) == {"hidden"}
    found = audited_text(tmp_path, allowing(POWERS, text))
    assert verdicts(found) == {"2": "narrowed", "3": "narrowed"}
    check_with_z3(NAMED["two_meters"][0], found)


def test_a_second_set_gives_each_total_again(tmp_path):
    values = [1.25, 2.5, 3.0]
    scenario = load_scenario(write_scenario(tmp_path, allowing(POWERS, star(MIXED, values))))
    *_, outcome = analyse(scenario, [["1"]], 1, 33)
    assert {finding.verdict for finding in outcome.findings} == {"hidden"}
    for second in outcome.second_sets:
        rivals = [second.get(str(a), {"x": x})["x"] for a, x in enumerate(values, 2)]
        for power in (1, 2):
            totals = [sum(x**power for x in each) for each in (rivals, values)]
            assert totals[0] == pytest.approx(totals[1], abs=2**-40)


@pytest.mark.parametrize(("rule", "accepted"), [('"formula"', True), (POWERS, False)])
def test_the_same_value_from_other_totals_is_no_second_set(tmp_path, monkeypatch, rule, accepted):
    def same_value(search, *_):
        secrets = search.secrets.tolist()
        return Move(dict(zip(secrets, [0.0, 3.0, 1.0], strict=True)), secrets)

    monkeypatch.setattr(NullSpaceSearch, "move_unnoticed", same_value)
    monkeypatch.setattr(NullSpaceSearch, "force_aside", lambda *_: None)
    # x + x^2 sums to 14 for both sets.
    found = audited_text(tmp_path, allowing(rule, star(MIXED, [2, 1, 2])))
    assert ("hidden" in verdicts(found).values()) == accepted


@pytest.mark.parametrize("name", ["kite", "kite_too_short", "kite_clipped", "ring"])
def test_consensus_by_totals_tells_what_it_does_by_formulas(tmp_path, name):
    case, expected = NAMED[name]
    text = re.sub(
        r'query.x_0 = ".*"',
        'query.x_0 = "sum(x[j] - x for j in neighbors)"',
        scenario_text({"x": case}, case.steps),
    )
    edges = [[a, j] for a, [terms] in case.queries.items() for _, j in terms if a < j]
    text = re.sub("edges = .*", f"edges = {edges}", text)
    found = audited_text(tmp_path, allowing('"total"', text))
    assert "".join(verdict[0] for verdict in verdicts(found).values()) == expected
    check_with_z3(case, found)


def test_every_element_of_a_total_is_told(tmp_path):
    text = star("sum(dot(x[j], first) for j in neighbors)", [[1, 4], [2, 4]])
    text += "1.params.first = [1, 0]"
    assert set(verdicts(audited_text(tmp_path, allowing('"formula"', text))).values()) == {"hidden"}
    found = audited_text(tmp_path, allowing('"total"', text)).values()
    assert {(finding.verdict, finding.element) for finding in found} == {("exposed", 1)}


def test_an_open_value_is_handed_over_however_little_the_query_keeps(tmp_path):
    text = allowing('"open"', star("max(x[j] for j in neighbors)", [1, 2]))
    found = audited_text(tmp_path, text).values()
    assert {(f.verdict, f.method, f.step, f.open) for f in found} == {("exposed", "open", 0, True)}


def test_an_open_value_tells_what_it_was_computed_from(tmp_path):
    text = allowing('"open"', star("sin(x[2])", [1], steps=2))
    text += '2.state.v = 0.75\n2.state.idle = 1\n2.update.x = "x + v/2"'
    found = audited_text(tmp_path, text)
    assert (found["2", "v"].verdict, found["2", "v"].step) == ("exposed", 1)
    assert [name for (_, name), finding in found.items() if finding.is_leak] == ["v"]
    assert found["2", "idle"].verdict == "hidden"


def test_a_total_serves_as_a_coefficient_of_the_formula_part(tmp_path):
    text = star("(x[2] + x[3])*(y[2] - y[3])", [1, 2]) + '1.query.r = "y[2] + y[3]"'
    text = text.replace("[bounds]", "[bounds]\ny = [0, 4]") + "\n2.state.y = 1\n3.state.y = 2.5"
    found = audited_text(tmp_path, allowing('"total"\nallow.y = "formula"', text))
    assert set(verdicts(found).values()) == {"hidden"}
    assert set(verdicts(found, "y").values()) == {"exposed"}


def test_the_conditions_hold_for_each_total(tmp_path):
    def found(coalition, rule=POWERS, more=""):
        text = allowing(rule, star(MIXED, [1, 2, 3])) + more
        return list(breaches(load_scenario(write_scenario(tmp_path, text)), list(coalition)))

    assert not found("12")
    assert [(b.kind, b.problem.split()[1]) for b in found("123")] == [("too_few", "4")] * 2
    assert not found("123", '"open"')
    [breach] = found("1", more="3.bounds.x = [0, 100]")
    assert (breach.kind, "agent 3 can sway the total of x^2" in breach.problem) == ("uneven", True)
