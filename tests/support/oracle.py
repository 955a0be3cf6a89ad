"""What an expression is worth, in fractions. It shares no code with agentd.

Python's own parser reads the text. A typed number stands for the double nearest to it, and
functions such as sin are `math`'s, so only they are inexact.
"""

import ast
import math
import operator
from fractions import Fraction

_OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_FUNCTIONS = {
    **{name: getattr(math, name) for name in ("sin", "cos", "tan", "exp", "log", "sqrt", "tanh")},
    "abs": abs,
    "min": min,
    "max": max,
    "clip": lambda value, low, high: min(max(value, low), high),
}


def evaluate(text, own=None, neighbors=None, absent=()):
    """A Fraction, or a tuple of them for a list.

    `own` holds the agent's states and params, and `neighbors` each neighbour's values.
    The values of those `absent` read as 0.
    """
    tree = ast.parse(f"({text.replace('^', '**')}\n)", mode="eval")
    return _Oracle({"pi": math.pi, **(own or {})}, neighbors or {}, absent).value(tree.body, {})


def on_grid(value, precision):
    """The nearest multiple of 2^-precision."""
    return Fraction(round(Fraction(value) * 2**precision), 2**precision)


class _Oracle:
    def __init__(self, own, neighbors, absent):
        self.own = own
        self.neighbors = neighbors
        self.present = [name for name in neighbors if name not in absent]

    def value(self, node, loops):
        match node:
            case ast.Constant(number):
                return Fraction(number)
            case ast.Name(name):
                return _each(Fraction, self.own[name])
            case ast.Subscript(ast.Name(name), key):
                return self._bracketed(name, _agent(key, loops))
            case ast.UnaryOp(op, operand):
                return _each(_OPERATORS[type(op)], self.value(operand, loops))
            case ast.BinOp(left, op, right):
                return _each(
                    _OPERATORS[type(op)], self.value(left, loops), self.value(right, loops)
                )
            case ast.Call(ast.Name("len")):
                return Fraction(len(self.present))
            case ast.Call(ast.Name(name), [ast.GeneratorExp(body, clauses)]):
                fold = {"sum": sum, "prod": math.prod, "min": min, "max": max}[name]
                parts = [self.value(body, inner) for inner in self._rounds(clauses, loops)]
                return _each(lambda *values: fold(values), *parts)
            case ast.Call(ast.Name("dot"), vectors):
                return sum(_each(operator.mul, *(self.value(v, loops) for v in vectors)))
            case ast.Call(ast.Name(name), arguments):
                return _each(_FUNCTIONS[name], *(self.value(a, loops) for a in arguments))
        raise NotImplementedError(ast.dump(node))

    def _bracketed(self, name, agent):
        if isinstance(self.own.get(name), dict):
            return _each(Fraction, self.own[name][agent])
        return _each(lambda v: v if agent in self.present else 0, self.neighbors[agent][name])

    def _rounds(self, clauses, loops):
        if not clauses:
            yield loops
            return
        for agent in self.present:
            inner = {**loops, clauses[0].target.id: agent}
            if all(_holds(test, inner) for test in clauses[0].ifs):
                yield from self._rounds(clauses[1:], inner)


def _holds(test, loops):
    if isinstance(test, ast.BoolOp):
        return all(_holds(part, loops) for part in test.values)
    same = _agent(test.left, loops) == _agent(test.comparators[0], loops)
    return same == isinstance(test.ops[0], ast.Eq)


def _agent(node, loops):
    return loops[node.id] if isinstance(node, ast.Name) else str(node.value)


def _each(function, *values):
    lists = [value for value in values if isinstance(value, tuple)]
    if not lists:
        return Fraction(function(*values))
    columns = [v if isinstance(v, tuple) else (v,) * len(lists[0]) for v in values]
    return tuple(Fraction(function(*row)) for row in zip(*columns, strict=True))
