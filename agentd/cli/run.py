"""`agentd run`"""

from pathlib import Path
from typing import Annotated

import typer

from agentd.cli.logs import LogLevel, start_logging
from agentd.cli.options import StepCount


def run(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR/NAME", help="An agent's folder, as init writes it.")
    ],
    steps: StepCount = None,
    log_level: Annotated[LogLevel, typer.Option(help="How much to log.")] = LogLevel.INFO,
    # For `up`: stop when standard input closes, and log in the form that it relays.
    supervised: Annotated[bool, typer.Option("--supervised", hidden=True)] = False,
) -> None:
    """Run one agent as a daemon.

    It appends to DIR/NAME/results.jsonl, and resumes from there. Ctrl-C or SIGTERM stops it.

    \b
    Example:
      agentd run sites/1
    """
    from agentd.config.folder import load_folder
    from agentd.runtime.daemon import run_daemon

    log = start_logging(LogLevel.WARNING if supervised else log_level, bare=supervised)
    agent = load_folder(folder)
    for warning in () if supervised else agent.warnings:
        log.warning("%s", warning)
    run_daemon(agent, steps=steps, stop_with_parent=supervised)
