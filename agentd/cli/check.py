"""`agentd check`"""

import os
from pathlib import Path
from typing import Annotated

import typer


def check(
    path: Annotated[
        Path,
        typer.Argument(metavar="SCENARIO", help="A scenario's TOML file, or one agent's folder."),
    ],
) -> None:
    """Validate a scenario or folder, and say who may learn what.

    For each query it shows the normal form, the sizes of the arithmetic, the worst-case error and
    the estimated time. For an agent's folder it adds the connections, and the fingerprint that
    operators compare. Nothing runs.

    \b
    Example:
      agentd check configs/example1.toml
      agentd check sites/1
    """
    from agentd.advice.warnings import consent_warnings, warnings_for, warnings_for_site
    from agentd.config.folder import load_folder
    from agentd.config.scenario import load_scenario
    from agentd.report.scenario import explain
    from agentd.report.site import explain_site
    from agentd.report.terminal import complain
    from agentd.runtime.disk.resumption import find_resumption

    if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises without access)
        agent = load_folder(path)
        find_resumption(path, agent.program)
        explain_site(agent)
        warnings = warnings_for_site(agent) + consent_warnings(agent.program.network)
    else:
        loaded = load_scenario(path)
        explain(loaded)
        warnings = warnings_for(loaded) + consent_warnings(loaded.network)
    # Last, where they do not scroll out of sight.
    for warning in warnings:
        complain("warning", warning)
