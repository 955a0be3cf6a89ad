"""Lays the rules out as tables that TOML lets a user append to the scenario, and tries them."""

import tomllib
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from agentd.advice.tightest.search import Rules, Search, distinct, loosest
from agentd.advice.tightest.trial import Read
from agentd.config.rule_field import written
from agentd.config.scenario import Scenario, build_scenario
from agentd.config.tables import ScenarioFile
from agentd.config.toml_file import read_toml, toml_key
from agentd.errors import ConfigError
from agentd.query.network import Network
from agentd.query.rules import Rule
from agentd.readers.agent_names import in_natural_order
from agentd.readers.place import Place
from agentd.readers.text import read_text


@dataclass
class Tables:
    shared: dict[str, Rule] = field(default_factory=dict)
    own: defaultdict[str, dict[str, Rule]] = field(default_factory=lambda: defaultdict(dict))
    # The values whose shared rule gives more than is needed, for want of a table for each agent.
    widened: set[str] = field(default_factory=set)
    why_open: Mapping[Read, str] = field(default_factory=dict)
    replaces_rules: bool = False


def tightest_tables(path: Path) -> Tables:
    """The scenario's own rules play no part. Raises ConfigError if no rules would make it run."""
    document = read_toml(path)
    replaces_rules = _remove_rules(document)
    scenario = _with_all_open(document, path)
    search, text = Search(scenario), read_text(path)
    while True:
        tables = _lay_out(search.rules(), scenario.network, text)
        widened = {
            (owner, value): tables.shared[value].access
            for value in tables.widened
            for owner in scenario.programs
            if value not in tables.own.get(owner, ())
        }
        if not search.loosen(widened):
            break
    _try_out(tables, document, path)
    return replace(tables, why_open=search.why_open, replaces_rules=replaces_rules)


def _remove_rules(document: dict[str, Any]) -> bool:
    agents = document.get("agents")
    each = agents.values() if isinstance(agents, dict) else ()
    tables = [document, document.get("defaults"), *each]
    removed = [table.pop("allow", None) for table in tables if isinstance(table, dict)]
    return any(rules is not None for rules in removed)


def _with_all_open(document: Mapping[str, Any], path: Path) -> Scenario:
    file = ScenarioFile.of(document, path)
    names = (name for t in (file, file.defaults, *file.agents.values()) for name in t.bounds)
    opened = file.model_copy(update={"allow": dict.fromkeys(names, Rule("open"))})
    return build_scenario(opened, path)


def _lay_out(rules: Rules, network: Network, text: str) -> Tables:
    tables = Tables()
    uneven: dict[str, dict[str, Rule | None]] = {}
    for value in sorted({value for _, value in rules}):
        holders = (name for name, member in network.members.items() if value in member.variables)
        needs = {owner: rules.get((owner, value)) for owner in holders}
        shared = _joined([rule for rule in needs.values() if rule], network)
        if all(rule == _seen_by(owner, shared, network) for owner, rule in needs.items()):
            tables.shared[value] = shared
        else:
            uneven[value] = needs
    sealed = _sealed(text, {owner for needs in uneven.values() for owner in needs})
    for value, needs in uneven.items():
        if stuck := [rule for owner, rule in needs.items() if rule and owner in sealed]:
            tables.shared[value] = shared = _joined(stuck, network)
            if any(needs[o] != _seen_by(o, shared, network) for o in needs.keys() & sealed):
                tables.widened.add(value)
        for owner, rule in needs.items():
            if owner not in sealed and (rule or stuck):
                tables.own[owner][value] = rule or Rule("none")
    return tables


def _joined(rules: Collection[Rule], network: Network) -> Rule:
    """The tightest rule that gives all that any of these does."""
    access = loosest(rule.access for rule in rules)
    readers = {name for rule in rules for name in rule.to or ()}
    lists = [rule.features for rule in rules]
    return Rule(
        access,
        to=None if len(readers) == len(network.members) else tuple(in_natural_order(readers)),
        features=None if None in lists else distinct(t for each in lists for t in each or ()),
    )


def _seen_by(owner: str, rule: Rule, network: Network) -> Rule:
    readers = filter(rule.admits, network.members[owner].neighbors)
    return replace(rule, to=tuple(in_natural_order(readers)))


def _sealed(text: str, agents: Collection[str]) -> set[str]:
    """Those whose entry is an inline table, to which no later line can add."""

    def takes_tables(names: Collection[str]) -> bool:
        headers = "".join(f'\n[agents.{toml_key(name)}."?"]' for name in names)
        try:
            tomllib.loads(text + headers)
        except tomllib.TOMLDecodeError:
            return False
        return True

    return set() if takes_tables(agents) else {n for n in agents if not takes_tables([n])}


def as_written(rules: Mapping[str, Rule]) -> Iterator[tuple[str, str | dict[str, Any]]]:
    for value, rule in rules.items():
        is_default = rule.access == "total" and rule.features == (value,)
        yield value, written(replace(rule, features=None) if is_default else rule)


def _try_out(tables: Tables, document: dict[str, Any], path: Path) -> None:
    document["allow"] = dict(as_written(tables.shared))
    for name, rules in tables.own.items():
        document.setdefault("agents", {}).setdefault(name, {})["allow"] = dict(as_written(rules))
    try:
        build_scenario(ScenarioFile.of(document, path), path)
    except ConfigError as error:
        remedy = (
            "Write each agent's entry as a table, [agents.NAME], so that it can have its own rules"
            if tables.widened
            else "Write the allow tables by hand"
        )
        raise Place(path).error(
            f"no tables were found under which this runs. {remedy}. The last try gave:\n{error}"
        ) from None
