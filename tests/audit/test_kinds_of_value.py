"""Inputs, lists, phases, kinks, missing bounds and coarse results."""

import math
from fractions import Fraction

import pytest

from agentd.audit.analysis import analyse
from agentd.audit.stage3_counterexamples.null_space_search import Move, NullSpaceSearch
from agentd.config.scenario import load_scenario
from agentd.lab.simulate import simulate
from tests.audit.checked_audit import audited, audited_text, verdicts
from tests.audit.networks import star
from tests.support.commands import agentd, records_in, write_scenario

# One star, with a separate trap in each name.
TRAPS = """
[network]
edges = [[1, 2], [1, 3], [1, 4]]
steps = 3
key_bits = 1024

[bounds]
kw = [0, 10]
pair = [0, 10]
wave = [0, 1.5]
cloud = [-2, 2]
floor = [-5, 5]
copy = [-10, 10]
large = [0, 1e6]

[[defaults.phases]]
update.copy = "2*free"
update.count = "count + 1"

[[defaults.phases]]

[agents.1]
params.first = [1, 0]
[[agents.1.phases]]
query.total = "kw[2] + kw[3] + kw[4]"
query.weighted = "kw[2] + kw[3] + (1 + step % 2)*kw[4]"
query.pairs = "pair[2]*first + pair[3]"
query.waves = "sin(wave[2]) + dot(cloud[3], cloud[4])"
query.clouds = "dot(cloud[3], cloud[4])"
query.once = "0.1*large[2] + 0.3*large[3]"
query.twice = "0.2*large[2] + 0.6*large[3]"
query.floors = "max(floor[2], 0) + max(floor[3], 0) + max(floor[4], 0)"
[[agents.1.phases]]
query.copies = "copy[2] + copy[3]"
query.gaps = "copy[2] - copy[3]"

[agents.2]
input = "2.csv"
state = {pair=[1, 2], wave=0.7, floor=0, free=1.5, copy=0, count=0, large=412345.678}

[agents.3]
input = "3.csv"
state = {pair=[3, 4], cloud=[1, 0.5, -1, 0.3], floor=-1, free=-2, copy=0, count=0, large=287654.3}

[agents.4]
input = "4.csv"
state = { cloud = [0.2, 0.4, 1, -1], floor = -2, free = 1, copy = 0, count = 0 }
"""
READINGS = {"2": [1.5, 2.5, 3.5], "3": [4, 5, 6], "4": [7.25, 8, 9]}

METERS = """
[network]
edges = [[1, 2], [1, 3], [1, 4]]
key_bits = 1024
steps = 3
[bounds]
kw = [0, 10]
[agents]
1.query.total = "sum(kw[j] for j in neighbors)"
2.input = "2.csv"
3.input = "3.csv"
4.input = "4.csv"
"""


def write_readings(folder, readings):
    for agent, values in readings.items():
        rows = "".join(f"{hour},{value}\n" for hour, value in enumerate(values))
        (folder / f"{agent}.csv").write_text(f"hour,kw\n{rows}")


@pytest.fixture(scope="module")
def traps(tmp_path_factory):
    folder = tmp_path_factory.mktemp("traps")
    write_readings(folder, READINGS)
    path = write_scenario(folder, TRAPS)
    agentd("up", path, "--out", folder / "run")
    return audited(path, [1]), [record["results"] for record in records_in(folder / "run")["1"]]


def test_an_input_is_exposed_if_one_reading_is(traps):
    found, results = traps
    assert verdicts(found, "kw") == {"2": "hidden", "3": "hidden", "4": "exposed"}
    finding = found["4", "kw"]
    assert (finding.step, finding.reading) == (1, 1)
    assert results[1]["weighted"] - results[1]["total"] == pytest.approx(8, abs=finding.within)


def test_a_list_is_exposed_if_one_element_is(traps):
    found, results = traps
    assert verdicts(found, "pair") == {"2": "hidden", "3": "exposed"}
    assert found["3", "pair"].element == 1
    assert results[0]["pairs"][1] == pytest.approx(4, abs=found["3", "pair"].within)


def test_a_feature_is_inverted_though_the_system_is_large(traps):
    found, results = traps
    finding = found["2", "wave"]
    assert (finding.verdict, finding.method) == ("exposed", "powers")
    recovered = math.asin(results[0]["waves"] - results[0]["clouds"])
    assert recovered == pytest.approx(0.7, abs=finding.within)
    assert verdicts(found, "cloud") == {"3": "hidden", "4": "hidden"}


def test_a_state_without_bounds_leaks_through_a_later_phase(traps):
    found, results = traps
    assert verdicts(found, "free") == {"2": "exposed", "3": "exposed", "4": "hidden"}
    total, gap = results[0]["copies"], results[0]["gaps"]
    assert (total + gap) / 4 == pytest.approx(1.5, abs=found["2", "free"].within)
    assert (total - gap) / 4 == pytest.approx(-2, abs=found["3", "free"].within)


def test_rounded_coefficients_make_one_equation_two(traps):
    found, results = traps
    a, b, c, d = (Fraction(round(Fraction(n, 10) * 2**40), 2**40) for n in (1, 3, 2, 6))
    once, twice = Fraction(results[0]["once"]), Fraction(results[0]["twice"])
    recovered = (a * twice - c * once) / (a * d - b * c)
    assert verdicts(found, "large") == {"2": "narrowed", "3": "exposed"}
    assert recovered == pytest.approx(287654.3, abs=found["3", "large"].within)


def test_a_state_that_no_result_depends_on_is_hidden(traps):
    for name in ("copy", "count"):
        assert set(verdicts(traps[0], name).values()) == {"hidden"}


def test_a_value_at_a_kink_is_hidden_on_the_flat_side(traps):
    assert set(verdicts(traps[0], "floor").values()) == {"hidden"}


def test_an_input_is_hidden_only_if_every_reading_is(tmp_path):
    write_readings(tmp_path, READINGS)
    assert set(verdicts(audited_text(tmp_path, METERS), "kw").values()) == {"hidden"}
    write_readings(tmp_path, {"2": [1, 0.001, 1], "3": [1, 0.002, 1], "4": [1, 0, 1]})
    found = audited_text(tmp_path, METERS).values()
    assert {(finding.verdict, finding.reading) for finding in found} == {("narrowed", 1)}


def test_a_missing_reading_changes_the_roster(tmp_path):
    write_readings(tmp_path, {**READINGS, "4": [1, "", 1]})
    text = METERS.replace("kw = [0, 10]", "kw = [0, 10]\nx = [0, 10]") + (
        '1.query.q = "sum(x[j] for j in neighbors)"\n2.state.x = 1\n3.state.x = 2\n4.state.x = 3.5'
    )
    found = audited_text(tmp_path, text)
    assert verdicts(found) == {"2": "hidden", "3": "hidden", "4": "exposed"}
    assert set(verdicts(found, "kw").values()) == {"hidden"}
    assert found["4", "x"].step == 1
    records = simulate(load_scenario(tmp_path / "scenario.toml"))
    first, second, _ = (record.results["q"] for record in records if record.agent == "1")
    assert first - second == pytest.approx(3.5, abs=found["4", "x"].within)


@pytest.mark.parametrize(
    ("weight", "verdict"), [("2^-30", "narrowed"), ("2^-34", "unknown"), ("2^-46", "hidden")]
)
def test_a_value_fixed_in_exact_arithmetic_may_drown_in_rounding(tmp_path, weight, verdict):
    text = star("x[2] + x[3]", [0.25, 0.5], (0, 1)) + f'1.query.r = "x[2] + (1 + {weight})*x[3]"'
    assert set(verdicts(audited_text(tmp_path, text)).values()) == {verdict}


def test_a_move_must_keep_later_states_within_bounds(tmp_path):
    text = star("x[2] - x[3]", [0, 0], steps=4)
    climbing = text + '2.update.x = "x + 1"\n3.update.x = "x + 1"'
    assert set(verdicts(audited_text(tmp_path, climbing, steps=2)).values()) == {"hidden"}
    assert "hidden" not in verdicts(audited_text(tmp_path, climbing)).values()


def test_distant_solutions_are_not_ruled_out_by_the_jacobian(tmp_path):
    text = star("sin(x[2]) + x[3]", [1, 2], (-1000, 1000)) + '1.query.r = "sin(x[2]) - x[3]"'
    assert audited_text(tmp_path, text)["2", "x"].verdict in ("narrowed", "unknown")


def test_bounds_of_no_width_are_not_a_leak(tmp_path):
    found = audited_text(tmp_path, star("x[2] + x[3]", [1, 1], (1, 1)))
    assert set(verdicts(found).values()) == {"narrowed"}


def test_nothing_is_hidden_from_a_querier_and_its_d(tmp_path):
    text = star("x[2]*x[3]*x[4]", [1, 2, 3]) + "1.distinguished = 2"
    assert verdicts(audited_text(tmp_path, text, [1, 3])) == {"2": "hidden", "4": "hidden"}
    found = audited_text(tmp_path, text, [1, 2]).values()
    assert {(finding.verdict, finding.method) for finding in found} == {
        ("exposed", "distinguished")
    }


def test_a_run_too_long_to_follow_has_no_hidden_value(tmp_path):
    found = audited_text(tmp_path, star("x[2] + x[3]", [1, 2], steps=10**9), seconds=0.3)
    assert set(verdicts(found).values()) == {"unknown"}


def test_the_simulator_has_the_last_word(tmp_path, monkeypatch):
    def wrong(search, *_):
        secrets = search.secrets.tolist()
        return Move(dict.fromkeys(secrets, 3.0), secrets)

    monkeypatch.setattr(NullSpaceSearch, "move_unnoticed", wrong)
    assert "hidden" not in verdicts(audited_text(tmp_path, star("x[2] + x[3]", [1, 2]))).values()


def test_a_steady_reading_is_one_number_in_a_second_set_too(tmp_path):
    write_readings(tmp_path, {"2": [1, 1, 1], "3": [2, 2.5, 2], "4": [3, 3, 3]})
    scenario = load_scenario(write_scenario(tmp_path, METERS))
    *_, outcome = analyse(scenario, [["1"]], 3, 33, ["kw"])
    assert {(f.verdict, "--steady" in f.reason) for f in outcome.findings} == {("hidden", False)}
    for second in outcome.second_sets:
        assert all(len(set(values["kw"])) == 1 for values in second.values())
        assert sum(values["kw"][0] for values in second.values()) == pytest.approx(6)


def test_an_outage_exposes_a_steady_reading(tmp_path):
    write_readings(tmp_path, {"2": [1, 1, 1], "3": [2, 2, 2], "4": ["", 3, 3]})
    assert set(verdicts(audited_text(tmp_path, METERS), "kw").values()) == {"hidden"}
    found = audited_text(tmp_path, METERS, steady=["kw"])
    assert verdicts(found, "kw") == {"2": "hidden", "3": "hidden", "4": "exposed"}
    assert found["4", "kw"].exposed_at == 1


def test_readings_that_go_by_time_fall_on_their_steps(tmp_path):
    # Agent 4's file begins an hour late, so only at step 0 do two agents make up the total.
    for agent, hours in (("2", "012"), ("3", "012"), ("4", "12")):
        rows = "".join(f"2026-03-01T0{hour}:00:00Z,{agent}.5\n" for hour in hours)
        (tmp_path / f"{agent}.csv").write_text(f"time,kw\n{rows}")
    text = METERS.replace("steps = 3", "steps = 3\nstart = 2026-03-01T00:00:00Z\nperiod = 3600")
    assert set(verdicts(audited_text(tmp_path, text), "kw").values()) == {"hidden"}
    finding = audited_text(tmp_path, text, [1, 2])["3", "kw"]
    assert (finding.verdict, finding.reading) == ("exposed", 0)
