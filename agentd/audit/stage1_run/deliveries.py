"""Answers the simulator's queries, and notes all that each querier then holds.

Coefficients are rounded as the protocol rounds them. A querier knows the rounded values, and they
can make dependent equations independent. All other rounding counts as noise.
"""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple, TypeAlias

from gmpy2 import mpq

from agentd.query.arithmetic.exact import Exact
from agentd.query.network import Value, Values, elements_of
from agentd.query.plan import Numbers, Plan
from agentd.query.question import Question


class Delivery(NamedTuple):
    """One of the things that a query brings its querier. A total goes by its key."""

    kind: Literal["formula", "total", "open"]
    name: str = ""
    owners: str = ""


FORMULA = Delivery("formula")


class Answer(NamedTuple):
    plan: Plan
    numbers: Numbers[Exact]
    delivered: Mapping[Delivery, Sequence[Exact]]  # each element, before it becomes a double


Answers: TypeAlias = dict[tuple[str, str], Answer]  # of one step, by querier and query


def answer_into(answers: Answers, question: Question, neighbors: Mapping[str, Values]) -> Value:
    plan = question.plan
    question.opens = neighbors
    question.totals = {total.key: total.plain(neighbors) for total in plan.totals}
    delivered = {Delivery("total", *key): total for key, total in question.totals.items()}
    for owner, name in plan.opens:
        delivered[Delivery("open", name, owner)] = list(
            map(mpq, elements_of(neighbors[owner][name]))
        )
    numbers = plan.on_grid(question.numbers)
    delivered[FORMULA] = plan.parts(numbers, neighbors)
    answers[question.querier, question.query.name] = Answer(plan, numbers, delivered)
    return plan.result(numbers, delivered[FORMULA])
