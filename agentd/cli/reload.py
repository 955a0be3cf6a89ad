"""`agentd reload`"""

from pathlib import Path
from typing import Annotated

import typer

from agentd.cli.common.owner import as_owner_of
from agentd.errors import RunError
from agentd.report.terminal import say


def reload(
    folder: Annotated[Path, typer.Argument(metavar="DIR/NAME", help="A running agent's folder.")],
) -> None:
    """Make a running agent take its files anew, between two steps.

    Links that the change does not concern stay up. If a file is wrong, the agent runs on as it
    was, and the exit status is 2. SIGHUP does the same, and answers in the agent's log.

    \b
    Example:
      agentd reload sites/1
    """
    from agentd.runtime.disk.journal import is_in_use
    from agentd.runtime.disk.requests import RELOAD, ask

    with as_owner_of(folder):
        if not is_in_use(folder):
            raise RunError(
                f"{folder}: the agent is not running. It reads its files when you start it"
            )
        taken = ask(folder, RELOAD, None)
    if taken is None:
        say("The agent takes the files when its present step ends, and its log will say so.")
        return
    say(f"Reloaded, with effect from step {taken['step']}.")
    if taken["relinks"]:
        say("This change concerns every link, so the agent makes them anew.")
