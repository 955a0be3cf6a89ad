"""Free ports on loopback."""

import secrets
import socket
from collections.abc import Collection, Iterator

from agentd.config.address import Address
from agentd.errors import ConfigError

# Below the ports that systems hand to outgoing connections, one of which could take ours
# before its agent has started.
_PORTS = range(10_000, 32_768)
_LOOPBACK = "127.0.0.1"


def free_addresses(taken: Collection[int] = ()) -> Iterator[Address]:
    """In random order, so that runs side by side are unlikely to pick the same."""
    for port in secrets.SystemRandom().sample(_PORTS, len(_PORTS)):
        if port not in taken and _is_free(port):
            yield Address(_LOOPBACK, port)
    raise ConfigError(
        f"no port on {_LOOPBACK} is free. Bring loopback up, or give each agent an address"
    )


def _is_free(port: int) -> bool:
    with socket.socket() as probe:
        try:
            probe.bind((_LOOPBACK, port))
        except OSError:
            return False
    return True
