"""One query, compiled for one set of neighbours present."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from math import prod
from typing import Generic, NamedTuple, TypeVar

from gmpy2 import mpq

from agentd.crypto.field import to_fixed
from agentd.phrases import counted
from agentd.query.accuracy import Accuracy, accuracy
from agentd.query.arithmetic import exact
from agentd.query.arithmetic.error_bounds import Estimate, estimate
from agentd.query.arithmetic.evaluation import Reader, evaluate
from agentd.query.arithmetic.exact import Exact, rounded
from agentd.query.arithmetic.intervals import Interval
from agentd.query.consent import checks
from agentd.query.consent.permissions import Permissions
from agentd.query.consent.refusals import objected_to
from agentd.query.consent.rewriting import Rewritten
from agentd.query.errors import ExpressionError, UnanswerableError
from agentd.query.features import bounds_of
from agentd.query.language.nodes import Node, Reference, Tape
from agentd.query.limits import MAX_FRAME_BYTES, MAX_SHORT_LENGTH, Budget
from agentd.query.network import Network, Value, Values
from agentd.query.normal_form import NormalForm
from agentd.query.shape import Element, Entries, Parts, Shape, magnitude_bits
from agentd.query.sizes import Sizes
from agentd.query.terms import Polynomial, feature_text

T = TypeVar("T")
_DOUBLE_BYTES = 8


class Numbers(NamedTuple, Generic[T]):
    """The querier's private numbers: their values at one step, or their ranges."""

    own: Sequence[T]  # for each element
    weights: Sequence[Sequence[T]]  # w, for each element and product
    coefficients: Sequence[T]  # a and c, as the shape numbers them


class Plan:
    """The querier first learns the `opens` and `totals`, which then count as its own numbers.

    What is left is the formula part: `roster`, `shape` and `sizes`. Its roster may be empty.
    There is one form for each element, but a result that `is_long` has one for all of them.
    """

    def __init__(
        self,
        permissions: Permissions,
        rewritten: Rewritten,
        read_own: Callable[[Reference], Estimate],
        *,
        length: int | None,
        public: bool,
    ) -> None:
        network = permissions.network
        self.forms = forms = tuple(rewritten.forms)
        self.length = length
        self.is_list = length is not None
        self.is_long = (length or 0) > MAX_SHORT_LENGTH
        self.functions = rewritten.functions
        self.roster = tuple(sorted(forms[0].roster))
        if any(form.roster != forms[0].roster for form in forms):
            raise ExpressionError(
                "the elements of this list read different neighbours in a formula. Split the query"
            )
        self.distinguished = _distinguished(permissions, self.roster, forms)
        numbering = _Numbering()
        elements = tuple(numbering.element(form) for form in forms)
        self.coefficient_nodes = tuple(node for *_, node in numbering.coefficients)
        self.tape = Tape(
            [
                *(form.own for form in forms),
                *(term.weight for form in forms for term in form.products),
                *self.coefficient_nodes,
            ]
        )
        leaves = self.tape.references
        # Pairs of an owner and a value.
        self.opens = tuple(sorted({(str(x.agent), x.name) for x in leaves if x.kind == "open"}))
        keys = sorted({(x.name, str(x.agent)) for x in leaves if x.kind == "total"})
        self.totals = tuple(rewritten.totals[key] for key in keys)

        self._refuse_long_replies(network)

        def read(leaf: Reference) -> Estimate:
            if leaf.kind == "total":
                total = rewritten.totals[leaf.name, str(leaf.agent)]
                return Estimate(total.bounds, total.error)
            if leaf.kind == "open":
                return Estimate(bounds_of(network.members[str(leaf.agent)].variables[leaf.name]))
            return read_own(leaf)

        found = estimate(self.tape, read, Budget())
        self._estimates = self._sort(found)
        self.ranges = self._sort([each.bounds for each in found])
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
        for owner in self.roster if network.has_allow else ():
            if objection := checks.to_formula(permissions, owner, self.sizes):
                text = "+".join(each.text for each in self.sizes.features_of(owner).values())
                raise objected_to(permissions, owner, text, objection)

    @cached_property
    def owners(self) -> frozenset[str]:
        """Every neighbour that the query reads, in whichever way."""
        rosters = (total.roster for total in self.totals)
        return frozenset(self.roster).union(*rosters, (owner for owner, _ in self.opens))

    @cached_property
    def accuracy(self) -> Accuracy:
        return accuracy(self.sizes, *self._estimates)

    def numbers(self, read: Reader) -> Numbers[Exact]:
        values = evaluate(self.tape, read)
        return Numbers(values, [[]], []) if self.is_long else self._sort(values)

    def on_grid(self, numbers: Numbers[Exact], precision: int | None = None) -> Numbers[Exact]:
        """With the coefficients rounded, as the protocol rounds them."""
        bits = self.sizes.precision if precision is None else precision
        weights = [[rounded(weight, bits) for weight in row] for row in numbers.weights]
        return Numbers(numbers.own, weights, [rounded(c, bits) for c in numbers.coefficients])

    def to_units(self, value: Exact, bits: int) -> int:
        """A coefficient in units of 2^-f. One past its public magnitude would wrap."""
        if abs(value) > 1 << bits:
            raise UnanswerableError("a coefficient is outside the range that the bounds allow")
        return to_fixed(value, self.sizes.precision)

    def result(self, numbers: Numbers[Exact], neighbors_parts: Sequence[Exact]) -> Value:
        """The query's value, given what the neighbours contribute to each element."""
        sums = numbers.own
        if self.roster:
            sums = [own + part for own, part in zip(sums, neighbors_parts, strict=True)]
        values = tuple(map(exact.to_float, sums))
        return values if self.is_list else values[0]

    def plain_result(self, numbers: Numbers[Exact], neighbors: Mapping[str, Values]) -> Value:
        """The query's value from everybody's numbers in the clear, with no fixed point."""
        return self.result(numbers, self.parts(numbers, neighbors))

    def parts(
        self, numbers: Numbers[Exact], neighbors: Mapping[str, Values], precision: int | None = None
    ) -> list[Exact]:
        """The formula part of each element. With a `precision`, the features are rounded to it."""
        features = {
            key: feature.value(neighbors[key[0]]) for key, feature in self.sizes.features.items()
        }
        if precision is not None:
            features = {key: rounded(value, precision) for key, value in features.items()}

        def values_of(parts: Parts) -> list[Exact]:
            return [
                sum(numbers.coefficients[c] * features[agent, feature] for feature, c in entries)
                for agent, entries in parts.items()
            ]

        return [
            sum(values_of(element.sums), mpq(0))
            + sum(
                weight * prod(values_of(factors))
                for weight, factors in zip(weights, element.products, strict=True)
            )
            for element, weights in zip(self.shape.elements, numbers.weights, strict=True)
        ]

    def _refuse_long_replies(self, network: Network) -> None:
        """Each total is one reply, and so are all the open values of one owner."""
        sizes = Counter({f"a total of {total.feature}": total.size for total in self.totals})
        for owner, name in self.opens:
            length = network.members[owner].variables[name].length or 1
            sizes[f"the open values of {owner}"] += _DOUBLE_BYTES * length
        for what, size in sizes.items():
            if size > MAX_FRAME_BYTES * 3 // 4:
                raise ExpressionError(
                    f"{what} could pass the frame limit of {MAX_FRAME_BYTES >> 20} MiB. "
                    "Use shorter lists, narrower bounds or a lower network.precision"
                )

    def _sort(self, values: Sequence[T]) -> Numbers[T]:
        stream = iter(values)
        own = [next(stream) for _ in self.forms]
        weights = [[next(stream) for _ in form.products] for form in self.forms]
        return Numbers(own, weights, list(stream))


def check_floor(network: Network, roster: Sequence[str]) -> None:
    floor = network.floor(roster)
    if len(roster) < floor:
        raise UnanswerableError(
            f"it reads {counted(len(roster), 'neighbour')}, "
            f"fewer than the privacy floor of {floor} (min_neighbors)"
        )


def _distinguished(
    permissions: Permissions, roster: Sequence[str], forms: Sequence[NormalForm]
) -> str | None:
    """D, if the query needs one. Refuses what the neighbours would refuse."""
    network = permissions.network
    if roster and not network.has_allow:
        check_floor(network, roster)
    if not any(form.products for form in forms):
        return None
    distinguished = network.distinguished(permissions.querier, roster)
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
