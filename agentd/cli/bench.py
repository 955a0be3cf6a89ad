"""`agentd bench`"""

from pathlib import Path
from typing import Annotated

import typer

from agentd.packages import require


def bench(
    quick: Annotated[bool, typer.Option("--quick", help="A few cases, in under a minute.")] = False,
    everything: Annotated[
        bool, typer.Option("--all", help="Also other key sizes and networks, at more length.")
    ] = False,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Also write bench.json and bench.png in this folder."),
    ] = None,
) -> None:
    """Measure a step, beside the paper's algorithm and MPyC.

    It starts real daemons on this machine, and takes about a quarter of an hour. Keep it idle.

    \b
    Example:
      agentd bench --quick
    """
    from agentd.report.bench import measure_and_report

    if out is not None:
        require("agentd bench --out", "matplotlib")
    measure_and_report(quick=quick, everything=everything and not quick, out=out)
