"""`agentd status`"""

from pathlib import Path
from typing import Annotated

import typer

from agentd.errors import ConfigError


def status(
    folder: Annotated[Path, typer.Argument(metavar="DIR/NAME", help="A running agent's folder.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print one line of JSON.")] = False,
) -> None:
    """Show the step, neighbours and timing of a running agent.

    It shows no private value. The exit status is 1 if the agent is not running.

    \b
    Example:
      agentd status sites/1
    """
    from agentd.config.file_names import AGENT_FILE
    from agentd.report.status import show
    from agentd.runtime.monitoring.status import read_status

    if not (folder / AGENT_FILE).exists():
        raise ConfigError(f"{folder} has no {AGENT_FILE}. Give one agent's folder")
    found = read_status(folder)
    if as_json:
        print(found.model_dump_json())
    else:
        show(found)
