"""`agentd asked`"""

from pathlib import Path
from typing import Annotated

import typer

from agentd.errors import ConfigError


def asked(
    folder: Annotated[Path, typer.Argument(metavar="DIR/NAME", help="An agent's folder.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print one line of JSON.")] = False,
) -> None:
    """Show what neighbours have asked of an agent, and what it refused.

    It shows no private value, and works whether or not the agent is running.

    \b
    Example:
      agentd asked sites/1
    """
    import json

    from agentd.config.file_names import AGENT_FILE
    from agentd.phrases import counted
    from agentd.report.asked import show
    from agentd.report.terminal import complain
    from agentd.runtime.ledger.entries import LEDGER_FILE, read_ledger

    if not (folder / AGENT_FILE).exists():
        raise ConfigError(f"{folder} has no {AGENT_FILE}. Give one agent's folder")
    found = read_ledger(folder)
    if found.damaged:
        lost = counted(found.damaged, "line")
        complain("warning", f"{folder / LEDGER_FILE} is damaged, so this leaves out {lost}")
    if as_json:
        print(json.dumps(found.to_json()))
    else:
        show(found)
