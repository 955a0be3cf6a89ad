"""Compiles a query's nodes to

own  +  Σ_j Σ_p a[j,p]·φ[j,p]  +  Σ_t w[t] · Π_{j in S_t} ( Σ_q c[t,j,q]·φ[j,q] )
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import reduce

from agentd.query import intervals
from agentd.query.errors import ExpressionError, NotANumberError
from agentd.query.factoring import factor
from agentd.query.features import bounds_of, unbounded
from agentd.query.limits import MAX_DEGREE, MAX_LENGTH, MAX_PRODUCT_TERMS, Budget
from agentd.query.network import Variable
from agentd.query.nodes import ONE, ZERO, Node, Reference, Tape
from agentd.query.render import TooLongError, render
from agentd.query.terms import Algebra, Polynomial, Term, too_high

_SPELLINGS = {"inv": "a divisor", "mod": "%", "power": "a power that is not a typed whole number"}
_REWRITES = {
    "sin": "Split it, as in sin(a - b) = sin(a)*cos(b) - cos(a)*sin(b)",
    "cos": "Split it, as in cos(a - b) = cos(a)*cos(b) + sin(a)*sin(b)",
    "exp": "Split it, as in exp(a - b) = exp(a)*exp(-b)",
    "log": "Split a product, as in log(a*b) = log(a) + log(b), or take the log in an update",
    "abs": "Split a product, as in abs(a*b) = abs(a)*abs(b), or use a square",
    "inv": "Ask for the divisor in a query of its own, and divide in an update",
    "power": "Type the exponent as a whole number, or take the power in an update",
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
        self._interval_operations = intervals.charged_to(budget)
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
        return [self._atom(node)]

    def _atom(self, node: Node) -> Term:
        if node.private or len(node.agents) > 1:
            raise _no_normal_form(node)
        [agent] = node.agents
        try:
            text = render(node, as_factor=True)
            if node.operands:
                self._algebra.budget.spend(len(text))
                variables = self._neighbors[agent]
                Tape([node]).run(
                    self._interval_operations, lambda leaf: bounds_of(variables[leaf.name])
                )
                self.functions.setdefault(agent, set()).add(render(node))
        except NotANumberError as error:
            raise unbounded(error, error.position) from None
        except TooLongError:
            raise ExpressionError(
                f"written out, this feature passes {MAX_LENGTH:,} characters. "
                "Let the neighbour keep it as a state",
                node.position,
            ) from None
        return Term(ONE, {agent: {((text, 1),): ONE}})

    def _whole_exponent(self, power: Node) -> int | None:
        exponent = power.operands[1]
        if exponent.private or exponent.agents:
            return None
        tape = Tape([exponent])
        self._algebra.budget.spend(len(tape))
        try:
            [(value, _)] = tape.run(self._interval_operations, _no_references)
        except NotANumberError as error:
            raise unbounded(error, error.position) from None
        if abs(value) > MAX_DEGREE:
            raise too_high(power.position)
        return int(value) if value.denominator == 1 and value >= 0 else None


def _no_references(leaf: Reference) -> intervals.Interval:
    raise AssertionError(f"a typed exponent has no names, but here is {leaf.name}")


def _no_normal_form(node: Node) -> ExpressionError:
    mix = "several neighbours' values" if len(node.agents) > 1 else "own and a neighbour's values"
    remedy = _REWRITES.get(node.op, f"Ask for the argument, and take {node.op} of it in an update")
    return ExpressionError(
        f"{_SPELLINGS.get(node.op, node.op)} cannot mix {mix}: it takes own values, "
        f"or one neighbour's values and typed numbers. {remedy}",
        node.position,
    )
