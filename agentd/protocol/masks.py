"""The shares of one attempt at one query: a_j for each element, m_j for each product."""

from collections.abc import Mapping
from functools import cached_property
from hashlib import sha256

from agentd.crypto.resources import Randomness
from agentd.crypto.shares import Pairing, Shares, combine, stream_size
from agentd.protocol.messages import statement
from agentd.protocol.relay import Keyring
from agentd.query.sizes import Sizes


class Masking:
    """One party's means to mask one query, as currently defined."""

    def __init__(
        self, name: str, querier: str, query: int, phase: int, sizes: Sizes, keyring: Keyring
    ) -> None:
        self._keyring = keyring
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

    def context(self, step: int, attempt: int) -> bytes:
        """F's input. The place in the stream names the purpose, element, term and lane."""
        return statement("masks", self._definition, step, attempt)

    def from_keys(self, step: int, attempt: int) -> Shares:
        context = self.context(step, attempt)
        received, given = (
            {other: keys[other].stream(context, size) for other, size in self.stream_sizes.items()}
            for keys in (self._keyring.received, self._keyring.given)
        )
        return self._combine(received, given)

    def draw(self, random: Randomness) -> dict[str, bytes]:
        """Direct shares: fresh values for each other party, in place of F."""
        return {other: random.randbytes(size) for other, size in self.stream_sizes.items()}

    def seal(self, step: int, attempt: int, drawn: Mapping[str, bytes]) -> dict[str, bytes]:
        context = self.context(step, attempt)
        return {
            other: self._keyring.given[other].seal(context, lot) for other, lot in drawn.items()
        }

    def from_lots(
        self, step: int, attempt: int, drawn: Mapping[str, bytes], lots: Mapping[str, bytes]
    ) -> Shares | None:
        """None if some party's lot is missing or was not sealed for this attempt."""
        context = self.context(step, attempt)
        received = {}
        for other, size in self.stream_sizes.items():
            lot = self._keyring.received[other].open(context, lots.get(other, b""))
            if lot is None or len(lot) != size:
                return None
            received[other] = lot
        return self._combine(received, drawn)

    @cached_property
    def stream_sizes(self) -> dict[str, int]:
        return {
            other: stream_size(self._sizes.field, self._sums, len(products))
            for other, products in self._products.items()
        }

    def _combine(self, received: Mapping[str, bytes], given: Mapping[str, bytes]) -> Shares:
        pairings = (
            Pairing(received[other], given[other], products)
            for other, products in self._products.items()
        )
        return combine(self._sizes.field, self._sums, pairings)
