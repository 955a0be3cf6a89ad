"""`agentd plot`"""

import os
from pathlib import Path
from typing import Annotated

import typer

from agentd.errors import ConfigError
from agentd.packages import require
from agentd.report.terminal import complain, say

_FORMS = ("png", "svg")


def plot(
    folder: Annotated[
        Path,
        typer.Argument(
            metavar="DIR", help="Records of up or simulate, agents' folders, or one such folder."
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The picture: a .png or .svg file.")],
    only: Annotated[
        str | None, typer.Option(metavar="NAME,NAME", help="Draw just these states and results.")
    ] = None,
    timezone: Annotated[
        str, typer.Option(metavar="ZONE", help="For the time axis, such as Europe/Berlin.")
    ] = "UTC",
    force: Annotated[bool, typer.Option("--force", help="Overwrite FILE if it exists.")] = False,
) -> None:
    """Draw states and results over steps, or over time if steps have times.

    Skipped and missed steps are marked. The picture shows private values, so only you may read
    the file.

    \b
    Example:
      agentd plot runs/dispatch --out dispatch.png
    """
    from agentd import phrases
    from agentd.config.fields import zone_named
    from agentd.report.plot.history import read_history

    require("agentd plot", "matplotlib")
    form = out.suffix.lower().removeprefix(".")
    if form not in _FORMS:
        raise ConfigError(f"--out: {out} names no kind of picture. End it with .png or .svg")
    if os.path.lexists(out) and not force:
        raise ConfigError(f"{out} exists already. Name another file, or add --force")
    try:
        zone = zone_named(timezone)
    except ValueError as error:
        raise ConfigError(f"--timezone: {error}") from None
    history = read_history(folder)
    quantities = history.quantities
    if only is not None:
        known = dict.fromkeys(quantity.name for quantity in quantities)
        wanted = dict.fromkeys(name.strip() for name in only.split(","))
        if unknown := [name for name in wanted if name not in known]:
            choices = f"Choose from {phrases.listed(known)}" if known else "Leave the option out"
            raise ConfigError(f"--only: {folder} has no state or result {unknown[0]!r}. {choices}")
        quantities = [q for name in wanted for q in quantities if q.name == name]

    from agentd.report.plot.figure import render

    warnings: list[str] = []
    _save(render(history, quantities, form, warnings, zone), out, force)
    agents = phrases.counted(len(history.agents), "agent")
    say(f"Wrote {out}: {agents}, {phrases.counted(len(history.steps), 'step')}.")
    for warning in warnings:
        complain("warning", warning)


def _save(picture: bytes, out: Path, force: bool) -> None:
    def private(path: str, flags: int) -> int:
        return os.open(path, flags, 0o600)

    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        with open(out, "wb" if force else "xb", opener=private) as file:
            file.write(picture)
    except OSError as error:
        raise ConfigError(f"cannot write {out}: {error.strerror}. Name another file") from None
