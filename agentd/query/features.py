"""Features (φ): functions of one agent's own values, which it computes in the clear."""

from collections.abc import Mapping

from agentd.query.arithmetic.error_bounds import range_of
from agentd.query.arithmetic.evaluation import evaluate, pick
from agentd.query.arithmetic.exact import Exact
from agentd.query.arithmetic.intervals import Interval
from agentd.query.errors import ExpressionError
from agentd.query.language.nodes import Tape
from agentd.query.language.parser import parse
from agentd.query.language.resolve import Scope, resolve
from agentd.query.language.writing_out import roots_of
from agentd.query.limits import Budget
from agentd.query.network import Values, Variable


class Feature:
    """Built from its text and public bounds alone, so querier and neighbours agree on it."""

    def __init__(self, text: str, variables: Mapping[str, Variable], budget: Budget) -> None:
        budget.spend(8 + len(text) // 4)
        try:
            node = resolve(parse(text, elements=True), Scope(variables), (), budget)
            if node.shape:
                raise ExpressionError("a feature is a number, not a list")
            self.tape = Tape(roots_of(node, budget))
            # A peer chose this text, so its long lists count against the same budget.
            budget.spend(self.tape.work // 2)
            self.bounds = range_of(self.tape, lambda leaf: bounds_of(variables[leaf.name]), budget)
        except ExpressionError as error:
            # The place is within the feature's text, which is not what the user typed.
            raise ExpressionError(str(error)) from None
        self.text = text
        self.names = frozenset(leaf.name for leaf in self.tape.references)

    def value(self, values: Values) -> Exact:
        return evaluate(self.tape, lambda leaf: pick(values, leaf))[0]


def bounds_of(variable: Variable) -> Interval:
    assert variable.bounds is not None, "resolve refuses a variable without bounds in a query"
    return variable.bounds
