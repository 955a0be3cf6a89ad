"""`agentd compose`"""

from pathlib import Path
from typing import Annotated

import typer

from agentd.report.terminal import complain


def compose(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="The folders that init wrote, or one of them.")
    ],
) -> None:
    """Print a Compose file, with a container for each agent.

    Each container sees only its own folder, and runs as that folder's owner, never as root. The
    folders are not changed.

    \b
    Example:
      agentd compose sites > sites/compose.yml
    """
    from agentd.deploy.compose import compose_file

    warnings: list[str] = []
    print(compose_file(folder, warnings), end="")
    for warning in warnings:
        complain("warning", warning)
