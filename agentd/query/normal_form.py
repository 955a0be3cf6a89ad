"""Compiles a query's nodes to

own  +  Σ_j Σ_p a[j,p]·φ[j,p]  +  Σ_t w[t] · Π_{j in S_t} ( Σ_q c[t,j,q]·φ[j,q] )
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import reduce

from agentd.query.arithmetic.error_bounds import range_of, typed_value
from agentd.query.errors import ExpressionError
from agentd.query.factoring import factor
from agentd.query.features import bounds_of
from agentd.query.language import nodes
from agentd.query.language.nodes import (
    ARRAY_OPERATIONS,
    COMPARISONS,
    MINUS_ONE,
    ONE,
    ZERO,
    Literal,
    Node,
    Tape,
)
from agentd.query.language.render import TooLongError, render
from agentd.query.limits import MAX_DEGREE, MAX_LENGTH, MAX_PRODUCT_TERMS, Budget
from agentd.query.network import Variable
from agentd.query.terms import Algebra, Polynomial, Term, too_high

_SPELLINGS = {
    "inv": "a divisor",
    "mod": "%",
    "power": "a power that is not a typed whole number",
    "least": "min",
    "most": "max",
    **dict.fromkeys(COMPARISONS, "a comparison"),
}
_REWRITES = {
    "sin": "Split it, as in sin(a - b) = sin(a)*cos(b) - cos(a)*sin(b)",
    "cos": "Split it, as in cos(a - b) = cos(a)*cos(b) + sin(a)*sin(b)",
    "exp": "Split it, as in exp(a - b) = exp(a)*exp(-b)",
    "log": "Split a product, as in log(a*b) = log(a) + log(b), or take the log in an update",
    "abs": "Split a product, as in abs(a*b) = abs(a)*abs(b), or use a square",
    "inv": "Ask for the divisor in a query of its own, and divide in an update",
    "power": "Type the exponent as a whole number, or take the power in an update",
    **dict.fromkeys(
        COMPARISONS, 'Compare with a typed number, or have the value allowed as "open"'
    ),
}


@dataclass(frozen=True)
class NormalForm:
    own: Node
    sums: Mapping[str, Polynomial]
    products: tuple[Term, ...]

    @property
    def roster(self) -> frozenset[str]:
        return frozenset(self.sums).union(*(term.factors for term in self.products))


class Normalizer:
    """Compiles the elements of one query, for one set of neighbours present.

    A polynomial for which `is_whole` holds stays one feature, and is not multiplied out.
    """

    def __init__(
        self,
        neighbors: Mapping[str, Mapping[str, Variable]],
        present: Collection[str],
        budget: Budget,
        is_whole: Callable[[Node], bool],
    ) -> None:
        self._neighbors = neighbors
        self._present = frozenset(present)
        self._is_whole = is_whole
        self._algebra = Algebra(budget)
        self._expanded: dict[Node, list[Term]] = {}
        # Each neighbour's parts that are not polynomial, with any typed numbers on show.
        self.functions: dict[str, set[str]] = {}

    def normal_form(self, node: Node) -> NormalForm:
        remaining = [self._without_absent(term) for term in self._expand(node)]
        own, sums, products = self._algebra.split([term for term in remaining if term])
        products = factor(products, self._algebra)
        if len(products) > MAX_PRODUCT_TERMS:
            raise ExpressionError(
                f"the query has {len(products):,} product terms, and the limit is "
                f"{MAX_PRODUCT_TERMS:,}. Write it with products whose factors each read one "
                "neighbour, or split it"
            )
        return NormalForm(own or ZERO, sums, tuple(products))

    def _without_absent(self, term: Term) -> Term | None:
        """Every feature of an absent neighbour reads as 0, but for the constant."""
        weight, factors = term.weight, {}
        for agent, polynomial in term.factors.items():
            if agent in self._present:
                factors[agent] = polynomial
            elif () in polynomial:
                weight = self._algebra.times(weight, polynomial[()])
            else:
                return None
        return Term(weight, factors)

    def _expand(self, node: Node) -> list[Term]:
        if node not in self._expanded:
            self._expanded[node] = self._expand_afresh(node)
        return self._expanded[node]

    def _expand_afresh(self, node: Node) -> list[Term]:
        algebra = self._algebra
        if not node.agents:
            return [Term(node, {})]
        if node.op in ("add", "mul", "power") and self._is_whole(node):
            return [self._atom(node)]
        if node.op == "add":
            return algebra.collect([term for part in node.operands for term in self._expand(part)])
        if node.op == "mul":
            # Own factors come last, so that they join the weight and not a neighbour's factor.
            weight = algebra.times(*(part for part in node.operands if not part.agents))
            parts = [self._expand(part) for part in node.operands if part.agents]
            return reduce(algebra.multiply, parts + [[Term(weight, {})]] * (weight is not ONE))
        if node.op == "power" and (count := self._whole_exponent(node)) is not None:
            base = self._expand(node.operands[0])
            return reduce(algebra.multiply, [base] * count) if count else [Term(ONE, {})]
        if node.op == "where" and (node.private or len(node.agents) > 1):
            condition = node.operands[0]
            return self._weighed(*node.operands) if condition.agents else self._chosen(node)
        return [self._atom(node)]

    def _chosen(self, choice: Node) -> list[Term]:
        """The querier's own condition goes into the coefficients, and so stays private."""
        condition, taken, other = choice.operands

        def guarded(term: Term, *, if_true: bool) -> Term:
            def guard(node: Node) -> Node:
                self._algebra.budget.spend(8)
                branches = (node, ZERO) if if_true else (ZERO, node)
                return nodes.apply("where", [condition, *branches], choice.position)

            factors = {
                agent: {monomial: c if c is ONE else guard(c) for monomial, c in polynomial.items()}
                for agent, polynomial in term.factors.items()
            }
            return Term(guard(term.weight), factors)

        return self._algebra.collect(
            [
                *(guarded(term, if_true=True) for term in self._expand(taken)),
                *(guarded(term, if_true=False) for term in self._expand(other)),
            ]
        )

    def _weighed(self, condition: Node, taken: Node, other: Node) -> list[Term]:
        """A neighbour's condition is a feature c, and the choice is c*taken + (1 - c)*other."""
        if len(condition.agents) == 1 and not condition.private:
            taken = self._sheltered(taken, condition, if_true=True)
            other = self._sheltered(other, condition, if_true=False)
        if condition.op not in COMPARISONS:
            condition = nodes.apply("ne", [condition, ZERO], condition.position)
        opposite = nodes.plus([ONE, nodes.product([MINUS_ONE, condition])])
        terms = [
            nodes.product([weight, branch])
            for weight, branch in ((condition, taken), (opposite, other))
            if not isinstance(branch.leaf, Literal) or branch.leaf.value
        ]
        return self._expand(nodes.plus(terms))

    def _sheltered(self, node: Node, condition: Node, *, if_true: bool) -> Node:
        """A neighbour computes every feature, so one that needs the condition takes it along."""
        if not condition.agents <= node.agents:
            return node
        self._algebra.budget.spend(1 + len(node.operands))
        if node.private or len(node.agents) > 1:
            if node.op in ARRAY_OPERATIONS:
                return node
            parts = (self._sheltered(part, condition, if_true=if_true) for part in node.operands)
            return nodes.apply(node.op, parts, node.position)
        self._algebra.budget.spend(4 * len(Tape([node])))
        try:
            self._require_value(node)
        except ExpressionError:
            branches = (node, ZERO) if if_true else (ZERO, node)
            return nodes.apply("where", [condition, *branches], node.position)
        return node

    def _require_value(self, feature: Node) -> None:
        [agent], budget = feature.agents, self._algebra.budget
        range_of(Tape([feature]), lambda leaf: bounds_of(self._neighbors[agent][leaf.name]), budget)

    def _atom(self, node: Node) -> Term:
        if node.private or len(node.agents) > 1:
            raise _no_normal_form(node)
        [agent] = node.agents
        try:
            text = render(node, as_factor=True)
            if node.operands:
                self._algebra.budget.spend(len(text))
                self._require_value(node)
                self.functions.setdefault(agent, set()).add(render(node))
        except TooLongError:
            raise ExpressionError(
                f"written out, this feature passes {MAX_LENGTH:,} characters. "
                "Let the neighbour keep it as a state",
                node.position,
            ) from None
        return Term(ONE, {agent: {((text, 1),): ONE}})

    def _whole_exponent(self, power: Node) -> int | None:
        value = typed_value(power.operands[1], self._algebra.budget)
        if value is None:
            return None
        if abs(value) > MAX_DEGREE:
            raise too_high(power.position)
        return int(value) if value.denominator == 1 and value >= 0 else None


def _no_normal_form(node: Node) -> ExpressionError:
    mix = "several neighbours' values" if len(node.agents) > 1 else "own and a neighbour's values"
    remedy = _REWRITES.get(node.op, f"Ask for the argument, and take {node.op} of it in an update")
    return ExpressionError(
        f"{_SPELLINGS.get(node.op, node.op)} cannot mix {mix}: it takes own values, "
        f"or one neighbour's values and typed numbers. {remedy}",
        node.position,
    )
