"""The features that a query would read, written as an `allow` table lists them."""

from collections.abc import Hashable, Mapping
from contextlib import suppress
from typing import NamedTuple

from agentd.query.consent.listed import listed_feature
from agentd.query.consent.permissions import Permissions, Summand
from agentd.query.consent.rewriting import rewrite
from agentd.query.consent.same_feature import tree_of, values_in
from agentd.query.errors import ExpressionError
from agentd.query.language import nodes
from agentd.query.language.nodes import Literal, Node, Reference, Tape
from agentd.query.language.parser import parse
from agentd.query.language.render import render
from agentd.query.language.resolve import Scope, resolve
from agentd.query.limits import Budget
from agentd.query.network import Network, Variable
from agentd.query.terms import feature_text


class Sketch(NamedTuple):
    """A query, if every plain sum in it were a total."""

    totals: list[tuple[str, tuple[str, ...]]]  # a feature and a roster
    in_formula: set[tuple[str, str]]  # an owner and a value


def sketch(query: Node, network: Network, querier: str, *, joined: bool) -> Sketch | None:
    """None if even so it has no normal form. `network` allows each value as "formula" or "open".

    With `joined`, a polynomial in one owner's values is one feature: p - q, and not p and q.
    """
    permissions = _AnyTotal(network, querier, joined)
    try:
        forms, totals, _ = rewrite(
            query, permissions, sorted(permissions.neighbors), Budget(), only_totals=True
        )
    except ExpressionError:
        return None
    products = [term for form in forms for term in form.products]
    parts = [*(form.sums for form in forms), *(term.factors for term in products)]
    polynomials = [pair for part in parts for pair in part.items()]
    local = Tape(
        [
            *(form.own for form in forms),
            *(term.weight for term in products),
            *(weight for _, polynomial in polynomials for weight in polynomial.values()),
        ]
    )
    read = {(leaf.name, str(leaf.agent)) for leaf in local.references if leaf.kind == "total"}
    return Sketch(
        [(totals[key].feature, totals[key].roster) for key in sorted(read)],
        {
            (owner, value)
            for owner, polynomial in polynomials
            for monomial in polynomial
            for value in values_in(feature_text(monomial))
        },
    )


def as_listed(text: str, variables: Mapping[str, Variable]) -> Summand | None:
    """What to list, so that a formula may read this feature. Nothing will do for p@0*p@1."""
    with suppress(ExpressionError):
        whole = render(_without_elements(_node_of(text, variables)))
        feature = listed_feature(whole, variables)
        if (element := feature.place_of(text)) is not None or feature.tree == tree_of(text):
            return Summand(whole, feature.length, element)
    return None


class _AnyTotal(Permissions):
    """As if each neighbour listed, for totals, whatever it is asked for."""

    def __init__(self, network: Network, querier: str, joined: bool) -> None:
        super().__init__(network, querier)
        self._joined = joined
        self._found: dict[Hashable, Summand | None] = {}

    def summand(self, text: str) -> Summand | None:
        if (tree := tree_of(text)) not in self._found:
            found = (as_listed(text, variables) for variables in self._holders(text))
            self._found[tree] = next(filter(None, found), None)
        return self._found[tree]

    def is_listed(self, text: str) -> bool:
        if not self._joined or self.summand(text) is None:
            return False
        node = _node_of(text, self._holders(text)[0])
        return not (text.startswith("-") and node.op == "mul") and not _has_coefficient(node)

    def _holders(self, text: str) -> list[Mapping[str, Variable]]:
        values = set(values_in(text))
        everyones = (self.network.members[name].variables for name in self.neighbors)
        return [variables for variables in everyones if variables.keys() >= values]


def _node_of(text: str, variables: Mapping[str, Variable]) -> Node:
    return resolve(parse(text, elements=True), Scope(variables), (), Budget())


def _has_coefficient(node: Node) -> bool:
    """A typed number that the querier keeps private, and that a listed feature would publish."""
    if isinstance(node.leaf, Literal):
        return bool(node.leaf.value != -1)
    operands = {"add": node.operands, "mul": node.operands, "power": node.operands[:1]}
    return any(map(_has_coefficient, operands.get(node.op, ())))


def _without_elements(node: Node) -> Node:
    """p@0^2 as p^2, and p@0*q@0 + p@1*q@1 as dot(p, q). It is a guess, for the caller to check."""
    if isinstance(node.leaf, Reference):
        return nodes.reference(node.leaf._replace(element=None))
    if not node.operands:
        return node
    first, *rest = operands = [_without_elements(operand) for operand in node.operands]
    is_dot = node.op == "add" and first.op == "mul" and "@" in render(node)
    if is_dot and all(render(other) == render(first) for other in rest):
        *left, right = first.operands
        return nodes.apply("dot", [nodes.product(left), right])
    return nodes.apply(node.op, operands)
