"""Reads GML, through NetworkX."""

import re
from collections.abc import Collection, Mapping
from typing import Any

from agentd.readers.agent_names import agent_name
from agentd.readers.graphs.listing import Attributes, Link, Listing
from agentd.readers.limits import MAX_GML_WORDS
from agentd.readers.place import Place, quoted
from agentd.readers.text import UNDECODED

GRAPH = re.compile(r'^[ \t]*(?:\w++ ++(?:"[^"\n]*+"|[\d.]++) ++)*+graph\s*\[', re.MULTILINE)
# NetworkX would read 1e-05 as 1 and then a key "e", and refuse igraph's NaN and Inf.
# Strings are matched to pass over them.
_ODD_NUMBER = re.compile(r'"[^"\n]*"|(?<![\w.])(?:([0-9]++)([eE][-+]?[0-9]+)|(NaN|Inf)\b)')


def read(place: Place, text: str, declared: Collection[str], warnings: list[str]) -> Listing:
    if len(text.replace("[", " ").replace("]", " ").split()) > MAX_GML_WORDS:
        raise place.error(
            f"a GML file has at most {MAX_GML_WORDS:,} words. Leave out the attributes that are "
            "not needed, or save it as an edge list"
        )
    import networkx

    # Few writers declare their parallel edges, and NetworkX refuses those that are not declared.
    text = GRAPH.sub(r"\g<0> multigraph 1 ", text, count=1)
    text = _ODD_NUMBER.sub(_respelled, text)
    try:
        graph = networkx.parse_gml(text, label=None)
    except networkx.NetworkXError as error:
        problem = quoted(str(error).partition("\n")[0])
        raise place.error(f"this is not valid GML: {problem}. Export it again") from None
    except (ValueError, TypeError, AttributeError, LookupError, RecursionError):
        raise place.error("this is not one plain GML graph. Export it again") from None
    names = _names(place, dict(graph.nodes(data=True)), declared, warnings)
    attributes = Attributes()
    links = [
        Link(names[a], names[b], attributes.cells({key: str(v) for key, v in values.items()}))
        for a, b, values in graph.edges(data=True)
    ]
    return Listing(place, links, attributes.titles, list(names.values()), graph.is_directed())


def _respelled(match: re.Match[str]) -> str:
    whole, exponent, word = match.groups("")
    return f"{whole}.0{exponent}" if whole else word.upper() or match[0]


def _names(
    place: Place,
    nodes: Mapping[Any, Mapping[str, Any]],
    declared: Collection[str],
    warnings: list[str],
) -> dict[Any, str]:
    """An id is most often just a node's place in the file, so labels come first."""
    ids = {node: str(node) for node in nodes}
    # NetworkX and yEd write a label, and igraph a name.
    key = "label" if any(values.get("label", "") != "" for values in nodes.values()) else "name"
    labels = {node: str(values.get(key, "")).strip() for node, values in nodes.items()}
    known = set(declared)
    if not any(labels.values()) or (known & {*ids.values()} and not known & {*labels.values()}):
        return ids
    if problem := _unfit(labels.values()):
        warnings.append(place.says(f"agents are named by their nodes' id, not {key}: {problem}"))
        return ids
    return labels


def _unfit(labels: Collection[str]) -> str | None:
    seen = set()
    for label in labels:
        if not label or label in seen:
            return f"{quoted(label)} stands twice" if label else "a node has none"
        seen.add(label)
        try:
            agent_name(UNDECODED.sub("x", label))  # a code page has a remedy of its own
        except ValueError as error:
            return str(error)
    return None
