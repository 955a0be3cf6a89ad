"""How long a run lasts, and whether it has the readings that it needs."""

from collections.abc import Collection

from agentd.config.scenario import Scenario
from agentd.errors import ConfigError


def refuse_live_input(scenario: Scenario, supplied: Collection[str] = ()) -> None:
    for name, program in scenario.programs.items():
        if program.source.inputs and name not in scenario.inputs and name not in supplied:
            raise ConfigError(
                f"{scenario.path}: agents.{name}.input: nothing supplies the readings "
                f"{', '.join(program.source.inputs)}, which this agent takes live. Set input to "
                "a CSV file; or write its folder with `agentd init`, and feed the agent there"
            )


def steps_of_each(scenario: Scenario, steps: int | None = None) -> dict[str, int] | None:
    """How many steps each agent is to take; None if the run has no end.

    With no number of steps given anywhere, the run ends with its longest input file.
    """
    steps = scenario.steps if steps is None else steps
    rows = {
        name: file.step_count if steps is None else min(file.step_count, steps)
        for name, file in scenario.inputs.items()
    }
    if steps is None and not rows:
        return None
    length = max(rows.values()) if steps is None else steps
    return {name: rows.get(name, length) for name in scenario.programs}
