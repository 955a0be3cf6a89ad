"""Scalar expressions with loops unrolled and names resolved.

Nodes of the same form are the same object, so `is` compares forms. Values never enter that
comparison: two typed numbers are the same node only if they are the same characters of the text.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar
from weakref import WeakValueDictionary

from gmpy2 import mpq

from agentd.query.errors import NotANumberError
from agentd.query.exact import Exact

T = TypeVar("T")


class Reference(NamedTuple):
    """A named value. `agent` is what stood in brackets, or a total's roster.

    `kind` is "own", "param" or "remote"; or "open" or "total", which the querier comes to hold.
    """

    kind: str
    name: str
    agent: str | None = None
    element: int | None = None


class Literal(NamedTuple):
    text: str
    value: Exact


@dataclass(frozen=True, eq=False, slots=True, weakref_slot=True)
class Node:
    op: str
    operands: tuple["Node", ...]
    leaf: Reference | Literal | None
    position: int | None
    agents: frozenset[str]  # the neighbours whose values it reads
    private: bool  # reads an own value or a param
    varies: bool  # reads an own value, so may change from step to step


_known: WeakValueDictionary[object, Node] = WeakValueDictionary()
_NOBODY: frozenset[str] = frozenset()


def number(text: str, value: Exact | float, position: int | None = None) -> Node:
    leaf = Literal(text, mpq(value))
    node = Node("number", (), leaf, position, _NOBODY, private=False, varies=False)
    return _known.setdefault((text, position), node)


def reference(leaf: Reference) -> Node:
    remote = leaf.kind == "remote"
    agents = frozenset([str(leaf.agent)]) if remote else _NOBODY
    node = Node(
        "reference", (), leaf, None, agents, not remote, leaf.kind not in ("remote", "param")
    )
    return _known.setdefault(leaf, node)


def apply(op: str, operands: Iterable[Node], position: int | None = None) -> Node:
    operands = tuple(operands)
    key = (op, operands, position)
    node = _known.get(key)
    if node is None:
        agents, private, varies = _NOBODY, False, False
        for operand in operands:
            agents = agents | operand.agents if agents else operand.agents
            private |= operand.private
            varies |= operand.varies
        node = _known[key] = Node(op, operands, None, position, agents, private, varies)
    return node


ZERO, ONE, MINUS_ONE = (number(str(value), value) for value in (0, 1, -1))


def plus(terms: Sequence[Node]) -> Node:
    return apply("add", terms) if len(terms) > 1 else terms[0] if terms else ZERO


def product(factors: Sequence[Node]) -> Node:
    return apply("mul", factors) if len(factors) > 1 else factors[0] if factors else ONE


def factors_of(node: Node) -> tuple[Node, ...]:
    return node.operands if node.op == "mul" else () if node is ONE else (node,)


class Tape:
    """Evaluates several nodes at once, each shared part once, and without recursion."""

    def __init__(self, roots: Iterable[Node]) -> None:
        self._roots = tuple(roots)
        self._order: dict[Node, tuple[str, tuple[Node, ...]]] = {}
        pending = list(self._roots)
        while pending:
            node = pending.pop()
            if node in self._order:
                continue
            op, operands = _with_powers(node)
            missing = [operand for operand in operands if operand not in self._order]
            if missing:
                pending += [node, *missing]
            else:
                self._order[node] = (op, operands)

    def __len__(self) -> int:
        return len(self._order)

    @property
    def references(self) -> list[Reference]:
        return [node.leaf for node in self._order if isinstance(node.leaf, Reference)]

    def run(
        self, operations: Mapping[str, Callable[..., T]], read: Callable[[Reference], T]
    ) -> list[T]:
        """The roots' values, in whichever arithmetic `operations` stands for."""
        values: dict[Node, T] = {}
        for node, (op, operands) in self._order.items():
            if isinstance(node.leaf, Reference):
                values[node] = read(node.leaf)
            elif isinstance(node.leaf, Literal):
                values[node] = operations["constant"](node.leaf.value)
            else:
                try:
                    values[node] = operations[op](*[values[operand] for operand in operands])
                except NotANumberError as error:
                    raise NotANumberError(str(error), node.position) from None
        return [values[root] for root in self._roots]


def _with_powers(node: Node) -> tuple[str, tuple[Node, ...]]:
    """Reads x*x as x^2, which interval arithmetic knows not to be negative."""
    if node.op != "mul" or len(set(node.operands)) == len(node.operands):
        return node.op, node.operands
    return "mul", tuple(
        factor if count == 1 else apply("power", (factor, number(str(count), count)))
        for factor, count in Counter(node.operands).items()
    )
