"""What all the state machines of one agent share."""

from dataclasses import dataclass, field, replace

from agentd.crypto.identity import Identity
from agentd.crypto.resources import Resources
from agentd.protocol.effects import Outbox
from agentd.protocol.settings import Settings
from agentd.query.network import Network


@dataclass(repr=False)
class Party:
    """`network` and `settings` are those of the latest files, which hold from step `since` on."""

    name: str
    network: Network
    settings: Settings
    identity: Identity
    resources: Resources
    outbox: Outbox
    since: int = 0
    _before: "Party | None" = field(default=None)
    entry_digests: dict[str, bytes] = field(default_factory=dict)  # those worked out so far

    def at(self, step: int) -> "Party":
        """With the files under which that step began, since neighbours may still ask about it."""
        return self._before.at(step) if self._before and step < self.since else self

    @property
    def editions(self) -> list["Party"]:
        """Newest first."""
        return [self, *(self._before.editions if self._before else ())]

    def take(self, network: Network, settings: Settings, since: int) -> None:
        if since > self.since:
            self._before = replace(self)
        self.network, self.settings, self.since = network, settings, since
        self.entry_digests = {}

    def forget_before(self, step: int) -> None:
        self.at(step)._before = None
