"""`agentd keygen`"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from agentd.cli.common.addresses import parse_destination
from agentd.errors import ConfigError
from agentd.report.terminal import note


def keygen(
    name: Annotated[str, typer.Argument(metavar="NAME", help="Your agent's name in the network.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The key goes to DIR/NAME/key.pem.")],
    address: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Where neighbours reach this agent.")
    ] = None,
    show: Annotated[
        bool, typer.Option("--show", help="Print the entry of the key that is there already.")
    ] = False,
) -> None:
    """Make your own agent's key, and print its public entry.

    Send the entry to the other operators, for network.toml. The key stays with you, and is never
    overwritten.

    \b
    Example:
      agentd keygen north --out sites --address north.example:7000 > north.entry
    """
    from agentd.config.file_names import KEY_FILE
    from agentd.config.folder import read_key
    from agentd.deploy.keys import create_key, public_entry
    from agentd.readers.agent_names import agent_name

    try:
        folder = out / agent_name(name)
    except ValueError as error:
        raise ConfigError(str(error)) from None
    reached_at = None if address is None else parse_destination("--address", address)
    identity = read_key(folder / KEY_FILE) if show else create_key(folder)
    # TOML is UTF-8, whatever the terminal's code page.
    sys.stdout.buffer.write(public_entry(name, identity, reached_at).encode())
    sys.stdout.buffer.flush()
    if not show:
        note(f"Wrote {folder / KEY_FILE}, which is private. The entry is public: pass it on.")
    if address is None:
        note("With no address this agent accepts no calls, so each of its neighbours needs one.")
