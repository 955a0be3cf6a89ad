"""The public side of a network, as a scenario and a network.toml both give it."""

from collections.abc import Collection, Mapping
from typing import Any

from agentd.config.address import Address
from agentd.config.allow import rules_of
from agentd.config.clock import build_grid
from agentd.config.definition import Entry
from agentd.config.graph import Graph
from agentd.config.tables import NetworkTable, PublicTable
from agentd.query.arithmetic.intervals import Interval
from agentd.query.network import Member, Network, Value, Variable, length_of
from agentd.query.unicode_names import spelled_as_in
from agentd.readers.place import Place, listed

_SAFE_KEY_BITS = 2048


def build_network(
    table: NetworkTable,
    file: Place,
    members: Mapping[str, Member],
    warnings: list[str],
    *,
    has_allow: bool,
) -> Network:
    if table.engine == "paillier" and table.key_bits < _SAFE_KEY_BITS:
        warnings.append(
            file.at("network", "key_bits").says(
                f"keys of {table.key_bits} bits are too weak for real data. "
                f"Use {_SAFE_KEY_BITS} or more outside tests"
            )
        )
    if table.min_neighbors == 1:
        warnings.append(
            file.at("network", "min_neighbors").says(
                "with a floor of 1, a query may read a single neighbour, and its result then "
                "REVEALS that neighbour's value. Use 2 or more for private data"
            )
        )
    grid = build_grid(table, file)
    return Network(
        members, table.precision, table.key_bits, table.min_neighbors, grid, has_allow, table.engine
    )


def build_member(
    entry: Entry[Any], graph: Graph, floor: int, lengths: Mapping[str, int | None]
) -> Member:
    """`lengths` has the states and inputs that the agent has, or may have."""
    table: PublicTable = entry.table
    variables = {
        name: Variable(Interval.between(*bounds), lengths[name])
        for name, bounds in table.bounds.items()
        if name in lengths
    }
    floor, pinned = own_floor(entry, floor), _pinned(entry, graph)
    return Member(graph[entry.name], variables, floor, pinned, rules_of(entry, variables, graph))


def own_floor(entry: Entry[Any], floor: int) -> int:
    own: int = entry.table.min_neighbors or floor
    if own < floor:
        raise entry.origin("min_neighbors").error(
            f"an agent may only raise the floor, which is {floor}. Raise or remove this key"
        )
    return own


def check_length(entry: Entry[Any], name: str, value: Value, declared: int | None) -> None:
    """A state must have the length that neighbours expect."""
    if (length := length_of(value)) != declared:
        actual, expected = (f"a list of {n}" if n else "a number" for n in (length, declared))
        remedy = f"set lengths.{name} = {length}" if length else f"remove lengths.{name}"
        raise entry.error(
            entry.origin("state", name),
            f"this is {actual}, but the network expects {expected}. Change it, or {remedy} "
            "beside the bounds",
        )


def distinct_addresses(entries: Collection[Entry[Any]]) -> dict[str, Address]:
    """Of the agents that have one."""
    addresses = {entry.name: entry.table.address for entry in entries if entry.table.address}
    owners: dict[Address, str] = {}
    for entry in entries:
        if address := addresses.get(entry.name):
            same = address._replace(host="127.0.0.1") if address.host == "localhost" else address
            if (owner := owners.setdefault(same, entry.name)) != entry.name:
                raise entry.origin("address").error(
                    f"agent {owner} has the address {address} too. Give each agent its own port"
                )
    return addresses


def _pinned(entry: Entry[Any], graph: Graph) -> tuple[str, ...]:
    names: tuple[str, ...] | None = entry.table.distinguished
    if names is None:
        return ()
    names = tuple(dict.fromkeys(spelled_as_in(graph, name) for name in names))
    neighbors = graph[entry.name]
    # A default list serves every agent, so each takes its own neighbours from it.
    allowed = graph if entry.inherits("distinguished") else neighbors
    strangers = [name for name in names if name not in allowed]
    pinned = tuple(name for name in names if name in neighbors)
    if strangers or not pinned:
        problem = f"{strangers[0]} is not a neighbour" if strangers else "this names no neighbour"
        raise entry.error(
            entry.origin("distinguished"), f"{problem}. Choose among {listed(neighbors)}"
        )
    return pinned
