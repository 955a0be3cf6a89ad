"""With the second engine too, every example gives the results of its simulation."""

import shutil
from contextlib import ExitStack, closing
from dataclasses import replace

import pytest

from agentd.config.scenario import load_scenario
from agentd.lab.simulate import simulate
from agentd.query.program import Program
from tests.support.commands import CONFIGS, agentd, assert_same_records, records_in
from tests.support.transfers import cheap_set_up
from tests.support.wiring import Wiring

NAMES = sorted(path.stem for path in CONFIGS.glob("*.toml"))


def copy_of(name, folder):
    path = shutil.copytree(CONFIGS, folder / "configs") / f"{name}.toml"
    settings = '[network]\nengine = "ot"\ntimeout = 60\nstartup_timeout = 240'
    path.write_text(path.read_text("utf-8").replace("[network]", settings), "utf-8")
    return path


def without_a_clock(scenario):
    """Agents in memory have no time of day."""
    if scenario.network.grid is None:
        return scenario.programs
    network = replace(scenario.network, grid=None)
    return {name: Program(name, each.source, network) for name, each in scenario.programs.items()}


def by_agent(records):
    found = {}
    for record in records:
        assert record.status == "ok"
        found.setdefault(record.agent, []).append(record.to_json())
    return found


@pytest.mark.parametrize("name", NAMES)
def test_the_first_steps_in_memory(name, tmp_path):
    scenario = load_scenario(copy_of(name, tmp_path))
    wiring = Wiring(without_a_clock(scenario), steps=2)
    with ExitStack() as stack:
        stack.enter_context(cheap_set_up())
        for agent, file in scenario.inputs.items():
            wiring.feeds[agent] = stack.enter_context(closing(file.open())).readings
        wiring.run()
    private = by_agent(record for own in wiring.records.values() for record in own)
    assert_same_records(private, by_agent(simulate(scenario, steps=2)))


def test_a_run_of_daemons(tmp_path):
    path = copy_of("example1", tmp_path)
    agentd("up", path, "--steps", 3, "--out", tmp_path / "private")
    plain = by_agent(simulate(load_scenario(path), steps=3))
    assert_same_records(records_in(tmp_path / "private"), plain)
