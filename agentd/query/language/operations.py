"""Builds the node for a typed operator or function, once the shapes of its operands fit."""

from collections.abc import Callable, Sequence

from agentd.query.arithmetic.error_bounds import typed_value
from agentd.query.arithmetic.exact import Exact
from agentd.query.errors import ExpressionError
from agentd.query.language import nodes
from agentd.query.language.nodes import COMPARISONS, Dimensions, Node
from agentd.query.limits import MAX_MATRIX_SIZE, Budget

_OF_ONE_LIST = {"sum": "sum", "min": "least", "max": "most"}
_BY_SIGN = {sign: op for op, sign in COMPARISONS.items()}


def described(shape: Dimensions) -> str:
    if len(shape) == 2:
        return f"a {shape[0]}×{shape[1]} matrix"
    return f"a list of {shape[0]}" if shape else "a number"


def build(op: str, operands: Sequence[Node], position: int, budget: Budget) -> Node:
    budget.spend(0 if any(operand.widest for operand in operands) else len(operands))
    try:
        if op in _OF_ONE_LIST and len(operands) == 1:
            node = _reduced(op, operands[0], position)
        elif op == "at":
            node = _at(operands[0], [typed_value(index, budget) for index in operands[1:]])
        elif op in _ON_ARRAYS:
            node = _ON_ARRAYS[op](position, *operands)
        else:
            node = _each(op, operands, position)
        if node.widest > MAX_MATRIX_SIZE:
            raise ExpressionError(
                f"this is {described(node.shape)}, and the limit is {MAX_MATRIX_SIZE:,} numbers. "
                "Write A @ (B @ x) for A @ B @ x"
            )
    except ExpressionError as error:
        raise ExpressionError(str(error), position) from None
    return node


def compared(signs: Sequence[str], operands: Sequence[Node], position: int, budget: Budget) -> Node:
    """A chain of comparisons is their product."""
    tests = []
    for sign, left, right in zip(signs, operands, operands[1:], strict=False):
        pair = (right, left) if ">" in sign else (left, right)
        tests.append(build(_BY_SIGN[sign.replace(">", "<")], pair, position, budget))
    return build("mul", tests, position, budget)


def _each(op: str, operands: Sequence[Node], position: int) -> Node:
    shapes = sorted({operand.shape for operand in operands if operand.shape})
    if len(shapes) > 1:
        one, other = shapes[:2]
        if len(one) == len(other) == 1:
            raise ExpressionError(
                f"lists of {one[0]} and {other[0]} elements meet here. Give them one length"
            )
        raise ExpressionError(
            f"{described(one)} and {described(other)} meet here, element by element. "
            "Give them one shape, or write @ for a matrix product"
        )
    match op:
        case "add":
            return nodes.plus(operands)
        case "mul":
            return nodes.product(operands)
        case "neg":
            return nodes.product([nodes.MINUS_ONE, *operands])
        case "inv":
            return nodes.reciprocal(operands[0], position)
    return nodes.apply(op, operands, position)


def _reduced(name: str, array: Node, position: int) -> Node:
    if not array.shape:
        raise ExpressionError(
            f"{name} of one number has no use. Give it a list, "
            f"or write {name}(x[j] for j in neighbors)"
        )
    return nodes.apply(_OF_ONE_LIST[name], [array], position)


def _at(array: Node, indices: Sequence[Exact | None]) -> Node:
    if len(indices) > len(array.shape):
        wanted = "a matrix, with two indices" if len(indices) > 1 else "a list or a matrix"
        raise ExpressionError(f"at takes {wanted}, and this is {described(array.shape)}")
    for index in indices:
        if index is None:
            raise ExpressionError(
                "the index of at is a typed whole number. To pick by a value, write "
                "sum(v*(places == k)), with a param such as places = [0, 1, 2]"
            )
        count = array.shape[0]
        place = int(index)
        if place != index or not -count <= place < count:
            raise ExpressionError(
                f"{described(array.shape)} has no such place. Count from 0 to {count - 1}, "
                "or from -1 for the last"
            )
        array = nodes.at(array, place % count)
    return array


def _list(position: int, *items: Node) -> Node:
    if len({item.shape for item in items}) > 1 or len(items[0].shape) > 1:
        raise ExpressionError("brackets take numbers, or lists of one length as rows of a matrix")
    return nodes.apply("list", items, position)


def _dot(position: int, left: Node, right: Node) -> Node:
    if not len(left.shape) == len(right.shape) == 1:
        raise ExpressionError("dot takes two lists. For numbers, write a*b; for a matrix, A @ x")
    return nodes.apply("sum", [_each("mul", [left, right], position)], position)


def _matmul(position: int, left: Node, right: Node) -> Node:
    if not (left.shape and right.shape):
        raise ExpressionError(
            "@ takes matrices and lists. For a number, write *; for an element, at(v, 0)"
        )
    if left.shape[-1] != right.shape[0]:
        raise ExpressionError(
            f"{described(left.shape)} @ {described(right.shape)}: the inner sizes, "
            f"{left.shape[-1]} and {right.shape[0]}, differ. Make them agree, or use transpose(M)"
        )
    if len(left.shape) == len(right.shape) == 1:
        return _dot(position, left, right)
    return nodes.apply("matmul", [left, right], position)


def _norm(position: int, array: Node) -> Node:
    if not array.shape:
        return nodes.apply("abs", [array], position)
    squares = nodes.apply("sum", [nodes.product([array, array])], position)
    return nodes.apply("sqrt", [squares], position)


def _cumsum(position: int, array: Node) -> Node:
    if len(array.shape) != 1:
        raise ExpressionError(f"cumsum takes a list, and this is {described(array.shape)}")
    return nodes.apply("cumsum", [array], position)


def _transpose(position: int, array: Node) -> Node:
    return nodes.apply("transpose", [array], position) if len(array.shape) == 2 else array


def _len(position: int, array: Node) -> Node:
    if not array.shape:
        raise ExpressionError("len takes a list, or neighbors, and this is a number")
    return nodes.number(str(array.shape[0]), array.shape[0], position)


_ON_ARRAYS: dict[str, Callable[..., Node]] = {
    "list": _list,
    "dot": _dot,
    "matmul": _matmul,
    "norm": _norm,
    "cumsum": _cumsum,
    "transpose": _transpose,
    "len": _len,
}
