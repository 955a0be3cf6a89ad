"""What `allow` prints: TOML, and nothing else."""

import json
import textwrap
from collections.abc import Collection, Iterator, Mapping

from agentd.advice.tightest.tables import Tables, as_written
from agentd.config.toml_file import toml_key
from agentd.query.rules import Rule
from agentd.readers.agent_names import in_natural_order

REPLACES = "The scenario has rules already. Remove them before you append these."


def tables_as_toml(tables: Tables) -> str:
    """It starts with a line break, since the scenario may not end with one."""
    lines = ["", *_comment("The tightest rules under which this scenario runs.")]
    if tables.replaces_rules:
        lines += _comment(f"{REPLACES} Carry over any min_neighbors and distinguished.")
    everyone = {owner for owner, _ in tables.why_open}
    if tables.shared or not tables.own:
        lines += ["[allow]", *_entries(tables.shared, tables, everyone, tables.widened)]
    for name in in_natural_order(tables.own):
        lines += ["", f"[agents.{toml_key(name)}.allow]"]
        lines += _entries(tables.own[name], tables, [name], ())
    return "\n".join([*lines, ""])


def _entries(
    rules: Mapping[str, Rule], tables: Tables, owners: Collection[str], widened: Collection[str]
) -> Iterator[str]:
    for value, rule in as_written(rules):
        if rules[value].access == "open":
            reasons = {tables.why_open.get((owner, value)) for owner in owners}
            why = "; ".join(sorted(filter(None, reasons)))
            yield from _comment(f"Open, or else {why}.")
        if value in widened:
            yield from _comment(
                "This gives more than is needed, since TOML cannot add to an agent's inline table. "
                "Write each agent as [agents.NAME], and run agentd allow again."
            )
        yield f"{toml_key(value)} = {_inline(rule)}"


def _inline(entry: object) -> str:
    if isinstance(entry, dict):
        return f"{{ {', '.join(f'{key} = {_inline(each)}' for key, each in entry.items())} }}"
    return json.dumps(entry, ensure_ascii=False)


def _comment(text: str) -> list[str]:
    return textwrap.wrap(text, 100, initial_indent="# ", subsequent_indent="# ")
