"""Makes the simulator round coefficients as the protocol does, and notes what each querier holds.

A querier knows its rounded coefficients, and they can make dependent equations independent.
"""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import lru_cache
from typing import Literal, NamedTuple, TypeAlias

from gmpy2 import mpq

from agentd.crypto.field import to_fixed
from agentd.query.exact import Exact
from agentd.query.intervals import Interval
from agentd.query.network import Value, Values, elements_of
from agentd.query.nodes import Reference
from agentd.query.plan import Numbers, Plan
from agentd.query.program import Program, Query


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


def with_rounding(program: Program, answers: Answers) -> Program:
    """A copy that writes each of its answers into `answers`."""
    program = copy(program)
    program.phases = tuple(
        replace(phase, queries=tuple(_Query(q, program.name, answers) for q in phase.queries))
        for phase in program.phases
    )
    return program


class _Query(Query):
    def __init__(self, query: Query, querier: str, answers: Answers) -> None:
        vars(self).update(vars(query))
        self._rounding = lru_cache(1)(lambda plan: _Plan(plan, (querier, query.name), answers))

    def plan(self, present: tuple[str, ...], earlier: Mapping[str, Interval]) -> Plan:
        return self._rounding(super().plan(present, earlier))


class _Plan(Plan):
    def __init__(self, plan: Plan, key: tuple[str, str], answers: Answers) -> None:
        vars(self).update(vars(plan), accuracy=plan.accuracy)
        self._plan, self._key, self._answers = plan, key, answers
        self._delivered: dict[Delivery, Sequence[Exact]] = {}

    def numbers(self, read: Callable[[Reference], Exact]) -> Numbers[Exact]:
        self._delivered = {
            Delivery("total", *total.key): [
                read(Reference("total", *total.key, element))
                for element in range(total.length or 1)
            ]
            for total in self.totals
        }
        return super().numbers(read)

    def plain_result(self, numbers: Numbers[Exact], neighbors: Mapping[str, Values]) -> Value:
        for owner, name in self.opens:
            elements = elements_of(neighbors[owner][name])
            self._delivered[Delivery("open", name, owner)] = list(map(mpq, elements))
        weights = [self._on_grid(row) for row in numbers.weights]
        rounded = Numbers(numbers.own, weights, self._on_grid(numbers.coefficients))
        return super().plain_result(rounded, neighbors)

    def result(self, numbers: Numbers[Exact], neighbors_parts: Sequence[Exact]) -> Value:
        delivered = {**self._delivered, FORMULA: neighbors_parts}
        self._answers[self._key] = Answer(self._plan, numbers, delivered)
        return super().result(numbers, neighbors_parts)

    def _on_grid(self, values: Sequence[Exact]) -> list[Exact]:
        bits = self.sizes.precision
        return [mpq(to_fixed(value, bits), 1 << bits) for value in values]
