"""What every command that takes a scenario does first."""

from pathlib import Path

from agentd.cli.terminal import complain
from agentd.config.scenario import Scenario, load_scenario
from agentd.lab.advice import warnings_for


def load_and_warn(path: Path) -> Scenario:
    scenario = load_scenario(path)
    for warning in warnings_for(scenario):
        complain("warning", warning)
    return scenario
