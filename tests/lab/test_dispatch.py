"""configs/dispatch.toml against the optimum that a central operator would compute."""

import tomllib

import pytest

from agentd.config.scenario import load_scenario
from agentd.lab.simulate import Absence, simulate
from tests.support.commands import CONFIGS, agentd, assert_same_records, records_in, write_scenario

DISPATCH = CONFIGS / "dispatch.toml"
BUSES = {
    name: table["params"] for name, table in tomllib.loads(DISPATCH.read_text())["agents"].items()
}
GENERATORS = {name: params for name, params in BUSES.items() if "p_max" in params}
DEMAND = sum(params.get("load", 0) for params in BUSES.values())


def central_optimum():
    """Equal marginal costs. No limit binds, so the price has a closed form."""
    slopes = {name: 1 / (2 * g["c2"]) for name, g in GENERATORS.items()}
    price = (DEMAND + sum(g["c1"] * slopes[n] for n, g in GENERATORS.items())) / sum(
        slopes.values()
    )
    outputs = {name: (price - g["c1"]) * slopes[name] for name, g in GENERATORS.items()}
    assert all(0 < outputs[name] < g["p_max"] for name, g in GENERATORS.items())
    return price, outputs


def cost_of(outputs):
    return sum(g["c2"] * outputs[n] ** 2 + g["c1"] * outputs[n] for n, g in GENERATORS.items())


def assert_optimal(states):
    price, outputs = central_optimum()
    assert len(states) == 30
    for name, state in states.items():
        assert state["price"] == pytest.approx(price, abs=1e-6)
        assert state["power"] == pytest.approx(outputs.get(name, 0), abs=1e-4)
    assert round(cost_of({name: state["power"] for name, state in states.items()}), 3) == 565.206


@pytest.fixture(scope="module")
def scenario():
    return load_scenario(DISPATCH)


def test_the_data_give_the_known_optimum_of_case30():
    price, outputs = central_optimum()
    assert (round(DEMAND, 6), round(price, 6)) == (189.2, 3.789196)
    assert round(cost_of(outputs), 3) == 565.206


def test_it_reaches_the_central_optimum(scenario):
    assert_optimal({record.agent: record.state for record in simulate(scenario)})


# Bus 6 has the most links.
def test_it_returns_to_the_optimum_after_an_outage(scenario):
    records = list(simulate(scenario, steps=260, absences=[Absence("6", 10, 59)]))
    assert any(record.status == "skipped" for record in records)
    assert_optimal({record.agent: record.state for record in records})


def test_thirty_processes_match_the_simulation(tmp_path):
    text = DISPATCH.read_text().replace("[network]", "[network]\nkey_bits = 1024\ntimeout = 60")
    path = write_scenario(tmp_path, text)
    agentd("up", path, "--steps", 12, "--out", tmp_path / "private")
    agentd("simulate", path, "--steps", 12, "--out", tmp_path / "plain")
    private = records_in(tmp_path / "private")
    assert [len(records) for records in private.values()] == [12] * 30
    assert_same_records(private, records_in(tmp_path / "plain"))
    agentd("simulate", path, "--rounded", "--steps", 12, "--out", tmp_path / "rounded")
    assert_same_records(private, records_in(tmp_path / "rounded"), tolerance=0)
