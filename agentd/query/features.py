"""Features (φ): functions of one agent's own values, which it computes in the clear."""

from collections.abc import Mapping

from gmpy2 import mpq

from agentd.query import exact, intervals
from agentd.query.errors import ExpressionError, NotANumberError
from agentd.query.exact import Exact
from agentd.query.intervals import Interval
from agentd.query.limits import Budget
from agentd.query.network import Values, Variable, elements_of
from agentd.query.nodes import Reference, Tape
from agentd.query.parser import parse
from agentd.query.resolve import Scope, resolve

CONSTANT = "1"


class Feature:
    """Built from its text and public bounds alone, so querier and neighbours agree on it."""

    def __init__(self, text: str, variables: Mapping[str, Variable], budget: Budget) -> None:
        budget.spend(8 + len(text) // 4)
        try:
            node = resolve(parse(text, elements=True), Scope(variables), (), budget)
        except ExpressionError as error:
            # The place is within the feature's text, which is not what the user typed.
            raise ExpressionError(str(error)) from None
        if isinstance(node, tuple):
            raise ExpressionError("a feature is a number, not a list")
        self.text = text
        self.tape = Tape([node])
        self.names = frozenset(leaf.name for leaf in self.tape.references)
        try:
            [self.bounds] = self.tape.run(
                intervals.charged_to(budget), lambda leaf: bounds_of(variables[leaf.name])
            )
        except NotANumberError as error:
            raise unbounded(error) from None

    def value(self, values: Values) -> Exact:
        return self.tape.run(exact.OPERATIONS, lambda leaf: pick(values, leaf))[0]


def pick(values: Values, leaf: Reference) -> Exact:
    return mpq(elements_of(values[leaf.name])[leaf.element or 0])


def bounds_of(variable: Variable) -> Interval:
    assert variable.bounds is not None, "resolve refuses a variable without bounds in a query"
    return variable.bounds


def unbounded(error: NotANumberError, position: int | None = None) -> ExpressionError:
    return ExpressionError(
        f"within the declared bounds, {error}. Narrow the bounds, or guard the value "
        "with max(...) or clip(...)",
        position,
    )
