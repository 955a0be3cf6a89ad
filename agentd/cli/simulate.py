"""`agentd simulate`"""

import re
from typing import Annotated

import typer

from agentd.cli.common.options import RecordsFolder, ScenarioPath, StepCount
from agentd.errors import ConfigError

_ABSENCE = re.compile(r"(.+):([0-9]{1,16})(?:-([0-9]{1,16}))?")


def simulate(
    scenario: ScenarioPath,
    steps: StepCount = None,
    absent: Annotated[
        list[str] | None,
        typer.Option(
            metavar="A:FROM-TO",
            help="Agent A is away for these steps, both ends included. May be repeated.",
        ),
    ] = None,
    out: RecordsFolder = None,
) -> None:
    """Run a scenario quickly, in plain arithmetic.

    It writes the same records as up, from one process and with no cryptography, and prints the
    range that each state reached.

    \b
    Example:
      agentd simulate configs/dispatch.toml --steps 400 --absent 22:50-150
    """
    from agentd.cli.common.loading import load_and_warn
    from agentd.cli.common.recording import recording
    from agentd.lab import simulate as simulator
    from agentd.lab.run_length import steps_of_each

    absences = [simulator.Absence(*_parse_absence(text)) for text in absent or ()]
    loaded = load_and_warn(scenario)
    records = simulator.simulate(loaded, steps=steps, absences=absences)
    steps_due = steps_of_each(loaded, steps)
    if steps_due is None:
        raise ConfigError(
            f"{scenario}: network.steps is not set, so the simulation would never end. "
            "Set it, or pass --steps N"
        )
    for agent, first, last in absences:
        if first >= steps_due[agent]:
            raise ConfigError(
                f"--absent {agent}:{first}-{last} begins after the agent's last step, "
                f"{steps_due[agent] - 1}. Choose earlier steps, or raise --steps"
            )
    with recording(loaded, steps_due, out, show_ranges=True) as recorder:
        for record in records:
            # Between two steps, so that all agents' records end together.
            if record.step >= recorder.tally.steps and recorder.should_stop():
                break
            recorder.add(record)


def _parse_absence(text: str) -> tuple[str, int, int]:
    match = _ABSENCE.fullmatch(text)
    if match is None or int(match[3] or match[2]) < int(match[2]):
        raise ConfigError(
            f"--absent {text}: expected an agent, its first step away and its last, as in 3:10-20"
        )
    return match[1], int(match[2]), int(match[3] or match[2])
