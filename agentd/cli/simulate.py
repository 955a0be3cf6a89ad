"""`agentd simulate`"""

import re
from functools import partial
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
    rounded: Annotated[
        bool, typer.Option("--rounded", help="Round as the daemons do, and so give their numbers.")
    ] = False,
) -> None:
    """Run a scenario quickly, in plain arithmetic.

    It writes the same records as up, from one process and with no cryptography, and prints the
    range that each state reached. It warns if the daemons' rounding would change a result.

    \b
    Example:
      agentd simulate configs/dispatch.toml --steps 400 --absent 22:50-150
    """
    from agentd.cli.common.loading import load_and_warn
    from agentd.cli.common.recording import recording
    from agentd.lab import simulate as simulator
    from agentd.lab.rounding import RoundingWatch, rounded_result
    from agentd.lab.run_length import steps_of_each
    from agentd.report.terminal import complain

    absences = [simulator.Absence(*_parse_absence(text)) for text in absent or ()]
    loaded = load_and_warn(scenario)
    watch, run = (
        RoundingWatch(),
        partial(simulator.simulate, loaded, steps=steps, absences=absences),
    )
    records = run(answer=rounded_result) if rounded else run(watch=watch)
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
    try:
        with recording(loaded, steps_due, out, show_ranges=True) as recorder:
            for record in records:
                # Between two steps, so that all agents' records end together.
                if record.step >= recorder.tally.steps and recorder.should_stop():
                    break
                recorder.add(record)
    finally:
        for warning in watch.warnings():
            complain("warning", warning)


def _parse_absence(text: str) -> tuple[str, int, int]:
    match = _ABSENCE.fullmatch(text)
    if match is None or int(match[3] or match[2]) < int(match[2]):
        raise ConfigError(
            f"--absent {text}: expected an agent, its first step away and its last, as in 3:10-20"
        )
    return match[1], int(match[2]), int(match[3] or match[2])
