"""Tells a graph file's form by its content, and reads the links that are in service."""

import re
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from agentd.readers.graphs import gml, graphml, matpower, matrix_market
from agentd.readers.graphs.adjacency import read_adjacency
from agentd.readers.graphs.edge_list import read_edge_list
from agentd.readers.graphs.in_service import in_service
from agentd.readers.graphs.listing import Listing
from agentd.readers.graphs.node_names import with_agent_names
from agentd.readers.graphs.rows import split_rows
from agentd.readers.place import Place, quoted
from agentd.readers.text import read_text

_TWO_KINDS_OF_NODE = re.compile(r"% *bip\b")  # as KONECT marks it


def read_graph(
    path: Path,
    encoding: str | None,
    has_header: bool | None,
    declared: Collection[str],
    warnings: list[str],
) -> Listing:
    """`declared` are agents known to exist. They settle doubts, and their spelling is kept."""
    place = Place(path)
    listing = _listing(place, read_text(path, encoding), has_header, declared, warnings)
    listing = with_agent_names(listing, declared)
    linked = {end for link in listing.links for end in link[:2]}
    if lonely := set(listing.nodes) - linked:
        raise place.error(f"node {quoted(min(lonely))} has no edge. Link it, or remove it")
    if listing.nodes and (strangers := linked.difference(listing.nodes)):
        raise place.error(f"an edge names {min(strangers)}, which is not a node. Correct it")
    links = in_service(listing, declared, warnings)
    pairs = {link[:2] for link in links}
    if listing.directed and pairs != {(b, a) for a, b in pairs}:
        warnings.append(place.says("the graph is directed, but every link works both ways"))
    return replace(listing, links=links)


def _listing(
    place: Place, text: str, has_header: bool | None, declared: Collection[str], warnings: list[str]
) -> Listing:
    if text.lstrip().startswith("<"):
        return graphml.read(place, text)
    if matrix_market.BANNER.match(text.lstrip()):
        return matrix_market.read(place, text)
    if matpower.BRANCHES.search(text):
        return matpower.read(place, text, warnings)
    if gml.GRAPH.search(text):
        return gml.read(place, text, declared, warnings)
    if _TWO_KINDS_OF_NODE.match(text):
        raise place.line(1).error(
            "the graph is bipartite, so one number names two nodes. Give the nodes of the second "
            "column names of their own, and remove this line"
        )
    sheet = split_rows(place, text)
    return read_adjacency(sheet, has_header, declared, warnings) or read_edge_list(
        sheet, has_header, declared, warnings
    )
