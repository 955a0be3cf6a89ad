"""Arguments that several commands take."""

from pathlib import Path
from typing import Annotated

import typer


def _check_steps(steps: int | None) -> int | None:
    if steps is not None and not 1 <= steps <= 2**53:
        raise typer.BadParameter("give a number from 1 to 2^53")
    return steps


ScenarioPath = Annotated[
    Path, typer.Argument(metavar="SCENARIO", help="A TOML file that describes the network.")
]
StepCount = Annotated[
    int | None,
    typer.Option(
        "--steps",
        metavar="N",
        callback=_check_steps,
        help="Take steps 0 to N-1, whatever the file says.",
    ),
]
RecordsFolder = Annotated[
    Path | None,
    typer.Option("--out", metavar="DIR", help="Where records go. Default: a new folder in runs/."),
]
