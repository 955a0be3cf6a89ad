"""How a rule of the `allow` table is written."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import asdict
from typing import Annotated, Any

from pydantic import PlainValidator

from agentd.config.fields import EntryError
from agentd.config.limits import MAX_AGENTS, MAX_FEATURES
from agentd.query.consent.same_feature import values_in
from agentd.query.errors import ExpressionError
from agentd.query.language.parser import parse
from agentd.query.language.syntax import Comparison, Expression, Loop, Operation, names_in
from agentd.query.rules import STRICTEST_FIRST, Rule
from agentd.readers.agent_names import agent_name
from agentd.readers.place import nearest

_CHOICES = '"none", "total", "formula" or "open"'
_KEYS_OF: Mapping[str, Collection[str]] = {
    "none": (),
    "total": ("to", "features", "min_neighbors"),
    "formula": ("to", "features", "min_neighbors", "distinguished"),
    "open": ("to",),
}


def written(rule: Rule) -> str | dict[str, Any]:
    """The rule as a file has it. The fingerprint is made from this."""
    keys = {
        key: list(value) if isinstance(value, tuple) else value
        for key, value in asdict(rule).items()
        if key != "access" and value is not None
    }
    return {"as": rule.access, **keys} if keys else rule.access


def _rule(value: object) -> Rule:
    entries = dict(value) if isinstance(value, dict) else {"as": value}
    access = entries.pop("as", None)
    if access not in STRICTEST_FIRST:
        hint = nearest(access, STRICTEST_FIRST) if isinstance(access, str) else None
        raise ValueError(
            f'a rule is {_CHOICES}, or a table such as {{ as = "total", to = ["hub"] }}. '
            + (hint or "Write one of these")
        )
    checked: dict[str, Any] = {}
    for key, entry in entries.items():
        if key not in _CHECKS:
            remedy = nearest(key, _CHECKS) or f"The keys are as, {', '.join(_CHECKS)}"
            raise EntryError(key, f"unknown key here. {remedy}")
        if key not in _KEYS_OF[access]:
            raise EntryError(key, f'this would have no effect under "{access}". Remove it')
        try:
            checked[key] = _CHECKS[key](entry)
        except ValueError as error:
            raise EntryError(key, str(error)) from None
    return Rule(access, **checked)


def _agents(value: object) -> tuple[str, ...]:
    return tuple(sorted(set(map(agent_name, value if isinstance(value, list) else [value]))))


def _features(value: object) -> tuple[str, ...]:
    texts: list[Any] = value if isinstance(value, list) else [value]
    if not 1 <= len(texts) <= MAX_FEATURES or not all(isinstance(text, str) for text in texts):
        raise ValueError(
            f'list 1 to {MAX_FEATURES} expressions in quotes, such as ["kw", "max(kw, 0)"]'
        )
    for text in texts:
        try:
            expression = parse(text)
        except ExpressionError as error:
            raise ValueError(error.pointing_into(text)) from None
        if _looks_abroad(expression):
            raise ValueError(
                "a feature cannot read neighbours. Write it over this agent's own names"
            )
        if not values_in(text):
            raise ValueError("a feature reads no value. Write it over this agent's own names")
    return tuple(dict.fromkeys(texts))


def _looks_abroad(expression: Expression) -> bool:
    if isinstance(expression, Operation | Comparison):
        # Only len(neighbors) has no operand.
        return not expression.operands or any(map(_looks_abroad, expression.operands))
    return isinstance(expression, Loop) or any(name.agent for name in names_in(expression))


def _floor(value: object) -> object:
    if value != "all" and (type(value) is not int or not 1 <= value <= MAX_AGENTS):
        raise ValueError(f'give a whole number from 1 to {MAX_AGENTS}, or "all"')
    return value


_CHECKS: dict[str, Callable[[object], object]] = {
    "to": _agents,
    "features": _features,
    "min_neighbors": _floor,
    "distinguished": _agents,
}

RuleField = Annotated[Rule, PlainValidator(_rule)]
