"""What the state machines ask of whoever drives them. Effects must be carried out in order."""

from typing import NamedTuple, TypeAlias

from agentd.protocol.messages import Message
from agentd.query.rules import Access
from agentd.query.step import Record


class Send(NamedTuple):
    peer: str
    message: Message


class Drop(NamedTuple):
    """Close the connection. The agent has forgotten it already."""

    peer: str
    reason: str


class Spend(NamedTuple):
    """Have it on disk that steps up to this one are spent, before going on."""

    step: int


class Subject(NamedTuple):
    """What a querier asks for. It is all the querier's own words, and holds no value."""

    access: Access
    values: tuple[str, ...]
    features: tuple[str, ...]
    roster: tuple[str, ...]  # empty for open values


class Asked(NamedTuple):
    """Note it in the ledger. `refusal` says why this agent did not answer, if it did not."""

    querier: str
    subject: Subject
    step: int
    refusal: str | None
    phase: int = 0


class Closed(NamedTuple):
    """For the ledger: `queriers` can ask no more about a step that this agent took."""

    queriers: tuple[str, ...]
    step: int
    absent_from: int  # the first phase for which this agent was not ready


class Finished(NamedTuple):
    """For the ledger: `querier` says that it takes no step after this one."""

    querier: str
    step: int


class Write(NamedTuple):
    """Have the record on disk before going on."""

    record: Record


# What a refused connection was for, nobody knows.
NO_SUBJECT = Subject("none", (), (), ())
Note: TypeAlias = Asked | Closed | Finished
Effect: TypeAlias = Send | Drop | Spend | Note | Write


class Outbox:
    def __init__(self, spent: int) -> None:
        self.spent = spent
        self._effects: list[Effect] = []

    def add(self, effect: Effect) -> None:
        self._effects.append(effect)

    def send(self, peer: str, message: Message) -> None:
        self.add(Send(peer, message))

    def spend(self, step: int) -> None:
        """Comes before asking for or giving a final reply, so that no crash can repeat one."""
        if step > self.spent:
            self.spent = step
            self.add(Spend(step))

    def drain(self) -> list[Effect]:
        effects, self._effects = self._effects, []
        return effects
