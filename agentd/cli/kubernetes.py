"""`agentd kubernetes`"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from agentd.report.terminal import complain


def kubernetes(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folders that init wrote.")],
    image: Annotated[
        str, typer.Option(metavar="NAME", help="The image, as the cluster can pull it.")
    ] = "agentd",
) -> None:
    """Print Kubernetes manifests, with a pod for each agent.

    They hold no key or private value. Their first lines give the commands that put each agent's
    files in a Secret.

    \b
    Example:
      agentd kubernetes sites > agents.yml
    """
    from agentd.deploy.kubernetes import manifests

    warnings: list[str] = []
    # YAML is UTF-8, whatever the terminal's code page.
    sys.stdout.buffer.write(manifests(folder, image, warnings).encode())
    sys.stdout.buffer.flush()
    for warning in warnings:
        complain("warning", warning)
