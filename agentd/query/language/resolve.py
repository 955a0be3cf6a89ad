"""Turns a typed expression into a node, with its names looked up and its shapes checked."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from math import isfinite
from typing import TypeAlias

from agentd.query.arithmetic.exact import PI
from agentd.query.errors import ExpressionError, leave_out
from agentd.query.language import nodes
from agentd.query.language.nodes import Dimensions, Node, Reference
from agentd.query.language.operations import build, compared
from agentd.query.language.syntax import (
    AgentName,
    Comparison,
    Expression,
    Loop,
    Name,
    Number,
    Operation,
)
from agentd.query.limits import Budget
from agentd.query.network import Matrix, Value, Variable, dimensions_of
from agentd.query.unicode_names import spelled_as_in

Param: TypeAlias = Value | Matrix | Mapping[str, Value | Matrix]


@dataclass(frozen=True)
class Scope:
    """The names that one expression may use."""

    own: Mapping[str, Variable]
    params: Mapping[str, Param] = field(default_factory=dict)
    neighbors: Mapping[str, Mapping[str, Variable]] = field(default_factory=dict)
    agents: Collection[str] = ()
    is_query: bool = True
    # Queries of this phase or a later one, whose results cannot be used yet.
    unanswered: Collection[str] = ()
    has_allow: bool = False


def resolve(expression: Expression, scope: Scope, present: Sequence[str], budget: Budget) -> Node:
    """Loops range over `present`. A neighbour that is named stays, present or not."""
    budget.foresee(_least_visits(expression, len(present)))
    return _Resolver(scope, present, budget).visit(expression, {})


def _least_visits(expression: Expression, neighbors: int) -> int:
    match expression:
        case Operation() | Comparison():
            return 1 + sum(_least_visits(operand, neighbors) for operand in expression.operands)
        case Loop(conditions=()):
            return 1 + neighbors * _least_visits(expression.body, neighbors)
    return 1


@dataclass(frozen=True)
class _Resolver:
    scope: Scope
    present: Sequence[str]
    budget: Budget

    def visit(self, expression: Expression, bound: Mapping[str, str]) -> Node:
        self.budget.spend(1)
        match expression:
            case Number():
                return _number(expression)
            case Name(agent=AgentName() as agent):
                return self._bracketed(expression, self._agent(agent, bound))
            case Name():
                return self._bare(expression, bound)
            case Loop():
                return self._loop(expression, bound)
            case Operation(op="len", operands=()):
                return nodes.number(str(len(self.present)), len(self.present), expression.position)
            case Operation():
                operands = [self.visit(operand, bound) for operand in expression.operands]
                return build(expression.op, operands, expression.position, self.budget)
            case Comparison():
                operands = [self.visit(operand, bound) for operand in expression.operands]
                return compared(expression.signs, operands, expression.position, self.budget)

    def _loop(self, loop: Loop, bound: Mapping[str, str]) -> Node:
        if loop.variable in bound:
            raise ExpressionError(
                f"{loop.variable} is already in use. Give the inner loop another variable",
                loop.position,
            )
        parts = list(self._parts(loop, self.present, bound))
        if not parts and loop.op in ("min", "max"):
            raise ExpressionError(f"{loop.op} has no neighbour to range over", loop.position)
        result = parts[0] if len(parts) == 1 else build(loop.op, parts, loop.position, self.budget)
        if result.shape or len(self.present) == len(self.scope.neighbors):
            return result
        # A sum of lists is still a list when all who hold one are absent.
        everyone = replace(self, present=tuple(self.scope.neighbors))
        absent = [name for name in everyone.present if name not in self.present]
        for part in everyone._parts(loop, absent, bound):
            if part.shape:
                return nodes.spread(result, part.shape)
        return result

    def _parts(
        self, loop: Loop, neighbors: Sequence[str], bound: Mapping[str, str]
    ) -> Iterator[Node]:
        for neighbor in neighbors:
            self.budget.spend(len(loop.conditions))
            inner = {**bound, loop.variable: neighbor}
            if all(
                (self._agent(test.left, inner) == self._agent(test.right, inner)) == test.equal
                for test in loop.conditions
            ):
                yield self.visit(loop.body, inner)

    def _agent(self, agent: AgentName, bound: Mapping[str, str]) -> str:
        if agent.is_variable and agent.text not in bound:
            raise ExpressionError(
                f"{agent.text} is not the variable of a sum or prod around it. "
                f'For an agent of that name, write "{agent.text}" in quotes',
                agent.position,
            )
        name = bound[agent.text] if agent.is_variable else agent.text
        name = spelled_as_in(self.scope.agents, name)
        if name not in self.scope.agents:
            raise ExpressionError(
                f"there is no agent {name!r}. Brackets name a neighbour, never an element of a "
                f"list, which is at(v, 0); the neighbours are {', '.join(self.scope.neighbors)}",
                agent.position,
            )
        return name

    def _bare(self, name: Name, bound: Mapping[str, str]) -> Node:
        text, scope = name.text, self.scope
        if text in scope.own:
            variable = scope.own[text]
            if scope.is_query and variable.bounds is None:
                raise _unbounded(name)
            return _leaf("own", name, None, _dimensions(variable))
        param = scope.params.get(text)
        if param is not None and not isinstance(param, Mapping):
            return _leaf("param", name, None, dimensions_of(param))
        if param is not None:
            problem = f"{text} is a table. Write {text}[j] in a sum, or name a neighbour"
        elif text in bound:
            problem = f"{text} stands for a neighbour, not a number. Use it in brackets: x[{text}]"
        elif text in scope.unanswered:
            problem = f"query {text} has no result yet. Use it in an update or in a later phase"
        else:
            remedy = _nearest(text, [*scope.own, *scope.params]) or "Add it to state or params"
            problem = f"{text} is not a state, input or param of this agent. {remedy}"
        raise ExpressionError(problem, name.position)

    def _bracketed(self, name: Name, agent: str) -> Node:
        text, scope = name.text, self.scope
        table = scope.params.get(text)
        if agent not in scope.neighbors:
            problem = (
                f"agent {agent} is not a neighbour of this agent. Add the edge, or, for the "
                f"agent's own value, write {text} without brackets"
            )
        elif isinstance(table, Mapping) and agent in table:
            return _leaf("param", name, agent, dimensions_of(table[agent]))
        elif isinstance(table, Mapping):
            problem = f"params.{text} has no entry for neighbour {agent}. Add one"
        elif not scope.is_query:
            problem = (
                f"an update cannot read a neighbour's {text}. Put that part in a query, "
                "and use the query's name here"
            )
        elif variable := scope.neighbors[agent].get(text):
            if variable.bounds is None:
                raise _unbounded(name)
            return _leaf("remote", name, agent, _dimensions(variable))
        elif scope.has_allow and not _nearest(text, scope.neighbors[agent]):
            problem = (
                f"neighbour {agent} allows no state or input {text} with bounds. It would need "
                f'bounds.{text}, and allow.{text} = "total" for a plain sum, "formula" for weights '
                f'and products, or "open". {leave_out(agent)}'
            )
        else:
            remedy = _nearest(text, scope.neighbors[agent]) or (
                f"Give it state.{text} and set bounds.{text}; a param cannot be read by neighbours"
            )
            problem = f"neighbour {agent} has no state or input {text} with bounds. {remedy}"
        raise ExpressionError(problem + self._or_element(name), name.position)

    def _or_element(self, name: Name) -> str:
        """A further remedy, where the brackets may have been meant for an element."""
        own, param = self.scope.own.get(name.text), self.scope.params.get(name.text)
        is_list = isinstance(param, tuple) or (own is not None and own.length is not None)
        if not (is_list and name.agent and name.agent.text.isdigit()):
            return ""
        return f". For an element, write at({name.text}, {name.agent.text})"


def _number(number: Number) -> Node:
    text = number.text
    if text == "pi":
        return nodes.number(text, PI, number.position)
    if not isfinite(float(text)):
        raise ExpressionError("this number is too large. Keep it under 1e308", number.position)
    digits = text.replace("_", "")
    value = int(digits.lstrip("0") or "0") if digits.isdigit() else float(text)
    return nodes.number(text, value, number.position)


def _dimensions(variable: Variable) -> Dimensions:
    return () if variable.length is None else (variable.length,)


def _leaf(kind: str, name: Name, agent: str | None, shape: Dimensions) -> Node:
    if name.element is None:
        return nodes.reference(Reference(kind, name.text, agent, None, shape))
    if not shape or name.element >= shape[0]:
        raise ExpressionError(f"{name.text} has no such element", name.position)
    return nodes.reference(Reference(kind, name.text, agent, name.element))


def _unbounded(name: Name) -> ExpressionError:
    return ExpressionError(
        f"a query uses {name.text}, which has no bounds. "
        f"Add {name.text} = [low, high] under [bounds]",
        name.position,
    )


def _nearest(text: str, known: Collection[str]) -> str | None:
    near = get_close_matches(text, known, 1)
    return f"Did you mean {near[0]}?" if near else None
