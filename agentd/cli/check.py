"""`agentd check`"""

import os
from pathlib import Path
from typing import Annotated

import typer

from agentd.errors import ConfigError


def check(
    path: Annotated[
        Path,
        typer.Argument(metavar="SCENARIO", help="A scenario's TOML file, or one agent's folder."),
    ],
    against: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Say what has changed since this network file."),
    ] = None,
) -> None:
    """Validate a scenario or folder, and say who may learn what.

    For each query it shows the normal form, the sizes of the arithmetic, the worst-case error and
    the estimated time. For an agent's folder it adds the connections, and the fingerprint that
    operators compare. Nothing runs.

    \b
    Example:
      agentd check configs/example1.toml
      agentd check sites/1
      agentd check sites/1 --against old-network.toml
    """
    from agentd.advice.warnings import consent_warnings, warnings_for, warnings_for_site
    from agentd.config.file_names import NETWORK_FILE
    from agentd.config.folder import load_folder
    from agentd.config.needs import require_packages
    from agentd.config.network_file import load_network_file
    from agentd.config.scenario import load_scenario
    from agentd.report.differences import explain_differences
    from agentd.report.scenario import explain
    from agentd.report.site import explain_site
    from agentd.report.terminal import complain
    from agentd.runtime.disk.resumption import find_resumption

    if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises without access)
        agent = load_folder(path)
        require_packages(agent)
        find_resumption(path, agent.program)
        old = None if against is None else load_network_file(against, [])
        explain_site(agent)
        if old is not None:
            explain_differences(old, load_network_file(path / NETWORK_FILE, []), agent.program.name)
        warnings = warnings_for_site(agent) + consent_warnings(agent.program.network)
    elif against is not None:
        raise ConfigError(f"--against compares network files. Give an agent's folder, not {path}")
    else:
        loaded = load_scenario(path)
        explain(loaded)
        warnings = warnings_for(loaded) + consent_warnings(loaded.network)
    # Last, where they do not scroll out of sight.
    for warning in warnings:
        complain("warning", warning)
