"""A scenario: a whole network, with everyone's secrets, in one file."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal
from zoneinfo import ZoneInfo

from agentd.config.address import Address
from agentd.config.allow import idle_rules
from agentd.config.clock import build_grid
from agentd.config.definition import Definition, Entry, not_a_query, not_recordable
from agentd.config.graph import Graph, LinkParams, load_graph, params_layer
from agentd.config.inputs import Readings, Timing, find_readings, stamp_warnings
from agentd.config.members import build_member, build_network, check_length, distinct_addresses
from agentd.config.tables import ScenarioAgent, ScenarioFile, has_allow
from agentd.query.network import Network, length_of
from agentd.query.program import Program
from agentd.readers.place import Place, nearest
from agentd.readers.readings.input_file import InputFile


@dataclass(frozen=True)
class Scenario:
    """Agents are in natural order. `inputs`, `addresses` and `listen` hold those that have one."""

    path: Path
    network: Network
    steps: int | None
    period: float
    timeout: float
    startup_timeout: float
    shares: Literal["prf", "direct"]
    programs: Mapping[str, Program]
    inputs: Mapping[str, InputFile]
    addresses: Mapping[str, Address]
    listen: Mapping[str, Address]
    warnings: tuple[str, ...]
    # For each agent, the default params that it does not use.
    spare_params: Mapping[str, Collection[str]] = field(default_factory=dict)
    # As written; `start` is in `network.grid`.
    timezone: ZoneInfo | None = None
    delay: float = 0
    catch_up: bool = True
    deadline: float | None = None


def load_scenario(path: Path) -> Scenario:
    """Raises ConfigError for anything that could not run with everyone present."""
    return build_scenario(ScenarioFile.read(path), path)


def build_scenario(file: ScenarioFile, path: Path) -> Scenario:
    settings, place = file.network, Place(path)
    warnings: list[str] = []
    graph, link_params = load_graph(settings, place, file.agents, warnings)
    entries = {name: _entry(name, file, place, link_params) for name in graph}
    agents = {name: Definition(entry, graph) for name, entry in entries.items()}
    _check_default_names(file, place, agents.values())

    timing = Timing(build_grid(settings, place), settings.timezone, settings.steps)
    readings, variables, members = {}, {}, {}
    for name, entry in entries.items():
        asked = {read for other in graph[name] for read in agents[other].reads_of(name)}
        readings[name] = find_readings(agents[name], asked, entry.table.lengths, timing, warnings)
        variables[name] = {**_state_lengths(entry), **readings[name].lengths}
        members[name] = build_member(entry, graph, settings.min_neighbors, variables[name])
    warnings.extend(stamp_warnings(readings.values()))
    allows = has_allow(file, file.defaults, *file.agents.values())
    network = build_network(settings, place, members, warnings, has_allow=allows)
    warnings.extend(idle_rules(entries.values(), network))

    programs = {}
    for name, agent in agents.items():
        for neighbor in graph[name]:
            agent.check_tables(neighbor, variables[neighbor])
        hints = _hints(name, graph, readings)
        programs[name] = agent.compile(network, readings[name].lengths, hints, {})
        warnings.extend(agent.idle_keys())
    warnings.extend(_idle_keys(entries, variables))
    warnings.extend(_unpaired_phases(entries, programs))
    return Scenario(
        path=path,
        network=network,
        steps=settings.steps,
        period=settings.period,
        timeout=settings.timeout,
        startup_timeout=settings.startup_timeout,
        shares=settings.shares,
        timezone=settings.timezone,
        delay=settings.delay,
        catch_up=settings.catch_up,
        deadline=settings.deadline,
        programs=programs,
        inputs={name: found.file for name, found in readings.items() if found.file},
        addresses=distinct_addresses(entries.values()),
        listen={name: e.table.listen for name, e in entries.items() if e.table.listen},
        warnings=tuple(dict.fromkeys(warnings)),
        spare_params={
            name: [p for p in agent.unused_params() if agent.entry.inherits("params", p)]
            for name, agent in agents.items()
        },
    )


def _entry(
    name: str, file: ScenarioFile, place: Place, link_params: LinkParams
) -> Entry[ScenarioAgent]:
    if twice := link_params.keys() & file.defaults.params.keys():
        raise place.at("defaults", "params", min(twice)).error(
            "network.graph_params gives this param too. Remove one of them"
        )
    entry = Entry(
        name,
        file.agents.get(name) or ScenarioAgent(),
        place.at("agents", name),
        (file.shared(), place),
        (file.defaults, place.at("defaults")),
        params_layer(link_params, name, place),
    )
    if entry.table.listen and not entry.table.address:
        raise entry.error(
            entry.origin("listen"), "listen needs an address, where others reach the agent. Add one"
        )
    return entry


def _state_lengths(entry: Entry[ScenarioAgent]) -> dict[str, int | None]:
    for name, value in entry.table.state.items():
        if name in entry.table.lengths:
            check_length(entry, name, value, entry.table.lengths[name])
    return {name: length_of(value) for name, value in entry.table.state.items()}


def _check_default_names(file: ScenarioFile, place: Place, agents: Collection[Definition]) -> None:
    queries = {name for agent in agents for name in agent.queries}
    for name in file.defaults.public:
        if name not in queries:
            raise not_a_query(place.at("defaults", "public"), name, queries)
    recordable = {name for agent in agents for name in agent.recordable}
    for name in file.defaults.record or ():
        if name not in recordable:
            raise not_recordable(place.at("defaults", "record"), name, recordable)


def _hints(name: str, graph: Graph, readings: Mapping[str, Readings]) -> dict[str, str]:
    return {k: hint for agent in (*graph[name], name) for k, hint in readings[agent].hints.items()}


def _idle_keys(
    entries: Mapping[str, Entry[ScenarioAgent]], variables: Mapping[str, Collection[str]]
) -> Iterator[str]:
    """Bounds and lengths that apply to nothing, which is most often a typing error."""
    everyones = {name for names in variables.values() for name in names}
    for agent, entry in entries.items():
        for key in ("bounds", "lengths"):
            for name in getattr(entry.table, key):
                known = everyones if entry.inherits(key, name) else variables[agent]
                if name not in known:
                    remedy = nearest(name, known) or "Remove it"
                    yield entry.origin(key, name).says(
                        f"no state or input in use has this name, so this has no effect. {remedy}"
                    )


def _unpaired_phases(
    entries: Mapping[str, Entry[ScenarioAgent]], programs: Mapping[str, Program]
) -> Iterator[str]:
    for name, program in programs.items():
        last = max((i for i, phase in enumerate(program.phases, 1) if phase.queries), default=0)
        if fewer := [other for other in program.neighbors if len(programs[other].phases) < last]:
            yield (
                entries[name]
                .origin("phases")
                .says(
                    f"phase {last} has a query, but neighbour {fewer[0]} has no phase {last}. "
                    "The query reads that neighbour's state as its last phase left it"
                )
            )
            return
