"""What one neighbour computes for one query: which coefficients it gets, and what it returns.

The querier and the neighbour each derive it from the public shape.
"""

from collections.abc import Sequence
from typing import NamedTuple

from agentd.crypto.engine import Entry, Kind, Layout, Output
from agentd.query.shape import Entries
from agentd.query.sizes import Sizes


class Task(NamedTuple):
    """One value of the reply: a sum part if `term` is None, else that product's factor."""

    element: int
    term: int | None
    lane: int
    features: Sequence[int]
    # For D: the products that join its sum part, as pairs of a term and a feature.
    closing: Sequence[tuple[int, int | None]] = ()


class Closing(NamedTuple):
    """A coefficient of D's factor, which reaches D multiplied by all the other factors."""

    element: int
    term: int
    lane: int
    coefficient: int | None  # None for the integer 1, where D is not in the product


class Assignment:
    """The vector c holds the shape's `coefficients`, in this order, and then the `closing` ones."""

    def __init__(self, sizes: Sizes, neighbor: str) -> None:
        self._sizes = sizes
        self._neighbor = neighbor
        self.is_distinguished = neighbor == sizes.distinguished
        # Whether the querier can compute its result once it has this reply.
        self.is_final = self.is_distinguished or sizes.distinguished is None
        self.tasks: list[Task] = []
        self.closing: list[Closing] = []
        # By the shape's number: the position in c, and the bits of the public magnitude.
        self.coefficients: dict[int, tuple[int, int]] = {}
        self._entries: list[Entry] = []
        self._outputs: list[Output] = []
        shape = sizes.shape
        for element in shape.elements:
            self._enter(element.sums.get(neighbor, ()), shape.weight_bits)
            for factors in () if self.is_distinguished else element.products:
                self._enter(factors.get(neighbor, ()), shape.factor_bits)
        for e, element in enumerate(shape.elements):
            for lane in range(sizes.field.lanes):
                self._add_sum_part(e, lane)
            for t, factors in enumerate(element.products):
                if neighbor in factors and not self.is_distinguished:
                    for lane in range(sizes.field.lanes):
                        self._add_factor(e, t, lane, factors[neighbor])
        self.layout = Layout(self._entries, self._outputs, len(shape.roster))

    def _enter(self, entries: Entries, magnitude_bits: int) -> None:
        shape = self._sizes.shape
        # D's reply must stay one sum under encryption, so D never gets a coefficient in the clear.
        constant = Kind.CLEAR if shape.public and not self.is_distinguished else Kind.REUSED
        for _, number in entries:
            if number not in self.coefficients:
                self.coefficients[number] = (len(self._entries), magnitude_bits)
                kind = Kind.FRESH if shape.varies[number] else constant
                self._entries.append(Entry(kind, 1 << (magnitude_bits + self._sizes.precision)))

    def _add_sum_part(self, e: int, lane: int) -> None:
        sizes, element = self._sizes, self._sizes.shape.elements[e]
        prime = sizes.field.primes[lane]
        entries = element.sums.get(self._neighbor, ())
        positions = [self.coefficients[number][0] for _, number in entries]
        limits = [min(sizes.feature_limits[self._neighbor, f], prime) for f, _ in entries]
        closing: list[tuple[int, int | None]] = []
        for t, factors in enumerate(element.products if self.is_distinguished else ()):
            for feature, number in factors.get(self._neighbor, [(None, None)]):
                closing.append((t, feature))
                positions.append(len(self._entries))
                limits.append(prime)
                self._entries.append(Entry(Kind.FRESH, prime))
                self.closing.append(Closing(e, t, lane, number))
        self.tasks.append(Task(e, None, lane, [feature for feature, _ in entries], closing))
        self._outputs.append(Output(prime, positions, limits, total=(e, lane)))

    def _add_factor(self, e: int, t: int, lane: int, entries: Entries) -> None:
        prime = self._sizes.field.primes[lane]
        positions = [self.coefficients[number][0] for _, number in entries]
        self.tasks.append(Task(e, t, lane, [feature for feature, _ in entries]))
        self._outputs.append(Output(prime, positions, [prime] * len(entries)))
