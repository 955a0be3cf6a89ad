"""Products of one-neighbour polynomials, and the arithmetic on sums of them."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

from agentd.query.errors import ExpressionError
from agentd.query.language import nodes
from agentd.query.language.nodes import ONE, Node
from agentd.query.limits import MAX_DEGREE, Budget

# Sorted pairs of an atom's text and its power: x^2*sin(y) is (("sin(y)", 1), ("x", 2)).
Monomial: TypeAlias = tuple[tuple[str, int], ...]
# One neighbour's monomials, with the querier's coefficient for each.
Polynomial: TypeAlias = Mapping[Monomial, Node]


class Term(NamedTuple):
    weight: Node
    factors: Mapping[str, Polynomial]


def feature_text(monomial: Monomial) -> str:
    return "*".join(atom if power == 1 else f"{atom}^{power}" for atom, power in monomial) or "1"


def form_of(polynomial: Polynomial) -> Hashable:
    """Equal for polynomials that are multiples of one another by their form alone."""
    return next(iter(polynomial)) if len(polynomial) == 1 else frozenset(polynomial.items())


def too_high(position: int | None = None) -> ExpressionError:
    return ExpressionError(
        f"the degree in a neighbour's values passes the limit of {MAX_DEGREE}. "
        "Lower it, or let the neighbour keep the power as a state",
        position,
    )


class Algebra:
    """Every operation is charged to the budget, so that no expression can run away."""

    def __init__(self, budget: Budget) -> None:
        self.budget = budget

    def times(self, *coefficients: Node) -> Node:
        factors = [factor for node in coefficients for factor in nodes.factors_of(node)]
        self.budget.spend(1 + len(factors) // 2)
        return nodes.product(factors)

    def combine(self, scaled: Iterable[tuple[Node, Polynomial]]) -> dict[Monomial, Node]:
        """The sum of weight × polynomial."""
        parts = defaultdict(list)
        for weight, polynomial in scaled:
            for monomial, coefficient in polynomial.items():
                parts[monomial].append(self.times(weight, coefficient))
        return {monomial: nodes.plus(terms) for monomial, terms in parts.items()}

    def multiply(self, left: Sequence[Term], right: Sequence[Term]) -> list[Term]:
        if len(left) > 1 and len(right) > 1 and _agents_in(left) & _agents_in(right):
            # As in (x[2] + x[3] + 1)^9: like terms are only found among monomials.
            left, right = _apart(left), _apart(right)
        self.budget.spend(2 * len(left) * len(right))
        return self.collect([self._multiply_terms(a, b) for a in left for b in right])

    def collect(self, terms: Sequence[Term]) -> list[Term]:
        """The same sum with like terms joined. If it reads one neighbour, it is one term."""
        own, sums, products = self.split(terms)
        if len(sums) == 1 and not products:
            [(agent, polynomial)] = sums.items()
            return [Term(ONE, {agent: polynomial if own is None else {(): own, **polynomial}})]
        singles = [Term(ONE, {agent: polynomial}) for agent, polynomial in sums.items()]
        return [*([] if own is None else [Term(own, {})]), *singles, *products]

    def split(self, terms: Sequence[Term]) -> tuple[Node | None, dict[str, Polynomial], list[Term]]:
        """The parts of a sum that read no neighbour, one neighbour, and several."""
        own = []
        singles = defaultdict(list)
        alike = defaultdict(list)
        for term in terms:
            self.budget.spend(1 + len(term.factors) // 4)
            if not term.factors:
                own.append(term.weight)
            elif len(term.factors) == 1:
                [(agent, polynomial)] = term.factors.items()
                singles[agent].append((term.weight, polynomial))
            else:
                alike[frozenset((a, form_of(p)) for a, p in term.factors.items())].append(term)
        sums = {agent: self.combine(scaled) for agent, scaled in singles.items()}
        own += [polynomial.pop(()) for polynomial in sums.values() if () in polynomial]
        products = [self._join_alike(group) for group in alike.values()]
        return nodes.plus(own) if own else None, dict(sums), products

    def align(self, group: Sequence[Term], but: str | None) -> tuple[list[Node], Term]:
        """Writes terms whose factors have the same forms, `but` aside, as multiples of one term."""
        multiples = [term.weight for term in group]
        shared = {}
        for agent, polynomial in group[0].factors.items():
            if agent == but:
                continue
            shared[agent] = polynomial
            if any(term.factors[agent] != polynomial for term in group):
                [monomial] = polynomial
                shared[agent] = {monomial: ONE}
                multiples = [
                    self.times(multiple, term.factors[agent][monomial])
                    for multiple, term in zip(multiples, group, strict=True)
                ]
        return multiples, Term(ONE, shared)

    def _join_alike(self, group: Sequence[Term]) -> Term:
        if len(group) == 1:
            return group[0]
        multiples, shared = self.align(group, None)
        return Term(nodes.plus(multiples), shared.factors)

    def _multiply_terms(self, left: Term, right: Term) -> Term:
        factors = dict(left.factors)
        for agent, polynomial in right.factors.items():
            if agent in factors:
                self.budget.spend(len(factors[agent]) * len(polynomial))
                factors[agent] = self.combine(
                    (weight, {_multiply_monomials(m, other): c for m, c in polynomial.items()})
                    for other, weight in factors[agent].items()
                )
            else:
                factors[agent] = polynomial
        return Term(self.times(left.weight, right.weight), factors)


def _agents_in(terms: Sequence[Term]) -> set[str]:
    return set().union(*(term.factors for term in terms))


def _apart(terms: Sequence[Term]) -> list[Term]:
    """The same sum, with each one-neighbour polynomial written as its monomials."""
    return [term for term in terms if len(term.factors) != 1] + [
        Term(nodes.product([*nodes.factors_of(weight), coefficient]), {agent: {monomial: ONE}})
        for weight, factors in terms
        if len(factors) == 1
        for agent, polynomial in factors.items()
        for monomial, coefficient in polynomial.items()
    ]


def _multiply_monomials(left: Monomial, right: Monomial) -> Monomial:
    powers = dict(left)
    for atom, power in right:
        powers[atom] = powers.get(atom, 0) + power
    if sum(powers.values()) > MAX_DEGREE:
        raise too_high()
    return tuple(sorted(powers.items()))
