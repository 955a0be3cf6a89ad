"""Which rules of the `allow` tables an agent has, and the bounds that it keeps to itself."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any

from agentd.config.definition import Entry
from agentd.config.file_names import NETWORK_FILE
from agentd.config.tables import AgentFile
from agentd.query.arithmetic.intervals import Interval
from agentd.query.consent.listed import listed_feature
from agentd.query.consent.same_feature import values_in
from agentd.query.errors import ExpressionError
from agentd.query.network import Network, Variable
from agentd.query.rules import Rule
from agentd.query.unicode_names import spelled_as_in
from agentd.readers.place import nearest, quoted


def rules_of(
    entry: Entry[Any], variables: Mapping[str, Variable], agents: Collection[str]
) -> dict[str, Rule]:
    """Those that give something. A rule for the whole network may name what this agent lacks."""
    rules: dict[str, Rule] = {
        name: replace(
            rule, to=_spelled(rule.to, agents), distinguished=_spelled(rule.distinguished, agents)
        )
        for name, rule in entry.table.allow.items()
        if name in variables and rule.access != "none"
    }
    for name, rule in rules.items():
        place = entry.origin("allow", name)
        for key, names in (("to", rule.to), ("distinguished", rule.distinguished)):
            if strangers := [agent for agent in names or () if agent not in agents]:
                remedy = nearest(strangers[0], agents) or "Remove it from the list"
                raise place.at(key).error(f"there is no agent {strangers[0]}. {remedy}")
        for text in rule.features or ():
            try:
                if variables.keys() >= set(values_in(text)):
                    listed_feature(text, variables)
            except ExpressionError as error:
                raise entry.error(place.at("features"), error.pointing_into(text)) from None
    return rules


def _spelled(names: tuple[str, ...] | None, agents: Collection[str]) -> tuple[str, ...] | None:
    return names and tuple(sorted({spelled_as_in(agents, name) for name in names}))


def idle_rules(entries: Collection[Entry[Any]], network: Network) -> Iterator[str]:
    """Rules and features that can give nothing, which is most often a typing error."""
    everyones = {name for member in network.members.values() for name in member.variables}
    for entry in entries:
        own, given = network.members[entry.name].variables, network.members[entry.name].rules
        for name, rule in entry.table.allow.items():
            place = entry.origin("allow", name)
            known = everyones if entry.inherits("allow", name) else own
            # A misspelt "none" leaves in force the rule that it was to override.
            if name not in known and (rule.access != "none" or nearest(name, given)):
                remedy = nearest(name, known) or f"Add bounds.{name}, or remove the rule"
                yield place.says(
                    f"no state or input with bounds has this name, so this has no effect. {remedy}"
                )
            for text in rule.features or ():
                if unknown := [value for value in values_in(text) if value not in known]:
                    yield place.at("features").says(
                        f"{quoted(text)} reads {unknown[0]}, which is no state or input with "
                        "bounds, so it is never given. Write a feature over this agent's own values"
                    )
                elif name not in values_in(text):
                    yield place.at("features").says(
                        f"{quoted(text)} does not read {name}, so it has no effect here. "
                        "List it under the values that it reads"
                    )


def private_bounds(entry: Entry[AgentFile], network: Network) -> dict[str, Interval]:
    """The bounds in agent.toml. They are for values that no neighbour may read."""
    if entry.table.bounds and not network.has_allow:
        raise entry.origin("bounds").error(
            f"only a network with an allow table can keep this private. It is public here: move "
            f"it to {NETWORK_FILE}, at every site"
        )
    for name in network.readable(entry.name):
        for key in ("bounds", "lengths"):
            if name in getattr(entry.table, key):
                raise entry.origin(key, name).error(
                    f"neighbours may read {name}, so its {key} are those in {NETWORK_FILE}. "
                    "Remove this key"
                )
    return {name: Interval.between(*ends) for name, ends in entry.table.bounds.items()}
