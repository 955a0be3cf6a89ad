"""What holds for each scenario in configs/."""

import shutil

import pytest

from agentd import simulate
from agentd.advice.warnings import warnings_for
from agentd.config.scenario import load_scenario
from tests.examples.runs import PAGES
from tests.support.commands import CONFIGS, agentd, assert_same_records, records_in

NAMES = sorted(path.stem for path in CONFIGS.glob("*.toml"))
# tests/lab runs dispatch privately.
PRIVATE_STEPS = {
    "example1": 1,
    "charging": 10,
    "platoon": 10,
    "federated": 10,
    "formation": 3,
    "game": 3,
    "geometric_mean": 10,
    "meters": 24,
    "oscillators": 10,
}
# The step for which an agent's file has no row.
GAPS = {("meters", "workshop"): 15}


def dither_of(scenario, steps):
    """Only a formula has any: one unit in each result, which the steps that follow carry on."""
    queries = (query for program in scenario.programs.values() for query in program.queries)
    has_formula = any(query.full_plan.roster for query in queries)
    return has_formula * 4 * steps * 2.0**-scenario.network.precision


@pytest.mark.parametrize("name", NAMES)
def test_it_has_a_page_in_the_index(name):
    assert "--absent" in (PAGES / f"{name}.md").read_text(encoding="utf-8")
    assert f"({name}.md)" in (PAGES / "README.md").read_text(encoding="utf-8")


# A real grid has buses with two lines, and the page for dispatch explains the warning about them.
@pytest.mark.parametrize("name", [name for name in NAMES if name != "dispatch"])
def test_it_draws_no_warning(name):
    assert warnings_for(load_scenario(CONFIGS / f"{name}.toml")) == []


@pytest.mark.filterwarnings("ignore:.*key_bits")
@pytest.mark.parametrize(("name", "steps"), PRIVATE_STEPS.items())
def test_a_private_run_matches_the_simulation(name, steps, tmp_path):
    path = shutil.copytree(CONFIGS, tmp_path / "configs") / f"{name}.toml"
    quick = "[network]\nkey_bits = 1024\ntimeout = 60\nstartup_timeout = 240"
    path.write_text(path.read_text("utf-8").replace("[network]", quick), "utf-8")
    agentd("up", path, "--steps", steps, "--out", tmp_path / "private")
    agentd("simulate", path, "--steps", steps, "--out", tmp_path / "plain")
    private = records_in(tmp_path / "private")
    assert private.keys() == load_scenario(path).programs.keys()
    for agent, records in private.items():
        gap = GAPS.get((name, agent))
        assert [r["status"] == "ok" for r in records] == [step != gap for step in range(steps)]
    assert_same_records(private, records_in(tmp_path / "plain"), tolerance=1e-8)
    rounded = simulate(path, steps=steps, rounded=True)
    rehearsed = {agent: [record.to_json() for record in rounded[agent]] for agent in rounded}
    assert_same_records(private, rehearsed, tolerance=dither_of(load_scenario(path), steps))
