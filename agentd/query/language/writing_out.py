"""Writes lists and matrices out, as one node for each element.

A formula's shape is stated element by element, so it needs that. Short lists get it too: each
element then has a range of its own, and a daemon has no need to load NumPy.
"""

from agentd.query.errors import ExpressionError
from agentd.query.language import nodes
from agentd.query.language.nodes import ARRAY_OPERATIONS, REDUCTIONS, Node, Reference, Tape
from agentd.query.limits import MAX_SHORT_LENGTH, Budget

# The least that one neighbour's element costs, by the time that it is a term of a formula.
_COST_OF_A_TERM = 8


def roots_of(node: Node, budget: Budget) -> tuple[Node, ...]:
    """The elements of `node`; or, for a long list of the agent's own, the list as one node."""
    if node.size > MAX_SHORT_LENGTH:
        if not node.agents:
            return (node,)
        raise _too_long_for_a_formula(
            f"gives at most {MAX_SHORT_LENGTH:,} elements, and this has {node.size:,}"
        )
    if 0 < node.widest <= MAX_SHORT_LENGTH:
        budget.foresee(sum(map(_cost, Tape([node]).steps)))
    return _Writer(budget, wholly=False).elements(node)


def element_of(node: Node, index: int, budget: Budget) -> Node:
    return _Writer(budget, wholly=False).element(node, index)


def written_out(tape: Tape) -> Tape:
    """The same numbers with no whole array, however long. Raises ExpressionError if too long."""
    if not tape.work:
        return tape
    budget = Budget()
    budget.foresee(tape.work)
    writer = _Writer(budget, wholly=True)
    return Tape(element for root in tape.roots for element in writer.elements(root))


class _Writer:
    def __init__(self, budget: Budget, *, wholly: bool) -> None:
        self._budget = budget
        self._wholly = wholly
        self._written: dict[tuple[Node, int], Node] = {}
        self._spans: dict[tuple[Node, int, int], Node] = {}

    def elements(self, node: Node) -> tuple[Node, ...]:
        return tuple(self.element(node, index) for index in range(node.size))

    def element(self, node: Node, index: int) -> Node:
        """A number is every element of itself."""
        if not node.widest:
            return node
        key = (node, index if node.shape else 0)
        if (written := self._written.get(key)) is None:
            written = self._written[key] = self._write(*key)
        return written

    def _write(self, node: Node, index: int) -> Node:
        operands = node.operands
        if isinstance(leaf := node.leaf, Reference):
            self._budget.spend(1)
            return nodes.reference(Reference(leaf.kind, leaf.name, leaf.agent, index))
        match node.op:
            case "at":
                return self.element(operands[0], nodes.index_in(operands[1]) * node.size + index)
            case "list":
                row, column = divmod(index, operands[0].size)
                return self.element(operands[row], column)
            case "transpose":
                row, column = divmod(index, node.shape[1])
                return self.element(operands[0], column * node.shape[0] + row)
            case "spread":
                return self.element(operands[0], 0)
            case op if op in REDUCTIONS:
                return self._reduced(node, index)
        self._budget.spend(len(operands))
        parts = [self.element(operand, index) for operand in operands]
        if node.op == "inv":
            return nodes.reciprocal(parts[0], node.position)
        return nodes.apply(node.op, parts, node.position)

    def _reduced(self, node: Node, index: int) -> Node:
        first = node.operands[0]
        count = first.shape[-1] if node.op == "matmul" else first.size
        if node.widest > MAX_SHORT_LENGTH and not self._wholly:
            if not node.agents or (len(node.agents) == 1 and not node.private):
                return _picked(node, index)  # one agent computes all of it
            if _COST_OF_A_TERM * count * len(node.agents) > self._budget.left:
                raise _too_long_for_a_formula(
                    f"has too few terms for a sum over {count:,} elements"
                )
        self._budget.spend(1 if node.op == "cumsum" else count * (1 + (node.op == "matmul")))
        match node.op:
            case "cumsum":
                return self._span(first, 0, index + 1)
            case "matmul":
                second = node.operands[1]
                columns = second.size // count
                row, column = divmod(index, columns)
                pairs = (
                    [
                        self.element(first, row * count + k),
                        self.element(second, k * columns + column),
                    ]
                    for k in range(count)
                )
                return nodes.plus([nodes.product(pair) for pair in pairs])
        parts = self.elements(first)
        if node.op == "sum" or count == 1:
            return nodes.plus(parts)
        return nodes.apply("min" if node.op == "least" else "max", parts, node.position)

    def _span(self, node: Node, start: int, stop: int) -> Node:
        """A sum of successive elements, in halves that other such sums share."""
        if stop - start == 1:
            return self.element(node, start)
        if (node, start, stop) not in self._spans:
            self._budget.spend(2)
            middle = start + (1 << (stop - start - 1).bit_length() - 1)
            halves = [self._span(node, start, middle), self._span(node, middle, stop)]
            self._spans[node, start, stop] = nodes.plus(halves)
        return self._spans[node, start, stop]


def _cost(node: Node) -> int:
    """About what it takes to write all its elements, once those of its operands are there."""
    if node.op == "matmul":
        return 2 * node.size * node.operands[1].shape[0]
    if node.op in REDUCTIONS:
        return node.operands[0].size * (1 + 9 * (node.op == "cumsum"))
    if not node.shape or node.op in ARRAY_OPERATIONS:
        return 0
    return node.size * max(len(node.operands), 1)


def _picked(node: Node, index: int) -> Node:
    while node.shape:
        row, index = divmod(index, node.size // node.shape[0])
        node = nodes.at(node, row)
    return node


def _too_long_for_a_formula(problem: str) -> ExpressionError:
    return ExpressionError(
        f"a formula over neighbours' values {problem}. For a long list, take a plain sum, and "
        'have the neighbours allow it as a "total"'
    )
