"""Computes a tape that has whole arrays in it, in NumPy.

The arrays hold exact rationals and not doubles. So a long list gets the very numbers that a short
one would, on every machine, and the stated ranges and errors hold for both.
"""

from collections.abc import Callable
from functools import reduce
from itertools import starmap
from math import inf
from typing import Any

import numpy as np
from gmpy2 import mpq

from agentd.query.arithmetic import exact
from agentd.query.arithmetic.exact import Exact
from agentd.query.language.nodes import Literal, Node, Reference, Tape, index_in, patient, settled

_IN_PAIRS = ("add", "mul", "min", "max")
_OF_TWO = exact.OPERATIONS | {"add": exact.add, "mul": exact.multiply}
_UNCHECKED = {"add": np.add, "mul": np.multiply}
_BITS_OF_A_DOUBLE = 1075
_REDUCED_BY = {"sum": "add", "least": "min", "most": "max"}


def compute(tape: Tape, read: Callable[[Reference], Any]) -> list[Exact]:
    """The elements of all the roots. For a whole array, `read` gives its numbers row by row."""
    arithmetic = _Arithmetic(tape)
    last_use = {operand: node for node, (_, operands) in tape.steps.items() for operand in operands}
    for root in tape.roots:
        last_use.pop(root, None)
    values: dict[Node, Any] = {}
    for node, (op, operands) in tape.steps.items():
        if isinstance(node.leaf, Literal):
            values[node] = node.leaf.value
        elif isinstance(node.leaf, Reference):
            values[node] = arithmetic.take(node, read(node.leaf))
        else:
            values[node] = arithmetic.apply(op, node, [values[operand] for operand in operands])
        for operand in operands:
            if last_use.get(operand) is node:
                values.pop(operand, None)
    results = [
        element
        for root in tape.roots
        for element in (values[root].flat if root.shape else [values[root]])
    ]
    return settled(results) if tape.has_choice else results


class _Arithmetic:
    def __init__(self, tape: Tape) -> None:
        self._tape = tape
        self._most_bits: dict[Node, float] = {}  # of an array's elements, where that is known

    def take(self, node: Node, numbers: Any) -> Any:
        if not node.shape:
            return numbers
        kinds = set(map(type, numbers))
        if kinds == {float}:
            self._most_bits[node] = _BITS_OF_A_DOUBLE
            numbers = starmap(mpq, map(float.as_integer_ratio, numbers))  # quicker than mpq(float)
        elif kinds != {mpq}:
            numbers = map(mpq, numbers)
        return np.fromiter(numbers, object, node.size).reshape(node.shape)

    def apply(self, op: str, node: Node, operands: list[Any]) -> Any:
        first = operands[0]
        match op:
            case "at":
                return first[index_in(node.operands[1])]
            case "list":
                return np.array(operands, object)
            case "transpose":
                return first.T
            case "spread":
                return np.full(node.shape, first, object)
            case "cumsum":
                return self._each("add").accumulate(first)
            case "sum" | "least" | "most":
                return self._each(_REDUCED_BY[op]).reduce(first.ravel())
            case "matmul":
                rows = first.reshape(-1, first.shape[-1])
                columns = operands[1].reshape(len(operands[1]), -1).T
                add, multiply = self._each("add"), self._each("mul")
                sums = [add.reduce(multiply(row, columns), axis=1) for row in rows]
                return np.array(sums, object).reshape(node.shape)
            case _ if not node.shape:
                return self._one(op, exact.OPERATIONS[op])(*operands)
            case _ if op in _IN_PAIRS:
                # Numbers first, so that they meet each element once.
                ordered = sorted(operands, key=lambda operand: isinstance(operand, np.ndarray))
                is_short = op in _UNCHECKED and self._stays_exact(node, operands)
                return reduce(_UNCHECKED[op] if is_short else self._each(op), ordered)
        return self._each(op, len(operands))(*operands)

    def _stays_exact(self, node: Node, operands: list[Any]) -> bool:
        """Whether a sum or product is sure to need no rounding, so no element needs a look."""
        self._most_bits[node] = bits = sum(
            1 + (exact.length(value) if isinstance(value, mpq) else self._most_bits.get(each, inf))
            for each, value in zip(self._tape.steps[node][1], operands, strict=True)
        )
        return bits <= exact.LONGEST_EXACT_BITS

    def _each(self, op: str, arity: int = 2) -> Any:
        return np.frompyfunc(self._one(op, _OF_TWO[op]), arity, 1)

    def _one(self, op: str, operation: Callable[..., Exact]) -> Callable[..., Any]:
        return patient(op, operation) if self._tape.has_choice else operation
