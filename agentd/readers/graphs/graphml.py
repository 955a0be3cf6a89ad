"""Reads GraphML.

NetworkX's reader would drop nested graphs, merge parallel edges that share an id and invent nodes
for misspelt ends, all without a word.
"""

import re
from xml.etree import ElementTree

from agentd.readers.graphs.listing import Attributes, Link, Listing
from agentd.readers.place import Place
from agentd.readers.text import UNDECODED


def read(place: Place, text: str) -> Listing:
    root = _parse(place, text)
    graphs = root.findall(".//{*}graph")
    if not root.tag.endswith("graphml") or len(graphs) != 1 or root.findall(".//{*}hyperedge"):
        raise place.error(
            "this is not one plain GraphML graph. Export it without groups or hyperedges"
        )
    [graph] = graphs
    keys = [key for key in root.findall("{*}key") if key.get("for", "all") in ("edge", "all")]
    titles = {key.get("id", ""): key.get("attr.name") or key.get("id", "") for key in keys}
    defaults = {
        titles[key.get("id", "")]: value.strip()
        for key in keys
        if (value := key.findtext("{*}default"))
    }
    edges = graph.findall("{*}edge")
    if len(defaults) * len(edges) > len(text) * 10:
        raise place.error("the edges have too many attributes with defaults. Remove some")
    attributes, links = Attributes(), []
    for edge in edges:
        values = {
            titles.get(data.get("key", ""), data.get("key", "")): (data.text or "").strip()
            for data in edge.findall("{*}data")
        }
        cells = attributes.cells(defaults | values)
        links.append(Link(_name(edge, "source"), _name(edge, "target"), cells))
    nodes = [_name(node, "id") for node in graph.findall("{*}node")]
    return Listing(place, links, attributes.titles, nodes, graph.get("edgedefault") == "directed")


def _parse(place: Place, text: str) -> ElementTree.Element:
    declaration = re.match(r"""\s*<\?xml[^>]*encoding=["']([\w-]+)""", text)
    try:
        if declaration and UNDECODED.search(text):
            text = text.encode("utf-8", "surrogateescape").decode(declaration[1], "surrogateescape")
        if "<!ENTITY" in text:
            raise place.error("the file defines XML entities. Export it as plain GraphML")
        # Stray bytes matter only in names, where they are put back to be refused.
        return ElementTree.fromstring(UNDECODED.sub("\ufffd", text.strip()))
    except (ElementTree.ParseError, LookupError, UnicodeError) as error:
        raise place.error(f"this is not valid XML ({error}). Export it again as GraphML") from None


def _name(element: ElementTree.Element, key: str) -> str:
    return element.get(key, "").strip().replace("\ufffd", "\udcff")
