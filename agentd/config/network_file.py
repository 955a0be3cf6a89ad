"""network.toml: what every site knows, and must agree on."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from agentd.config.address import Address
from agentd.config.allow import idle_rules
from agentd.config.clock import deadline_of
from agentd.config.definition import Entry
from agentd.config.fields import certificate_text
from agentd.config.graph import Graph, LinkParams, edges_of, load_graph
from agentd.config.members import build_member, build_network, distinct_addresses
from agentd.config.rule_field import written
from agentd.config.tables import NetworkAgent, NetworkFile, Table, has_allow
from agentd.crypto.identity import public_key
from agentd.protocol.settings import Settings
from agentd.query.grid import Grid, time_text
from agentd.query.network import Network
from agentd.query.rules import Rule
from agentd.readers.place import Place, listed


@dataclass(frozen=True)
class PublicNetwork:
    """Each member is taken to have every variable that has bounds for it."""

    network: Network
    graph: Graph
    settings: Settings
    addresses: Mapping[str, Address]
    entries: Mapping[str, Entry[NetworkAgent]]
    link_params: LinkParams


def load_network_file(path: Path, warnings: list[str]) -> PublicNetwork:
    file, place = NetworkFile.read(path), Place(path)
    table = file.network
    graph, link_params = load_graph(table, place, file.agents, warnings)
    if missing := [name for name in graph if name not in file.agents]:
        raise place.at("agents").error(
            f"the graph has {listed(missing)}, with no entry here. Paste each one's public entry"
        )
    shared = file.shared(), place
    entries = {
        name: Entry(name, file.agents[name], place.at("agents", name), shared) for name in graph
    }
    members = {}
    for name, entry in entries.items():
        lengths = {variable: entry.table.lengths.get(variable) for variable in entry.table.bounds}
        members[name] = build_member(entry, graph, table.min_neighbors, lengths)
    allows = has_allow(file, *file.agents.values())
    network = build_network(table, place, members, warnings, has_allow=allows)
    warnings.extend(dict.fromkeys(idle_rules(entries.values(), network)))
    settings = Settings(
        certificates=_distinct_certificates(entries),
        fingerprint=_fingerprint(file, graph, network.grid, link_params),
        terms=_terms(file, network.grid),
        steps=table.steps,
        period=table.period,
        timeout=table.timeout,
        startup_timeout=table.startup_timeout,
        shares=table.shares,
        delay=table.delay,
        catch_up=table.catch_up,
        deadline=deadline_of(table),
    )
    addresses = distinct_addresses(entries.values())
    for first, second in edges_of(graph):
        if first not in addresses and second not in addresses:
            raise place.at("agents", first).error(
                f"neither this agent nor its neighbour {second} has an address, so neither can "
                'call the other. Give one of them address = "HOST:PORT"'
            )
    return PublicNetwork(network, graph, settings, addresses, entries, link_params)


def _distinct_certificates(entries: Mapping[str, Entry[NetworkAgent]]) -> dict[str, bytes]:
    owners: dict[bytes, str] = {}
    for name, entry in entries.items():
        key = public_key(entry.table.certificate).public_bytes_raw()
        if (owner := owners.setdefault(key, name)) != name:
            raise entry.origin("certificate").error(
                f"agent {owner} has the same key, so one could pose as the other. "
                "Paste each agent's own public entry"
            )
    return {name: entry.table.certificate for name, entry in entries.items()}


def _settings(file: NetworkFile, grid: Grid | None) -> dict[str, Any]:
    """The [network] table, less the graph."""
    table = _canonical(file.network).items()
    settings = {k: v for k, v in table if k != "edges" and not k.startswith("graph")}
    return settings if grid is None else settings | {"start": time_text(grid.start)}


def _terms(file: NetworkFile, grid: Grid | None) -> dict[str, str]:
    terms = {f"network.{key}": json.dumps(value) for key, value in _settings(file, grid).items()}
    return terms | {"allow": "in use"} if has_allow(file, *file.agents.values()) else terms


def _fingerprint(
    file: NetworkFile, graph: Graph, grid: Grid | None, link_params: LinkParams
) -> bytes:
    """Peers of different releases compare this, so the canonical form must never change.

    Keys at their default are left out, which lets later releases add optional ones.
    """
    content = _canonical(file)
    content["network"] = _settings(file, grid)
    content["network"]["edges"] = sorted(sorted(edge) for edge in edges_of(graph))
    if has_allow(file, *file.agents.values()):
        content.setdefault("allow", {})
    if link_params:
        content["network"]["graph_params"] = link_params
    return sha256(json.dumps(content, sort_keys=True, separators=(",", ":")).encode()).digest()


def _canonical(value: Any) -> Any:
    match value:
        case Table():
            fields = type(value).model_fields
            return {key: _canonical(entry) for key, entry in value if entry != fields[key].default}
        case dict():
            return {key: _canonical(entry) for key, entry in value.items()}
        case Address() | ZoneInfo():
            return str(value)
        case Rule():
            return written(value)
        case bytes():
            return certificate_text(value)
        case _:
            return value
