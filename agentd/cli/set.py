"""`agentd set`"""

import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

from agentd.cli.common.owner import as_owner_of
from agentd.errors import ConfigError
from agentd.report.terminal import say


def set(
    folder: Annotated[Path, typer.Argument(metavar="DIR/NAME", help="An agent's folder.")],
    changes: Annotated[
        list[str],
        typer.Argument(metavar="NAME=VALUE...", help="A state, and a number or a [list]."),
    ],
) -> None:
    """Give a state a new value, in a running or stopped agent.

    The next step begins with it, and that step's record says so. For a state with no update, edit
    agent.toml instead.

    \b
    Example:
      agentd set sites/1 charge=42.5
    """
    from agentd import phrases
    from agentd.runtime.set_states import set_states

    values: dict[str, Any] = {}
    for name, value in map(_parse, changes):
        if name in values:
            raise ConfigError(f"{name} is given twice. Keep one")
        values[name] = value
    with as_owner_of(folder):
        step = set_states(folder, values)
    when = "when the agent next runs" if step is None else f"from step {step}"
    say(f"Set {phrases.listed(values)}, with effect {when}.")


def _parse(change: str) -> tuple[str, Any]:
    name, _, text = change.partition("=")
    try:
        [value] = tomllib.loads(f"value = {text}").values()
    except (ValueError, RecursionError):
        raise ConfigError(
            f"{change[:80]!r} does not give a state a value. Write x=1.5, or 'v=[1, 2]' for a list"
        ) from None
    return name.strip(), value
