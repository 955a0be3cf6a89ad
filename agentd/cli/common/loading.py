"""What every command that takes a scenario does first."""

from pathlib import Path

from agentd.advice.warnings import warnings_for
from agentd.config.scenario import Scenario, load_scenario
from agentd.report.terminal import complain


def load_and_warn(path: Path) -> Scenario:
    scenario = load_scenario(path)
    for warning in warnings_for(scenario):
        complain("warning", warning)
    return scenario
