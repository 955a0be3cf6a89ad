"""Tells whether two features are one, by their syntax trees and not by how they are spelled.

Spaces, brackets, the order of terms and factors, `x*x` for `x^2`, `0` for `0.0` and `5 < x` for
`x > 5` do not count.
"""

from collections import Counter
from collections.abc import Hashable, Iterator
from functools import lru_cache

from agentd.query.language.parser import parse
from agentd.query.language.syntax import (
    Comparison,
    Expression,
    Loop,
    Name,
    Number,
    Operation,
    names_in,
)

_MIRRORED = str.maketrans("<>", "><")


@lru_cache(maxsize=1024)
def tree_of(text: str) -> Hashable:
    """Equal only for features that have one value wherever both have any."""
    return _tree(parse(text, elements=True))


@lru_cache(maxsize=1024)
def values_in(text: str) -> tuple[str, ...]:
    return tuple(sorted({name.text for name in names_in(parse(text, elements=True))}))


def _tree(expression: Expression) -> Hashable:
    match expression:
        case Number(text=text):
            digits = text.replace("_", "")
            # A double would make one number of two long ones.
            is_whole = digits.isdigit() and len(digits) < 400
            return text if text == "pi" else int(digits) if is_whole else float(text)
        case Name(agent=None):
            return "name", expression.text, expression.element
        case Name() | Loop():
            return expression
        case Comparison(signs=signs):
            sides = tuple(map(_tree, expression.operands))
            if signs[0] in (">", ">="):
                return tuple(sign.translate(_MIRRORED) for sign in reversed(signs)), sides[::-1]
            return signs, sides
        case Operation(op="add"):
            return "add", frozenset(Counter(map(_tree, _terms(expression))).items())
        case Operation(op="min" | "max") if len(expression.operands) > 1:
            return expression.op, frozenset(map(_tree, expression.operands))
    if expression.op not in ("mul", "neg", "inv") and _whole_exponent(expression) is None:
        return expression.op, tuple(map(_tree, expression.operands))
    powers: Counter[Hashable] = Counter()
    for factor, exponent in _factors(expression, 1):
        powers[factor] += exponent
    del powers[1]  # as in 1/x
    return "mul", frozenset(powers.items())


def _terms(expression: Expression) -> Iterator[Expression]:
    if isinstance(expression, Operation) and expression.op == "add":
        for operand in expression.operands:
            yield from _terms(operand)
    else:
        yield expression


def _factors(expression: Expression, exponent: int) -> Iterator[tuple[Hashable, int]]:
    if not isinstance(expression, Operation):
        yield _tree(expression), exponent
    elif expression.op in ("mul", "neg"):
        yield from [(-1, exponent)] * (expression.op == "neg")
        for operand in expression.operands:
            yield from _factors(operand, exponent)
    elif expression.op == "inv":
        yield from _factors(expression.operands[0], -exponent)
    elif (power := _whole_exponent(expression)) is not None:
        yield from _factors(expression.operands[0], exponent * power)
    else:
        yield _tree(expression), exponent


def _whole_exponent(operation: Operation) -> int | None:
    if operation.op != "power" or not isinstance(operation.operands[1], Number):
        return None
    value = _tree(operation.operands[1])
    return int(value) if isinstance(value, int | float) and value % 1 == 0 else None
