"""The shares of one attempt at one query, from the keys or the lots of each pair of parties."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from hashlib import sha256
from typing import Generic, TypeVar

from agentd.crypto.resources import Randomness
from agentd.crypto.shares import (
    KEY_BYTES,
    Pairing,
    PairKey,
    Shares,
    combine,
    shares_of_zero,
    stream_size,
)
from agentd.protocol.connections.file_entries import entry_digest
from agentd.protocol.masking.relay import Keyring
from agentd.protocol.messages import DefineTotal, statement
from agentd.protocol.party import Party
from agentd.query.consent.totals import Total
from agentd.query.sizes import Sizes

T = TypeVar("T")
# A call of F costs as much as some hundreds of its bytes, so one call masks a short total for a run
# of steps. All of a roster must agree on these.
LONGEST_RUN, _RUN_BYTES = 32, 2048


class Masks(ABC, Generic[T]):
    """One party's means to mask one query, as currently defined."""

    keyring: Keyring
    _definition: bytes
    stream_sizes: Mapping[str, int]  # for each other party

    def context(self, step: int, attempt: int) -> bytes:
        """F's input. The place in the stream names the purpose, element, term and lane."""
        return statement("masks", self._definition, step, attempt)

    def from_keys(self, step: int, attempt: int) -> T:
        context = self.context(step, attempt)
        received, given = (
            {other: keys[other].stream(context, size) for other, size in self.stream_sizes.items()}
            for keys in (self.keyring.received, self.keyring.given)
        )
        return self._combine(received, given)

    def draw(self, random: Randomness) -> dict[str, bytes]:
        """Direct shares: fresh values for each other party, in place of F."""
        return {other: random.randbytes(size) for other, size in self.stream_sizes.items()}

    def seal(self, step: int, attempt: int, drawn: Mapping[str, bytes]) -> dict[str, bytes]:
        context = self.context(step, attempt)
        return {other: self.keyring.given[other].seal(context, lot) for other, lot in drawn.items()}

    def from_lots(
        self, step: int, attempt: int, drawn: Mapping[str, bytes], lots: Mapping[str, bytes]
    ) -> T | None:
        """None if some party's lot is missing or was not sealed for this attempt."""
        context = self.context(step, attempt)
        received = {}
        for other, size in self.stream_sizes.items():
            lot = self.keyring.received[other].open(context, lots.get(other, b""))
            if lot is None or len(lot) != size:
                return None
            received[other] = lot
        return self._combine(received, drawn)

    @abstractmethod
    def _combine(self, received: Mapping[str, bytes], given: Mapping[str, bytes]) -> T: ...


class Masking(Masks[Shares]):
    """For a formula: a_j for each element, m_j for each product."""

    def __init__(
        self, name: str, querier: str, query: int, phase: int, sizes: Sizes, keyring: Keyring
    ) -> None:
        self.keyring = keyring
        self._sizes = sizes
        self._sums = len(sizes.shape.elements)
        shape = sizes.shape
        self._definition = sha256(
            statement(querier, query, phase, shape.roster, sizes.distinguished, shape.model_dump())
        ).digest()
        # A product's shares range over the querier, its factors' holders and D.
        always = (querier, sizes.distinguished)
        mine = [
            ((e, t), factors)
            for e, element in enumerate(shape.elements)
            for t, factors in enumerate(element.products)
            if name in always or name in factors
        ]
        self._products = {
            other: [place for place, factors in mine if other in always or other in factors]
            for other in (querier, *shape.roster)
            if other != name
        }
        self.stream_sizes = {
            other: stream_size(sizes.field, self._sums, len(products))
            for other, products in self._products.items()
        }

    def _combine(self, received: Mapping[str, bytes], given: Mapping[str, bytes]) -> Shares:
        pairings = (
            Pairing(received[other], given[other], products)
            for other, products in self._products.items()
        )
        return combine(self._sizes.field, self._sums, pairings)


class TotalMasking(Masks[int]):
    """For a total: one share of 0 among its roster, as long as the reply.

    One view: it is bound to the request, and to all that this owner's own file says of the members.
    Owners that were told different things, or hold different files, then yield only noise.
    """

    def __init__(
        self, party: Party, querier: str, define: DefineTotal, total: Total, keyring: Keyring
    ) -> None:
        self.keyring = keyring
        self._size = total.size
        request = (querier, define.query, define.phase, define.feature, define.roster)
        self._definition = sha256(statement("total", request, view(party, total.roster))).digest()
        # A lot travels through the querier, so it is only the seed of a stream.
        self.stream_sizes = {other: KEY_BYTES for other in total.roster if other != party.name}
        self._run_length = run_length(total)
        self._drawn_for: tuple[int, int, int] | None = None
        self._shares: list[int] = []

    def from_keys(self, step: int, attempt: int) -> int:
        """F's input names the run of steps, and the place in its stream names the step."""
        run, place = divmod(step, self._run_length)
        if self._drawn_for != (wanted := (run, attempt, self.keyring.pairs_set)):
            received, given = (
                [keys[other] for other in self.stream_sizes]
                for keys in (self.keyring.received, self.keyring.given)
            )
            context = self.context(run, attempt)
            self._shares = shares_of_zero(received, given, context, self._size, self._run_length)
            self._drawn_for = wanted
        return self._shares[place]

    def _combine(self, received: Mapping[str, bytes], given: Mapping[str, bytes]) -> int:
        plus, minus = (map(PairKey, lots.values()) for lots in (received, given))
        return shares_of_zero(plus, minus, self._definition, self._size, 1)[0]


def run_length(total: Total) -> int:
    """The steps that one call of F masks."""
    return max(1, min(LONGEST_RUN, _RUN_BYTES // total.size))


def view(party: Party, roster: Sequence[str]) -> tuple[object, ...]:
    """The settings and each member's entry, as this party's own file has them."""
    network, terms = party.network, sorted(party.settings.terms.items())
    entries = [entry_digest(party, name) for name in roster]
    return terms, network.precision, network.min_neighbors, entries
