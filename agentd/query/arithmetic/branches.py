"""What the condition of a `where` says of the values in each of its branches."""

from collections.abc import Callable, Iterable, Mapping
from itertools import product
from typing import TypeAlias

from gmpy2 import mpq

from agentd.query.arithmetic.intervals import Interval
from agentd.query.language.nodes import COMPARISONS, ZERO, Literal, Node, Tape
from agentd.query.limits import Budget

# The range of some nodes, by their form. A list of these is a list of alternatives.
Facts: TypeAlias = Mapping[int, Interval]

_DOUBLE_BITS = 1074  # every double is a multiple of 2^-1074
_MOST_BITS = 4000
_KEEP_THE_GRAIN = frozenset(
    ["add", "abs", "min", "max", "clip", "mod", "where", "sum", "least", "most", "cumsum", "at"]
)


class Conditions:
    """For the nodes of one tape.

    Ranges hold their ends, so x > 0 must become x >= some least step. That step is the `grain`:
    the node is a multiple of 2^-grain. A node with none, such as a quotient, gets no step.
    """

    def __init__(self, tape: Tape, budget: Budget) -> None:
        self._budget = budget
        self._forms: dict[Node, int] = {}
        self._grains: dict[Node, int | None] = {}
        self._of_arrays: set[int] = set()
        numbers: dict[object, int] = {}
        for node, (op, operands) in {ZERO: ("number", ()), **tape.steps}.items():
            # Here, unlike elsewhere, 1 and 1.0 are the same wherever they were typed.
            leaf = node.leaf.value if isinstance(node.leaf, Literal) else node.leaf
            form = (op, leaf, *(self._forms[operand] for operand in operands))
            self._forms[node] = numbers.setdefault(form, len(numbers))
            self._grains[node] = self._grain(node, op, operands)
            if node.shape:
                self._of_arrays.add(self._forms[node])

    def are_of_elements(self, facts: Facts) -> bool:
        """Whether some hold only for the element at hand, and not for all of an array."""
        return not self._of_arrays.isdisjoint(facts)

    def tell_of(self, node: Node, facts: Facts) -> bool:
        return self._forms[node] in facts

    def split(self, node: Node, ranges: Iterable[Interval], facts: Facts) -> list[Facts]:
        """A case for each of the ranges, one of which holds `node`."""
        return [{**facts, self._forms[node]: each} for each in ranges]

    def narrowed(self, node: Node, bounds: Interval, facts: Facts) -> Interval:
        known = facts.get(self._forms[node])
        return bounds if known is None else _common(bounds, known) or known

    def cases(
        self, condition: Node, bounds: Callable[[Node], Interval], facts: Facts, *, holds: bool
    ) -> list[Facts]:
        """Whenever the condition holds, or does not, the facts of one of these cases are true."""

        def range_of(node: Node) -> Interval:
            return Interval.between(0) if node is ZERO else bounds(node)

        def within(node: Node, limits: Interval) -> list[Facts]:
            if (found := _common(range_of(node), limits)) is None:
                return []
            own: list[Facts] = [{self._forms[node]: found}]
            if node.op != "abs":
                return own
            [inner], mirrored = node.operands, Interval(-found.high, -found.low)
            return self._together([own, within(inner, found) + within(inner, mirrored)])

        def below(left: Node, right: Node, *, strictly: bool) -> list[Facts]:
            step = self._step(left, right) if strictly else 0
            low, high = range_of(left).low, range_of(right).high
            limits = Interval(low, high - step), Interval(low + step, high)
            return self._together(map(within, (left, right), limits))

        def given(node: Node, holds: bool) -> list[Facts]:
            if node.op == "mul" and holds:
                return self._together(given(factor, True) for factor in node.operands)
            op, (a, b) = (
                (node.op, node.operands) if node.op in COMPARISONS else ("ne", (node, ZERO))
            )
            if op in ("lt", "le"):
                left, right = (a, b) if holds else (b, a)
                return below(left, right, strictly=holds == (op == "lt"))
            if holds == (op == "eq"):
                return self._together([within(a, range_of(b)), within(b, range_of(a))])
            return below(a, b, strictly=True) + below(b, a, strictly=True)

        return self._together([[facts], given(condition, holds)])

    def _together(self, alternatives: Iterable[list[Facts]]) -> list[Facts]:
        cases: list[Facts] = [{}]
        for further in alternatives:
            self._budget.spend(2 * len(cases) * len(further))
            cases = [both for pair in product(cases, further) if (both := _both(*pair)) is not None]
        return cases

    def _step(self, left: Node, right: Node) -> mpq:
        one, other = self._grains[left], self._grains[right]
        return mpq(0) if one is None or other is None else mpq(1, 1 << max(one, other))

    def _grain(self, node: Node, op: str, operands: tuple[Node, ...]) -> int | None:
        if isinstance(node.leaf, Literal):
            return int(node.leaf.value.denominator.bit_length()) - 1
        if node.leaf is not None:
            return _DOUBLE_BITS
        if op in COMPARISONS or op in ("sign", "floor"):
            return 0
        grains = [grain for operand in operands if (grain := self._grains[operand]) is not None]
        if len(grains) < len(operands):
            return None
        exponent = operands[-1].leaf
        if op in _KEEP_THE_GRAIN:
            grain = max(grains)
        elif op in ("mul", "matmul"):
            grain = sum(grains)
        elif op == "power" and isinstance(exponent, Literal) and exponent.value in (1, 2, 3):
            grain = grains[0] * int(exponent.value)
        elif op == "sqrt":
            grain = grains[0] // 2 + 257  # its least value above 0, to 256 bits
        else:
            return None
        return grain if grain <= _MOST_BITS else None


def _common(one: Interval, other: Interval) -> Interval | None:
    low, high = max(one.low, other.low), min(one.high, other.high)
    return Interval(low, high) if low <= high else None


def _both(one: Facts, other: Facts) -> Facts | None:
    both = dict(one)
    for form, bounds in other.items():
        if (found := _common(both.get(form, bounds), bounds)) is None:
            return None
        both[form] = found
    return both
