"""The tree of an expression as it was typed. `position` is an offset into the text."""

from dataclasses import dataclass
from typing import TypeAlias

# Each function's least and greatest number of arguments; None for any number.
FUNCTIONS: dict[str, tuple[int, int | None]] = {
    **dict.fromkeys(("sin", "cos", "tan", "exp", "log", "sqrt", "abs", "tanh"), (1, 1)),
    **dict.fromkeys(("sign", "floor", "sum", "norm", "cumsum", "transpose"), (1, 1)),
    **dict.fromkeys(("min", "max"), (1, None)),
    **dict.fromkeys(("dot", "atan2"), (2, 2)),
    **dict.fromkeys(("clip", "where"), (3, 3)),
    "at": (2, 3),
}
# It never grows, or older files would stop working. A name before ( is a function anyway.
RESERVED = frozenset(
    {"step", "pi", "neighbors", "for", "in", "if", "sum", "prod", "len", "min", "max", "clip"}
    | {"dot", "sin", "cos", "tan", "exp", "log", "sqrt", "abs", "tanh"}
)


@dataclass(frozen=True)
class AgentName:
    """What stands in brackets: an agent's name, or a variable that ranges over neighbours."""

    text: str
    is_variable: bool
    position: int


@dataclass(frozen=True)
class Number:
    text: str
    position: int


@dataclass(frozen=True)
class Name:
    """`x` or `x[agent]`. Only a feature's text picks an `element` of a list, as `x@0`."""

    text: str
    position: int
    agent: AgentName | None = None
    element: int | None = None


@dataclass(frozen=True)
class Operation:
    """A function, or one of add, mul, neg, inv, mod, power, matmul, list and len."""

    op: str
    operands: tuple["Expression", ...]
    position: int


@dataclass(frozen=True)
class Comparison:
    """`a < b`, or a chain such as `a < b <= c`. `signs` stand between the operands, as typed."""

    signs: tuple[str, ...]
    operands: tuple["Expression", ...]
    position: int


@dataclass(frozen=True)
class Condition:
    left: AgentName
    right: AgentName
    equal: bool


@dataclass(frozen=True)
class Loop:
    """`sum` (op is add), `prod` (op is mul), `min` or `max` over the neighbours present."""

    op: str
    body: "Expression"
    variable: str
    conditions: tuple[Condition, ...]
    position: int


Expression: TypeAlias = Number | Name | Operation | Comparison | Loop


def names_in(expression: Expression) -> list[Name]:
    """Every use of a name, in the order typed."""
    match expression:
        case Name():
            return [expression]
        case Operation() | Comparison():
            return [name for operand in expression.operands for name in names_in(operand)]
        case Loop():
            return names_in(expression.body)
        case Number():
            return []
