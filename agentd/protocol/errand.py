"""One attempt to get one thing from some neighbours: a formula part, a total, or open values."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

from agentd.crypto.shares import SEAL_BYTES
from agentd.protocol.messages import AnyDefine, Deal, Dealt, PeerError, Reply, Request
from agentd.query.program import Query

Label = tuple[int, int, int]  # query, step and attempt


class Errand(ABC):
    """Each round gives a message for each neighbour that it asks.

    A neighbour gets a Define first, unless its last one for this number had an equal `definition`.
    """

    definition: object

    def __init__(self, query: Query, label: Label, roster: Sequence[str], keys: bytes) -> None:
        self.query = query
        self.label = label
        self.roster = roster
        self._keys = keys
        self._lots: dict[str, Mapping[str, bytes]] = {}  # by sender, then recipient

    @abstractmethod
    def define(self, neighbor: str) -> AnyDefine: ...

    def deal_round(self) -> dict[str, Deal]:
        """With direct shares only."""
        query, step, attempt = self.label
        deal = Deal(query=query, step=step, attempt=attempt, keys=self._keys)
        return dict.fromkeys(self.roster, deal)

    def first_round(self) -> dict[str, Request]:
        """Requests whose replies may be asked for again."""
        return {}

    def final_round(self) -> dict[str, Request]:
        """Requests that a neighbour answers once in a step."""
        return {}

    @abstractmethod
    def conclude(self) -> None:
        """Once every reply is in. Raises SpoiledError if the masks did not cancel."""

    def accept(self, neighbor: str, response: Dealt | Reply) -> None:
        if isinstance(response, Reply):
            try:
                return self._read(neighbor, response.parts)
            except ValueError as error:
                raise PeerError(str(error)) from None
        parties, longest = self._dealing(neighbor)
        if set(response.lots) != set(parties) - {neighbor}:
            raise PeerError("it dealt shares to the wrong parties")
        if any(len(lot) > longest + SEAL_BYTES for lot in response.lots.values()):
            raise PeerError("it dealt shares that are too long")
        self._lots[neighbor] = response.lots

    @abstractmethod
    def _read(self, neighbor: str, parts: tuple[bytes, ...]) -> None:
        """Takes a reply, or raises ValueError."""

    def _dealing(self, neighbor: str) -> tuple[Sequence[str], int]:
        """The parties that deal to each other, and the longest lot that `neighbor` may deal."""
        return (), 0

    def _request(self, neighbor: str, coefficients: tuple[bytes, ...] = ()) -> Request:
        query, step, attempt = self.label
        return Request(
            query=query,
            step=step,
            attempt=attempt,
            keys=self._keys,
            lots=self._lots_for(neighbor),
            coefficients=coefficients,
        )

    def _lots_for(self, recipient: str) -> dict[str, bytes]:
        return {
            sender: lots[recipient] for sender, lots in self._lots.items() if sender != recipient
        }
