"""One query, compiled for one set of neighbours present."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from math import prod
from typing import Generic, NamedTuple, TypeVar

from gmpy2 import mpq

from agentd.crypto.field import to_fixed
from agentd.query import exact, intervals
from agentd.query.accuracy import Accuracy, accuracy
from agentd.query.errors import NotANumberError, UnanswerableError
from agentd.query.exact import Exact
from agentd.query.features import unbounded
from agentd.query.intervals import Interval
from agentd.query.limits import Budget
from agentd.query.network import Network, Value, Values
from agentd.query.nodes import Node, Reference, Tape
from agentd.query.normal_form import NormalForm
from agentd.query.shape import Element, Entries, Parts, Shape, magnitude_bits
from agentd.query.sizes import Sizes
from agentd.query.terms import Polynomial, feature_text

T = TypeVar("T")


class Numbers(NamedTuple, Generic[T]):
    """The querier's private numbers: their values at one step, or their ranges."""

    own: Sequence[T]  # for each element
    weights: Sequence[Sequence[T]]  # w, for each element and product
    coefficients: Sequence[T]  # a and c, as the shape numbers them


class Plan:
    def __init__(
        self,
        querier: str,
        forms: Sequence[NormalForm],
        network: Network,
        read_bounds: Callable[[Reference], Interval],
        *,
        is_list: bool,
        public: bool,
        functions: Mapping[str, set[str]],
    ) -> None:
        self.forms = tuple(forms)
        self.is_list = is_list
        self.functions = functions
        self.roster = tuple(sorted(forms[0].roster))
        self.distinguished = _admit(querier, self.roster, self.forms, network)
        numbering = _Numbering()
        elements = tuple(numbering.element(form) for form in forms)
        self.coefficient_nodes = tuple(node for *_, node in numbering.coefficients)
        self._tape = Tape(
            [
                *(form.own for form in forms),
                *(term.weight for form in forms for term in form.products),
                *self.coefficient_nodes,
            ]
        )
        try:
            self.ranges = self._sort(self._tape.run(intervals.charged_to(Budget()), read_bounds))
        except NotANumberError as error:
            raise unbounded(error, error.position) from None
        weights = [weight for row in self.ranges.weights for weight in row]
        in_factors: list[Interval] = []
        for (_, term, _, _), number in numbering.coefficients.items():
            (weights if term is None else in_factors).append(self.ranges.coefficients[number])
        self.shape = Shape(
            features=tuple(numbering.features),
            varies=tuple(node.varies for node in self.coefficient_nodes),
            elements=elements,
            weight_bits=magnitude_bits(weights),
            factor_bits=magnitude_bits(in_factors),
            public=public,
        )
        self.sizes = Sizes(self.shape, self.distinguished, network)

    @cached_property
    def accuracy(self) -> Accuracy:
        return accuracy(self.sizes, *self.ranges)

    def numbers(self, read: Callable[[Reference], Exact]) -> Numbers[Exact]:
        return self._sort(self._tape.run(exact.OPERATIONS, read))

    def to_units(self, value: Exact, bits: int) -> int:
        """A coefficient in units of 2^-f. One past its public magnitude would wrap."""
        if abs(value) > 1 << bits:
            raise UnanswerableError("a coefficient is outside the range that the bounds allow")
        return to_fixed(value, self.sizes.precision)

    def result(self, numbers: Numbers[Exact], neighbors_parts: Sequence[Exact]) -> Value:
        """The query's value, given what the neighbours contribute to each element."""
        values = tuple(
            exact.to_float(own + part)
            for own, part in zip(numbers.own, neighbors_parts, strict=True)
        )
        return values if self.is_list else values[0]

    def plain_result(self, numbers: Numbers[Exact], neighbors: Mapping[str, Values]) -> Value:
        """The query's value from everybody's numbers in the clear, with no fixed point."""
        features = {
            key: feature.value(neighbors[key[0]]) for key, feature in self.sizes.features.items()
        }

        def values_of(parts: Parts) -> list[Exact]:
            return [
                sum(numbers.coefficients[c] * features[agent, feature] for feature, c in entries)
                for agent, entries in parts.items()
            ]

        totals = [
            sum(values_of(element.sums), mpq(0))
            + sum(
                weight * prod(values_of(factors))
                for weight, factors in zip(weights, element.products, strict=True)
            )
            for element, weights in zip(self.shape.elements, numbers.weights, strict=True)
        ]
        return self.result(numbers, totals)

    def _sort(self, values: Sequence[T]) -> Numbers[T]:
        stream = iter(values)
        own = [next(stream) for _ in self.forms]
        weights = [[next(stream) for _ in form.products] for form in self.forms]
        return Numbers(own, weights, list(stream))


def _admit(
    querier: str, roster: Sequence[str], forms: Sequence[NormalForm], network: Network
) -> str | None:
    """D, if the query needs one. Refuses what the neighbours would refuse."""
    floor = network.floor(roster)
    if len(roster) < floor:
        raise UnanswerableError(
            f"it reads {len(roster)} neighbour{'s' * (len(roster) != 1)}, "
            f"fewer than the privacy floor of {floor} (min_neighbors)"
        )
    if not any(form.products for form in forms):
        return None
    distinguished = network.distinguished(querier, roster)
    if distinguished is None:
        raise UnanswerableError("none of the neighbours pinned as distinguished is on its roster")
    return distinguished


class _Numbering:
    """Numbers features and coefficients.

    A coefficient gets the same number only in the same place of another element, where one
    ciphertext then serves the whole list.
    """

    def __init__(self) -> None:
        self.features: dict[str, int] = {}
        self.coefficients: dict[tuple[str, int | None, int, Node], int] = {}

    def element(self, form: NormalForm) -> Element:
        return Element(
            sums=self._parts(form.sums, None),
            products=tuple(self._parts(term.factors, t) for t, term in enumerate(form.products)),
        )

    def _parts(self, polynomials: Mapping[str, Polynomial], term: int | None) -> Parts:
        return {a: self._entries(a, term, polynomials[a]) for a in sorted(polynomials)}

    def _entries(self, agent: str, term: int | None, polynomial: Polynomial) -> Entries:
        return tuple(
            (
                self.features.setdefault(feature_text(monomial), len(self.features)),
                self.coefficients.setdefault(
                    (agent, term, place, polynomial[monomial]), len(self.coefficients)
                ),
            )
            for place, monomial in enumerate(sorted(polynomial))
        )
