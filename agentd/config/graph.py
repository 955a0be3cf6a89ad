"""Who is linked to whom."""

from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import TypeAlias

from agentd.config.limits import MAX_AGENTS, MAX_EDGES
from agentd.config.tables import GraphParamsTable, NetworkTable, Table
from agentd.query.unicode_names import composed, spellings
from agentd.readers.agent_names import in_natural_order
from agentd.readers.place import Place, listed, nearest
from agentd.readers.text import folded

# Each agent's neighbours. Agents and neighbours are in natural order.
Graph: TypeAlias = Mapping[str, tuple[str, ...]]
# For each param and agent, a value for each neighbour.
LinkParams: TypeAlias = Mapping[str, Mapping[str, Mapping[str, float]]]


def load_graph(
    table: NetworkTable, file: Place, declared: Collection[str], warnings: list[str]
) -> tuple[Graph, LinkParams]:
    """`declared` are the agents that have a table in `file`."""
    place = file.at("network", "edges" if table.graph is None else "graph")
    refuse_twins(declared, file.at("agents"))
    if idle := table.graph_parallel.keys() - table.graph_params.keys():
        raise file.at("network", "graph_parallel", min(idle)).error(
            "graph_params has no such name. Add it there, or remove this key"
        )
    params: LinkParams = {}
    if table.graph is None:
        if table.edges is None:
            raise place.error('there is no graph. Add edges = [[1, 2], …] or graph = "links.csv"')
        if table.graph_params:
            raise file.at("network", "graph_params").error(
                'these come from a graph file. Put graph = "links.csv" in place of edges'
            )
        names = spellings(declared, (end for edge in table.edges for end in edge))
        graph = _link([(names[a], names[b]) for a, b in table.edges], place)
    elif table.edges is None:
        graph, params = _read(place.named_file(table.graph), table, file, declared, warnings)
    else:
        raise place.error("edges and graph both give the graph. Keep one of them")
    for name in declared:
        if name not in graph:
            remedy = nearest(name, graph) or "Add its edges, or remove its table"
            raise file.at("agents", name).error(f"no edge has this agent. {remedy}")
    if apart := _cut_off(graph):
        warnings.append(
            place.says(
                f"the graph is not connected: no path leads from agent {next(iter(graph))} to "
                f"{listed(apart)}. Each part will compute on its own"
            )
        )
    return graph, params


def params_layer(params: LinkParams, agent: str, file: Place) -> tuple[Table, Place]:
    """What one agent inherits from the graph file: the values of its own links alone."""
    own = {name: tables[agent] for name, tables in params.items()}
    return GraphParamsTable.model_construct(params=own), file.at("network")


def refuse_twins(agents: Iterable[str], table: Place) -> None:
    """TOML takes two spellings of one name for two keys."""
    spelled: dict[str, str] = {}
    for name in agents:
        if spelled.setdefault(composed(name), name) != name:
            raise table.at(name).error(
                "this name stands twice, and differs only in how its letters are stored. Keep one"
            )


def edges_of(graph: Mapping[str, Iterable[str]]) -> list[tuple[str, str]]:
    """Each edge once, in the graph's order."""
    rank = {name: index for index, name in enumerate(graph)}
    return [(a, b) for a, others in graph.items() for b in others if rank[a] < rank[b]]


def _read(
    path: Path, table: NetworkTable, file: Place, declared: Collection[str], warnings: list[str]
) -> tuple[Graph, LinkParams]:
    from agentd.readers.graphs.files import read_graph
    from agentd.readers.graphs.values import link_values, warn_of_values

    listing = read_graph(path, table.graph_encoding, table.graph_header, declared, warnings)
    graph = _link([link[:2] for link in listing.links], file.at("network", "graph"))
    if not table.graph_params:
        warn_of_values(listing, warnings)
    return graph, {
        name: link_values(
            listing,
            column,
            table.graph_parallel.get(name),
            asker=file.at("network", "graph_params", name),
            rule=f"network.graph_parallel.{name}",
        )
        for name, column in table.graph_params.items()
    }


def _link(edges: Collection[tuple[str, str]], place: Place) -> Graph:
    if not edges:
        raise place.error("the graph has no edges. Add a pair of names for each link")
    linked: dict[str, set[str]] = {}
    for a, b in edges:
        if a == b:
            raise place.error(f"agent {a} is linked to itself. Remove that edge")
        linked.setdefault(a, set()).add(b)
        linked.setdefault(b, set()).add(a)
    if len(linked) > MAX_AGENTS or sum(map(len, linked.values())) > 2 * MAX_EDGES:
        raise place.error(
            f"a network has at most {MAX_AGENTS:,} agents and {MAX_EDGES:,} edges. Split it"
        )
    spelled: dict[str, str] = {}
    for name in linked:
        if (other := spelled.setdefault(folded(name), name)) != name:
            raise place.error(
                f"the names {other} and {name} differ only in letter case or in how letters are "
                "stored, so their folders could be one. Spell them alike, or rename one"
            )
    rank = {name: index for index, name in enumerate(in_natural_order(linked))}
    return {name: tuple(sorted(linked[name], key=rank.__getitem__)) for name in rank}


def _cut_off(graph: Graph) -> list[str]:
    frontier = reached = {next(iter(graph))}
    while frontier := {other for name in frontier for other in graph[name]} - reached:
        reached = reached | frontier
    return [name for name in graph if name not in reached]
