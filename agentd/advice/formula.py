"""A query's normal form as text. Neighbours that are treated alike fold into one sum or product,
so agents that share a query mostly share the text too."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import NamedTuple

from agentd.query.language.nodes import (
    MINUS_ONE,
    ZERO,
    Node,
    apply,
    factors_of,
    number,
    plus,
    product,
)
from agentd.query.language.render import TooLongError, bracketed, render
from agentd.query.normal_form import NormalForm
from agentd.query.plan import Plan
from agentd.query.shape import Parts
from agentd.query.terms import Polynomial, feature_text
from agentd.readers.agent_names import in_natural_order

_LONGEST_COEFFICIENT = 300
_MOST_TERMS = 12
_ANY = "[j]"
# In a feature, every name but those of functions and pi is a value of the neighbour.
_VALUE_NAME = re.compile(r"(?<![\w.])(?!pi\b)[^\W\d]\w*\b(?!\()")
# A power that a rule lists is kept whole, in brackets that a reader does not need.
_BRACKETED_POWER = re.compile(r"(?<![\w^/])\(([\w@]+\^\d+)\)(?!\^)")


class Formula(NamedTuple):
    """The query is the sum of all these."""

    own: str
    sums: str
    products: tuple[str, ...]


def formula(form: NormalForm, neighbors: Collection[str]) -> Formula:
    def texts(polynomials: Mapping[str, Polynomial]) -> dict[str, str]:
        return {agent: _polynomial(agent, terms) for agent, terms in polynomials.items()}

    return Formula(
        own=_own(form.own, neighbors),
        sums=_added(_fold("sum", texts(form.sums), neighbors)),
        products=tuple(
            _scaled(term.weight, " * ".join(_fold("prod", texts(term.factors), neighbors)))
            for term in form.products
        ),
    )


def public_shape(plan: Plan) -> str:
    """The first element as its neighbours see it, with ? for each private number."""
    shape = plan.shape

    def texts(parts: Parts) -> dict[str, str]:
        return {
            agent: _added(_times("?", of_neighbor(shape.features[f])) for f, _ in entries)
            for agent, entries in parts.items()
        }

    element = shape.elements[0]
    products = (" * ".join(["?", *_fold("prod", texts(parts), ())]) for parts in element.products)
    return _added([*_fold("sum", texts(element.sums), ()), *products])


def of_neighbor(feature: str) -> str:
    """x^2 becomes x[j]^2."""
    return _VALUE_NAME.sub(lambda name: name[0] + _ANY, _BRACKETED_POWER.sub(r"\1", feature))


def coefficient_text(node: Node) -> str:
    try:
        # First, since only a short coefficient is safe to walk.
        render(node, limit=_LONGEST_COEFFICIENT)
    except TooLongError:
        return "(...)"
    tidy = _tidied(node)
    return render(tidy, as_factor=tidy.op in ("add", "mod"))


def _tidied(node: Node) -> Node:
    """-x*(-1)*x as x^2, and x + x as 2*x."""
    if node.op == "add":
        terms = Counter(map(_tidied, _addends(node))).items()
        return plus([t if n == 1 else _tidied(product([_whole(n), t])) for t, n in terms])
    if node.op != "mul":
        return node
    factors = Counter(factor for part in node.operands for factor in factors_of(_tidied(part)))
    sign = [MINUS_ONE] * (factors.pop(MINUS_ONE, 0) % 2)
    return product(
        sign + [f if n == 1 else apply("power", [f, _whole(n)]) for f, n in factors.items()]
    )


def _whole(value: int) -> Node:
    return number(str(value), value)


def _polynomial(agent: str, polynomial: Polynomial) -> str:
    terms = (_scaled(c, of_neighbor(feature_text(monomial))) for monomial, c in polynomial.items())
    return _added(terms).replace(bracketed(agent), _ANY)


def _scaled(coefficient: Node, text: str) -> str:
    return _times(coefficient_text(coefficient), text)


def _times(coefficient: str, text: str) -> str:
    if text == "1":
        return coefficient
    return coefficient[:-1] + text if coefficient in ("1", "-1") else f"{coefficient}*{text}"


def _fold(function: str, texts: Mapping[str, str], neighbors: Collection[str]) -> Iterator[str]:
    alike = defaultdict(list)
    for agent in in_natural_order(texts):
        alike[texts[agent]].append(agent)
    for text, agents in alike.items():
        if len(agents) == len(neighbors):
            yield f"{function}({text} for j in neighbors)"
            continue
        for agent in agents:
            named = text.replace(_ANY, bracketed(agent))
            needs_brackets = function == "prod" and (" " in text or text.startswith(("-", "?")))
            yield f"({named})" if needs_brackets else named


def _own(node: Node, neighbors: Collection[str]) -> str:
    terms = Counter(coefficient_text(term) for term in _addends(node) if term is not ZERO)
    first, folded = bracketed(next(iter(neighbors))), []
    for text in list(terms):
        general = text.replace(first, _ANY)
        each = Counter(general.replace(_ANY, bracketed(name)) for name in neighbors)
        while len(neighbors) > 1 and each <= terms:
            terms -= each
            folded.append(general)
    sums = [f"sum({_added(folded)} for j in neighbors)"] if folded else []
    return _added([*terms.elements(), *sums])


def _addends(node: Node, depth: int = 3) -> Iterator[Node]:
    if node.op == "add" and depth:
        for operand in node.operands:
            yield from _addends(operand, depth - 1)
    else:
        yield node


def _added(terms: Iterable[str]) -> str:
    shown = list(terms)
    if len(shown) > _MOST_TERMS:
        shown[_MOST_TERMS - 1 :] = [f"({len(shown) - _MOST_TERMS + 1} more terms)"]
    return " + ".join(shown).replace(" + -", " - ")
