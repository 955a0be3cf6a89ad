"""Makes the simulator round coefficients as the protocol does, and notes what each querier holds.

A querier knows its rounded coefficients, and they can make dependent equations independent.
"""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple, TypeAlias

from gmpy2 import mpq

from agentd.crypto.field import to_fixed
from agentd.query.exact import Exact
from agentd.query.intervals import Interval
from agentd.query.network import Value, Values
from agentd.query.plan import Numbers, Plan
from agentd.query.program import Program, Query


class Answer(NamedTuple):
    roster: tuple[str, ...]
    numbers: Numbers[Exact]
    parts: Sequence[Exact]  # the neighbours' part of each element, before it becomes a double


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
        self._key, self._answers = key, answers

    def plain_result(self, numbers: Numbers[Exact], neighbors: Mapping[str, Values]) -> Value:
        weights = [self._on_grid(row) for row in numbers.weights]
        rounded = Numbers(numbers.own, weights, self._on_grid(numbers.coefficients))
        return super().plain_result(rounded, neighbors)

    def result(self, numbers: Numbers[Exact], neighbors_parts: Sequence[Exact]) -> Value:
        self._answers[self._key] = Answer(self.roster, numbers, neighbors_parts)
        return super().result(numbers, neighbors_parts)

    def _on_grid(self, values: Sequence[Exact]) -> list[Exact]:
        bits = self.sizes.precision
        return [mpq(to_fixed(value, bits), 1 << bits) for value in values]
