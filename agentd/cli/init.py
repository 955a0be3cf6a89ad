"""`agentd init`"""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from agentd.cli.common.options import ScenarioPath
from agentd.report.terminal import complain, printable, say


def init(
    scenario: ScenarioPath,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the agents' folders go.")],
) -> None:
    """Write a folder for each agent, ready for run.

    DIR/NAME holds the public network.toml, and the agent's private agent.toml, key and input.

    \b
    Example:
      agentd init configs/example1.toml --out sites
    """
    from agentd import phrases
    from agentd.advice.warnings import consent_warnings
    from agentd.cli.common.loading import load_and_warn
    from agentd.deploy.folders import write_folders

    loaded = load_and_warn(scenario)
    for warning in consent_warnings(loaded.network):
        complain("warning", warning)
    folders = write_folders(loaded, out)
    say(f"Wrote the folders of {phrases.agents(folders)} in {out}.")
    say("Each holds private values and a key, so give it to its own operator alone.")
    say("Start every agent, in any order, like this:")
    print(printable(f"  agentd run {shlex.quote(str(next(iter(folders.values()))))}"))
