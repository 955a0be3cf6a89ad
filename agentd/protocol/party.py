"""What all the state machines of one agent share."""

from dataclasses import dataclass

from agentd.crypto.identity import Identity
from agentd.crypto.resources import Resources
from agentd.protocol.effects import Outbox
from agentd.protocol.settings import Settings
from agentd.query.network import Network


@dataclass(frozen=True, repr=False)
class Party:
    name: str
    network: Network
    settings: Settings
    identity: Identity
    resources: Resources
    outbox: Outbox
