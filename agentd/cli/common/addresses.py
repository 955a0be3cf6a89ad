"""Addresses on the command line."""

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

from agentd.config.address import Address
from agentd.errors import ConfigError
from agentd.query.unicode_names import spelled_as_in

if TYPE_CHECKING:
    from agentd.config.folder import AgentFolder


def parse_address(option: str, text: str) -> Address:
    try:
        return Address.parse(text)
    except ValueError as error:
        raise ConfigError(f"{option}: {error}") from None


def parse_destination(option: str, text: str) -> Address:
    """An address that somebody is to connect to."""
    address = parse_address(option, text)
    if address.host in ("0.0.0.0", "::"):
        raise ConfigError(
            f"{option}: nobody can connect to {address}. Give the host's name or IP address"
        )
    return address


def rerouted(agent: "AgentFolder", listen: str | None, reach: Iterable[str]) -> "AgentFolder":
    """Routes are this site's own affair: certificates say who answers, whatever the address."""
    from agentd.phrases import listed

    routes: dict[str, Address] = {}
    for route in reach:
        name, equals, address = route.partition("=")
        name = spelled_as_in(agent.program.neighbors, name)
        if not equals or name not in agent.program.neighbors:
            raise ConfigError(
                f"--reach: {route!r} does not name a neighbour and its address. Write "
                f"NAME=HOST:PORT, where NAME is {listed(agent.program.neighbors, 'or')}"
            )
        if name in routes:
            raise ConfigError(f"--reach: agent {name} is given twice. Keep one")
        routes[name] = parse_destination("--reach", address)
    return replace(
        agent,
        addresses={**agent.addresses, **routes},
        listen=agent.listen if listen is None else parse_address("--listen", listen),
    )
