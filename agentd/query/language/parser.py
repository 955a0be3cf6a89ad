"""Parses Python's arithmetic and comparisons, with `^` for `**` and keywords as ordinary names.

Python's own `ast` would refuse `lambda` as a name and bind `^` too loosely.
"""

from difflib import get_close_matches
from functools import lru_cache

from agentd.phrases import counted
from agentd.query.errors import ExpressionError
from agentd.query.language.syntax import (
    FUNCTIONS,
    RESERVED,
    AgentName,
    Comparison,
    Condition,
    Expression,
    Loop,
    Name,
    Number,
    Operation,
)
from agentd.query.language.tokens import AND, OR, Token, tokenize
from agentd.query.limits import MAX_NESTING

_LOOPS = {"sum": "add", "prod": "mul", "min": "min", "max": "max"}
_ENCLOSING = {"%": "mod", "@": "matmul"}
_IN_PYTHON_ONLY = {
    "if": "an if stands only after for. To choose, write where(condition, a, b)",
    "and": f"an and stands only between tests of agents. {AND}",
    "or": f"there is no or. {OR}",
}
_IN_NUMPY_ONLY = {
    **dict.fromkeys(
        ("inv", "pinv", "solve"),
        "Give the inverse as a param, or solve in your own program and pass in a reading",
    ),
    **dict.fromkeys(("eye", "diag"), "Give the matrix as a param"),
    "outer": "Write transpose([u]) @ [v]",
    "mean": "Write sum(v)/len(v)",
}


@lru_cache(maxsize=256)
def parse(text: str, *, elements: bool = False) -> Expression:
    """The tree of `text`. `elements` admits `x@0`, which only features use."""
    return _Parser(tokenize(text), elements).whole()


class _Parser:
    def __init__(self, tokens: list[Token], elements: bool) -> None:
        self._tokens = tokens
        self._elements = elements
        self._index = 0
        self._depth = 0
        self._deepest = 0  # within the product or loop being read

    def whole(self) -> Expression:
        expression = self._comparison()
        if self._next.kind != "end":
            raise self._expected("an operator such as + or *")
        return expression

    def _comparison(self) -> Expression:
        operands, signs = [self._sum()], []
        while sign := self._take("<", "<=", ">", ">=", "==", "!="):
            signs.append(sign)
            operands.append(self._sum())
        if self._next.text in _IN_PYTHON_ONLY:
            raise ExpressionError(_IN_PYTHON_ONLY[self._next.text], self._next.position)
        if not signs:
            return operands[0]
        return Comparison(tuple(sign.text for sign in signs), tuple(operands), signs[0].position)

    def _sum(self) -> Expression:
        position = self._next.position
        terms = [self._product()]
        while sign := self._take("+", "-"):
            term = self._product()
            terms.append(term if sign.text == "+" else Operation("neg", (term,), sign.position))
        return _joined("add", terms, position)

    def _product(self) -> Expression:
        position = self._next.position
        deepest_before, self._deepest = self._deepest, self._depth
        factors = [self._signed()]
        while operator := self._take("*", "/", "%", "@", "//"):
            if operator.text == "//":
                raise ExpressionError("there is no //. Write floor(a/b)", operator.position)
            if operator.text in _ENCLOSING:
                self._reach(self._deepest + 1)
                operands = (_joined("mul", factors, position), self._signed())
                factors = [Operation(_ENCLOSING[operator.text], operands, operator.position)]
            elif operator.text == "/":
                factors.append(Operation("inv", (self._signed(),), operator.position))
            else:
                factors.append(self._signed())
        self._deepest = max(self._deepest, deepest_before)
        return _joined("mul", factors, position)

    def _signed(self) -> Expression:
        self._depth += 1
        self._reach(self._depth)
        if sign := self._take("+", "-"):
            result = self._signed()
            if sign.text == "-":
                result = Operation("neg", (result,), sign.position)
        else:
            result = self._atom()
            if self._next.text == "[":
                raise ExpressionError(
                    "brackets name an agent, after a name. For an element, write at(x[j], 0)",
                    self._next.position,
                )
            if operator := self._take("**", "^"):
                result = Operation("power", (result, self._signed()), operator.position)
        self._depth -= 1
        return result

    def _atom(self) -> Expression:
        token = self._next
        if self._take("("):
            inner = self._comparison()
            self._expect(")")
            return inner
        if self._take("["):
            return Operation("list", self._rest(self._comparison(), "]"), token.position)
        if token.kind not in ("number", "name") or token.text in ("for", "in", "if"):
            raise self._expected("a number, a name or (")
        self._index += 1
        if token.kind == "number" or token.text == "pi":
            return Number(token.text, token.position)
        if self._take("("):
            return self._call(token)
        return self._name(token)

    def _name(self, token: Token) -> Name:
        if token.text in RESERVED and token.text != "step":
            usage = "len(neighbors)" if token.text == "neighbors" else f"{token.text}(...)"
            raise ExpressionError(f"{token.text} is reserved. Write {usage}", token.position)
        if self._take("["):
            agent = self._agent()
            self._expect("]")
            return Name(token.text, token.position, agent)
        # No matrix product has a typed number as a factor.
        if self._elements and self._next.text == "@" and self._second.kind == "number":
            self._index += 1
            digits = self._next.text
            if not digits.isdigit() or len(digits) > 6:
                raise self._expected("an element's number")
            self._index += 1
            return Name(token.text, token.position, element=int(digits))
        return Name(token.text, token.position)

    def _agent(self) -> AgentName:
        kind, text, position = self._next
        if kind not in ("name", "string") and not text.isdigit():
            raise self._expected('an agent, such as 2, "north" or j (an element is at(v, 0))')
        self._index += 1
        return AgentName(text[1:-1] if kind == "string" else text, kind == "name", position)

    def _call(self, function: Token) -> Expression:
        name, position = function.text, function.position
        if name == "len":
            operands = () if self._take("neighbors") else (self._comparison(),)
            self._expect(")")
            return Operation("len", operands, position)
        if name not in FUNCTIONS and name not in _LOOPS:
            known = [*FUNCTIONS, "prod", "len"]
            near = get_close_matches(name, known, 1)
            remedy = f"Did you mean {near[0]}?" if near else f"There are: {', '.join(known)}"
            remedy = _IN_NUMPY_ONLY.get(name, remedy)
            raise ExpressionError(f"there is no function {name}. {remedy}", position)
        first = self._loop(function) if name in _LOOPS else self._comparison()
        if isinstance(first, Loop) and first.position == position:
            return first
        arguments = self._rest(first, ")")
        least, most = FUNCTIONS[name]
        if not least <= len(arguments) <= (most or len(arguments)):
            wanted = counted(least, "argument") if least == most else f"{least} or {most} arguments"
            raise ExpressionError(f"{name} takes {wanted}, not {len(arguments)}", position)
        return Operation(name, arguments, position)

    def _rest(self, first: Expression, closing: str) -> tuple[Expression, ...]:
        items = [first]
        while self._take(","):
            items.append(self._comparison())
        self._expect(closing)
        return tuple(items)

    def _loop(self, function: Token) -> Expression:
        """For sum, min and max with no `for`, just their first argument."""
        deepest_before, self._deepest = self._deepest, self._depth
        body = self._comparison()
        if self._next.text != "for" and function.text not in FUNCTIONS:
            raise self._expected(f"'for', as in {function.text}(x[j] for j in neighbors)")
        clauses = []
        while self._take("for"):
            self._reach(self._deepest + 1)
            clauses.append(self._clause())
        if clauses:
            self._expect(")")
        self._deepest = max(self._deepest, deepest_before)
        for variable, conditions in reversed(clauses):
            body = Loop(_LOOPS[function.text], body, variable, conditions, function.position)
        return body

    def _clause(self) -> tuple[str, tuple[Condition, ...]]:
        variable = self._next
        if variable.kind != "name" or variable.text in RESERVED:
            raise self._expected("a variable such as j")
        self._index += 1
        self._expect("in")
        self._expect("neighbors")
        conditions: list[Condition] = []
        while self._take("if") or (conditions and self._take("and")):
            left = self._agent()
            comparison = self._take("!=", "==")
            if comparison is None:
                raise ExpressionError(
                    "this compares two agents, with != or ==. To choose by value, write "
                    "where(x[j] > 0, x[j], 0) inside the sum",
                    self._next.position,
                )
            conditions.append(Condition(left, self._agent(), comparison.text == "=="))
        return variable.text, tuple(conditions)

    @property
    def _next(self) -> Token:
        return self._tokens[self._index]

    @property
    def _second(self) -> Token:
        return self._tokens[self._index + 1]

    def _take(self, *texts: str) -> Token | None:
        token = self._next
        if token.text not in texts:
            return None
        self._index += 1
        return token

    def _expect(self, text: str) -> None:
        if not self._take(text):
            raise self._expected(repr(text))

    def _expected(self, what: str) -> ExpressionError:
        found = "the end" if self._next.kind == "end" else repr(self._next.text[:20])
        return ExpressionError(f"expected {what}, but found {found}", self._next.position)

    def _reach(self, depth: int) -> None:
        """`%`, `@` and `for` enclose what stands before them, and take its deepest part deeper."""
        self._deepest = max(self._deepest, depth)
        if depth > MAX_NESTING:
            raise ExpressionError(
                f"the expression nests more than {MAX_NESTING} deep. Flatten it, or split it",
                self._next.position,
            )


def _joined(op: str, operands: list[Expression], position: int) -> Expression:
    return operands[0] if len(operands) == 1 else Operation(op, tuple(operands), position)
