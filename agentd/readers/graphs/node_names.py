"""Turns the names of a file's nodes into those of agents."""

import re
from collections.abc import Collection
from dataclasses import replace
from decimal import Decimal

from agentd.query.unicode_names import spellings
from agentd.readers.agent_names import agent_name
from agentd.readers.graphs.listing import Listing
from agentd.readers.limits import MAX_GRAPH_NODES
from agentd.readers.place import Place, quoted
from agentd.readers.text import UNDECODED

# As pandas, NumPy and spreadsheets save a whole number that they hold as a double.
_DECIMAL = re.compile(r"(0|[1-9][0-9]{0,17})[.,][0-9]{1,30}([eE]\+?[0-9]{1,2})?")
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}[.,]000")


def with_agent_names(listing: Listing, declared: Collection[str]) -> Listing:
    lines = dict.fromkeys(listing.nodes, 0)
    for link in reversed(listing.links):
        lines[link.first] = lines[link.second] = link.line
    if len(lines) > MAX_GRAPH_NODES:
        raise listing.file.error(
            f"a graph file names at most {MAX_GRAPH_NODES:,} nodes, and a network has fewer agents "
            "still. Split it"
        )
    whole = _whole_numbers(listing.file, lines, declared)
    names = spellings(declared, lines) | whole
    for text, line in sorted(lines.items(), key=lambda entry: entry[1]):
        try:
            _check(names[text])
        except ValueError as error:
            raise (listing.file.line(line) if line else listing.file).error(str(error)) from None
    return replace(
        listing,
        links=[
            link._replace(first=names[link.first], second=names[link.second])
            for link in listing.links
        ],
        nodes=[names[node] for node in listing.nodes],
    )


def _check(text: str) -> None:
    if UNDECODED.search(text):
        raise ValueError(
            "a name is in a Windows or other code page, and nothing says which. Save the file as "
            'UTF-8, or set network.graph_encoding, such as "cp1252"'
        )
    agent_name(text)


def _whole_numbers(
    file: Place, names: Collection[str], declared: Collection[str]
) -> dict[str, str]:
    """101 for 101.0, unless the point belongs to the names, as it does beside 101.1."""
    values = {name: Decimal(name.replace(",", ".")) for name in names if _DECIMAL.fullmatch(name)}
    if any(name in declared or value != int(value) for name, value in values.items()):
        return {}
    grouped = next(filter(_THOUSANDS.fullmatch, values), None)
    if grouped and any(name.isdigit() for name in names):
        raise file.error(
            f"the name {quoted(grouped)} may have decimals or thousands. Write its digits alone"
        )
    return {name: str(int(value)) for name, value in values.items()}
