"""An agent's folder: all that one site holds, and all that its daemon reads."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from agentd.config.address import Address
from agentd.config.allow import private_bounds
from agentd.config.definition import Definition, Entry
from agentd.config.file_names import AGENT_FILE, KEY_FILE, NETWORK_FILE
from agentd.config.graph import params_layer
from agentd.config.inputs import Timing, find_readings, stamp_warnings
from agentd.config.members import check_length, own_floor
from agentd.config.network_file import load_network_file
from agentd.config.tables import AgentFile, RotateTable
from agentd.crypto.identity import Identity
from agentd.protocol.settings import Settings
from agentd.query.program import Program
from agentd.query.unicode_names import spelled_as_in
from agentd.readers.place import Place, listed, nearest
from agentd.readers.readings.input_file import InputFile
from agentd.readers.text import read_text


@dataclass(frozen=True)
class AgentFolder:
    path: Path
    program: Program
    settings: Settings
    identity: Identity
    addresses: Mapping[str, Address]
    listen: Address | None  # None for a site that accepts no calls
    input: InputFile | None
    rotate: RotateTable | None
    warnings: tuple[str, ...]


def load_folder(path: Path) -> AgentFolder:
    """Raises ConfigError for anything that one site can tell is wrong."""
    if not os.path.exists(path / AGENT_FILE):  # noqa: PTH110 (Path.exists raises without access)
        raise Place(path).error(
            f"this is not a folder with an {AGENT_FILE} that you may read. Give one agent's "
            "folder, such as the DIR/NAME that agentd init writes"
        )
    warnings: list[str] = []
    table, place = AgentFile.read(path / AGENT_FILE), Place(path / AGENT_FILE)
    public = load_network_file(path / NETWORK_FILE, warnings)
    members = public.network.members
    name = spelled_as_in(members, table.name)
    if name not in members:
        remedy = nearest(name, members) or f"Add its edges and entry; there are {listed(members)}"
        raise place.at("name").error(f"{NETWORK_FILE} has no agent {name}. {remedy}")
    identity = _load_identity(path / KEY_FILE, name, public.settings.certificates[name])

    from_graph = params_layer(public.link_params, name, Place(path / NETWORK_FILE))
    entry = Entry(name, table, place, from_graph)
    member, known = members[name], public.entries[name]
    agent = Definition(entry, public.graph)
    readable, bounds = public.network.readable(name), private_bounds(entry, public.network)
    grid = public.network.grid
    timing = Timing(grid, grid.zone if grid else None, public.settings.steps)
    readings = find_readings(agent, readable, known.table.lengths | table.lengths, timing, warnings)
    warnings.extend(stamp_warnings([readings]))
    for variable, value in table.state.items():
        if variable in readable:
            check_length(entry, variable, value, member.variables[variable].length)
    for neighbor in member.neighbors:
        agent.check_tables(neighbor, members[neighbor].variables)
    # Bounds for the whole network may name what this agent lacks, and so cannot answer for.
    held = {*table.state, *readings.lengths}
    warnings.extend(
        known.origin("bounds", variable).says(
            f"agent {name} has no state or input {variable}, and will refuse queries that read it"
        )
        for variable in readable
        if variable not in held
        and (
            variable not in member.rules
            or any(map(member.rules[variable].admits, member.neighbors))
        )
    )
    warnings.extend(
        entry.origin(key, variable).says("no state or input has this name, so this has no effect")
        for key in ("bounds", "lengths")
        for variable in getattr(table, key)
        if variable not in held
    )
    warnings.extend(agent.idle_keys())
    floor = own_floor(entry, member.min_neighbors) if table.min_neighbors else 0
    return AgentFolder(
        path=path,
        program=agent.compile(public.network, readings.lengths, readings.hints, bounds),
        settings=replace(public.settings, min_neighbors=floor),
        identity=identity,
        addresses=public.addresses,
        listen=table.listen or public.addresses.get(name),
        input=readings.file,
        rotate=table.rotate,
        warnings=(*warnings, *_readable_by_others(path, readings.file)),
    )


def read_key(path: Path) -> Identity:
    try:
        return Identity.from_pem(read_text(path).encode("ascii", "replace"))
    except ValueError:
        raise Place(path).error(
            "this is not an agentd key with its certificate. Restore the file, or make a new key "
            "with agentd keygen"
        ) from None


def _load_identity(path: Path, name: str, certificate: bytes) -> Identity:
    identity = read_key(path)
    if identity.certificate != certificate:
        raise Place(path).error(
            f"this key does not match agents.{name}.certificate in {NETWORK_FILE}. Use that "
            "agent's own key, or put this key's public entry in every site's network file"
        )
    return identity


def _readable_by_others(folder: Path, readings: InputFile | None) -> Iterator[str]:
    for path in (folder / KEY_FILE, folder / AGENT_FILE, *([readings.path] if readings else [])):
        real = path.resolve()
        doors = [real.parent, *([folder] if real.is_relative_to(folder.resolve()) else [])]
        is_reachable = all(door.stat().st_mode & 0o011 for door in doors)
        if os.name == "posix" and real.stat().st_mode & 0o044 and is_reachable:
            yield Place(path).says("other users can read this private file. Run chmod 600 on it")
