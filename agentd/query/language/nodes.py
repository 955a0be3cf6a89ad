"""Expressions with loops unrolled and names resolved. A node is a number, a list or a matrix.

Nodes of the same form are the same object, so `is` compares forms. Values never enter that
comparison: two typed numbers are the same node only if they are the same characters of the text.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any, NamedTuple, TypeAlias, TypeVar
from weakref import WeakValueDictionary

from gmpy2 import mpq

from agentd.query.arithmetic.exact import Exact
from agentd.query.errors import ExpressionError, NotANumberError
from agentd.query.limits import MAX_ARRAY_WORK

T = TypeVar("T")
Dimensions: TypeAlias = tuple[int, ...]  # none for a number, one for a list, two for a matrix

# Every other operation works element by element.
REDUCTIONS = frozenset(["sum", "least", "most", "cumsum", "matmul"])
ARRAY_OPERATIONS = REDUCTIONS | {"at", "list", "transpose", "spread"}
COMPARISONS = {"lt": "<", "le": "<=", "eq": "==", "ne": "!="}


class Reference(NamedTuple):
    """A named value. `agent` is what stood in brackets, or a total's roster.

    `kind` is "own", "param" or "remote"; or "open" or "total", which the querier comes to hold.
    It has a `shape` if it is a whole array. The `element` of a matrix counts row by row.
    """

    kind: str
    name: str
    agent: str | None = None
    element: int | None = None
    shape: Dimensions = ()


class Literal(NamedTuple):
    text: str
    value: Exact


# Never changed, but not frozen, which would make it three times as slow to build.
@dataclass(eq=False, slots=True, weakref_slot=True)
class Node:
    op: str
    operands: tuple["Node", ...]
    leaf: Reference | Literal | None
    position: int | None
    agents: frozenset[str]  # the neighbours whose values it reads
    private: bool  # reads an own value or a param
    varies: bool  # reads an own value, so may change from step to step
    shape: Dimensions = ()
    widest: int = 0  # the size of the largest array in it; 0 if it has none

    @property
    def size(self) -> int:
        return prod(self.shape)


_known: WeakValueDictionary[object, Node] = WeakValueDictionary()
_NOBODY: frozenset[str] = frozenset()


def number(text: str, value: Exact | float, position: int | None = None) -> Node:
    key = (text, position)
    node = _known.get(key)
    if node is None:
        leaf = Literal(text, mpq(value))
        node = _known[key] = Node("number", (), leaf, position, _NOBODY, False, False)
    return node


def whole_number(value: int) -> Node:
    return number(str(value), value)


def reference(leaf: Reference) -> Node:
    node = _known.get(leaf)
    if node is None:
        remote = leaf.kind == "remote"
        agents = frozenset([str(leaf.agent)]) if remote else _NOBODY
        varies = leaf.kind not in ("remote", "param")
        widest = prod(leaf.shape) if leaf.shape else 0
        node = Node("reference", (), leaf, None, agents, not remote, varies, leaf.shape, widest)
        _known[leaf] = node
    return node


def apply(op: str, operands: Iterable[Node], position: int | None = None) -> Node:
    """The operands' shapes must fit: `resolve` checks what users type."""
    operands = tuple(operands)
    key = (op, operands, position)
    node = _known.get(key)
    if node is None:
        agents, private, varies, widest = _NOBODY, False, False, 0
        for operand in operands:
            if not operand.agents <= agents:
                agents = agents | operand.agents if agents else operand.agents
            private |= operand.private
            varies |= operand.varies
            if operand.widest > widest:
                widest = operand.widest
        shape = _shape_of(op, operands) if widest or op in ARRAY_OPERATIONS else ()
        if shape:
            widest = max(widest, prod(shape))
        node = Node(op, operands, None, position, agents, private, varies, shape, widest)
        _known[key] = node
    return node


def _shape_of(op: str, operands: Sequence[Node]) -> Dimensions:
    first = operands[0].shape
    match op:
        case "sum" | "least" | "most":
            return ()
        case "at":
            return first[1:]
        case "list":
            return (len(operands), *first)
        case "transpose":
            return first[::-1]
        case "matmul":
            return first[:-1] + operands[1].shape[1:]
        case "spread":
            return tuple(map(index_in, operands[1:]))
    return max((operand.shape for operand in operands), key=len)


def index_in(node: Node) -> int:
    """The whole number that `at` and `spread` take as an operand."""
    assert isinstance(node.leaf, Literal)
    return int(node.leaf.value)


ZERO, ONE, MINUS_ONE = map(whole_number, (0, 1, -1))


def plus(terms: Sequence[Node]) -> Node:
    return apply("add", terms) if len(terms) > 1 else terms[0] if terms else ZERO


def product(factors: Sequence[Node]) -> Node:
    return apply("mul", factors) if len(factors) > 1 else factors[0] if factors else ONE


def reciprocal(node: Node, position: int | None) -> Node:
    """1/(a*x[2]) as 1/a * 1/x[2], which has a normal form and keeps `a` private."""
    if node.op == "mul" and node.agents and not _is_one_feature(node):
        return product([reciprocal(factor, position) for factor in node.operands])
    return apply("inv", [node], position)


def _is_one_feature(product: Node) -> bool:
    """It stays whole, so that a condition on it can guard the division."""
    are_theirs = all(factor.agents and factor.op != "mul" for factor in product.operands)
    return are_theirs and len(product.agents) == 1 and not product.private


def at(array: Node, index: int) -> Node:
    return apply("at", [array, whole_number(index)])


def spread(node: Node, shape: Dimensions) -> Node:
    """A number as every element of an array. An array stays as it is."""
    return node if node.shape == shape else apply("spread", [node, *map(whole_number, shape)])


def factors_of(node: Node) -> tuple[Node, ...]:
    return node.operands if node.op == "mul" else () if node is ONE else (node,)


class Tape:
    """Several nodes in an order to compute them in: each shared part once, with no recursion.

    `work` counts the operations on elements of whole arrays. It is 0 where there are none.
    """

    def __init__(self, roots: Iterable[Node]) -> None:
        self.roots = tuple(roots)
        self.steps: dict[Node, tuple[str, tuple[Node, ...]]] = {}
        self.work = 0
        self.has_choice = False
        pending = list(self.roots)
        while pending:
            node = pending.pop()
            if node in self.steps:
                continue
            op, operands = _with_powers(node)
            missing = [operand for operand in operands if operand not in self.steps]
            if missing:
                pending += [node, *missing]
            else:
                self.steps[node] = (op, operands)
                self.work += _work(node, operands) if node.widest else 0
                self.has_choice |= op == "where"
        if self.work > MAX_ARRAY_WORK:
            raise ExpressionError(
                f"its lists and matrices take {self.work:,} operations at each step, and the limit "
                f"is {MAX_ARRAY_WORK:,}. Write A @ (B @ x) for A @ B @ x, or compute it in your "
                "own program and pass it in as a reading"
            )

    def __len__(self) -> int:
        return len(self.steps)

    @property
    def references(self) -> list[Reference]:
        return [node.leaf for node in self.steps if isinstance(node.leaf, Reference)]

    def run(
        self, operations: Mapping[str, Callable[..., T]], read: Callable[[Reference], T]
    ) -> list[T]:
        """The roots' values, in whichever arithmetic on numbers `operations` stands for.

        `where` gets the NotANumberError of a branch that has no value, and may return it.
        """
        assert not self.work, "whole arrays must be written out first"
        values: dict[Node, Any] = {}
        for node, (op, operands) in self.steps.items():
            if isinstance(node.leaf, Reference):
                values[node] = read(node.leaf)
            elif isinstance(node.leaf, Literal):
                values[node] = operations["constant"](node.leaf.value)
            else:
                operation = patient(op, operations[op]) if self.has_choice else operations[op]
                values[node] = operation(*[values[operand] for operand in operands])
        results = [values[root] for root in self.roots]
        return settled(results) if self.has_choice else results


def patient(op: str, operation: Callable[..., T]) -> Callable[..., T | NotANumberError]:
    """Passes a failure on as a value, since it may lie in a branch that is not taken."""
    needed = 1 if op == "where" else None

    def attempt(*operands: T | NotANumberError) -> T | NotANumberError:
        for operand in operands[:needed]:
            if isinstance(operand, NotANumberError):
                return operand
        try:
            return operation(*operands)
        except NotANumberError as error:
            return NotANumberError(str(error))  # without the frames that it holds

    return attempt


def settled(results: Iterable[T | NotANumberError]) -> list[T]:
    """Raises the first failure that no `where` has passed over."""
    values = []
    for result in results:
        if isinstance(result, NotANumberError):
            raise result
        values.append(result)
    return values


def _work(node: Node, operands: Sequence[Node]) -> int:
    if node.op == "matmul":
        return node.size * operands[1].shape[0]
    if node.op in REDUCTIONS:
        return operands[0].size
    return node.size * (1 if node.op in ARRAY_OPERATIONS else max(len(operands) - 1, 1))


def _with_powers(node: Node) -> tuple[str, tuple[Node, ...]]:
    """Reads x*x as x^2, which interval arithmetic knows not to be negative."""
    if node.op != "mul" or len(set(node.operands)) == len(node.operands):
        return node.op, node.operands
    return "mul", tuple(
        factor if count == 1 else apply("power", (factor, whole_number(count)))
        for factor, count in Counter(node.operands).items()
    )
