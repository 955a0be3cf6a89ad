"""Splits a scenario into one folder for each agent, with nothing of the others' in it."""

import os
import shutil
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, suppress
from math import prod
from pathlib import Path
from typing import Any

from agentd.config.address import Address
from agentd.config.fields import certificate_text
from agentd.config.file_names import AGENT_FILE, KEY_FILE, NETWORK_FILE
from agentd.config.graph import edges_of
from agentd.config.rule_field import written
from agentd.config.scenario import Scenario
from agentd.config.toml_file import to_toml
from agentd.crypto.identity import Identity
from agentd.deploy.input_copy import copy_keys, copy_lines
from agentd.deploy.ports import free_addresses
from agentd.query.limits import MAX_SHORT_LENGTH
from agentd.query.network import Matrix, Value, Variable, dimensions_of
from agentd.readers.arrays import npy_bytes
from agentd.readers.place import Place

INPUT_FILE = "input.csv"


def write_folders(scenario: Scenario, out: Path) -> dict[str, Path]:
    """Writes `out`/NAME for every agent, with new keys, or raises ConfigError and writes none."""
    folders = {name: out / name for name in scenario.programs}
    identities = {name: Identity.generate() for name in folders}
    network = to_toml(
        "Public, and the same at every site.", _network_document(scenario, identities)
    )
    try:
        with ExitStack() as undo:
            for parent in reversed([p for p in (out, *out.parents) if not p.exists()]):
                parent.mkdir(exist_ok=True)
                undo.callback(_remove_if_empty, parent)
            for folder in folders.values():
                folder.mkdir(0o700)
                undo.callback(shutil.rmtree, folder, ignore_errors=True)
            for name, folder in folders.items():
                arrays: dict[str, Value | Matrix] = {}
                agent = to_toml("Private to this agent.", _agent_document(scenario, name, arrays))
                for file_name, numbers in arrays.items():
                    with open(folder / file_name, "xb", opener=_opener(0o600)) as file:
                        file.write(npy_bytes(numbers))
                _create(folder / NETWORK_FILE, [network], 0o644)
                _create(folder / AGENT_FILE, [agent])
                _create(folder / KEY_FILE, [identities[name].to_pem().decode()])
                if name in scenario.inputs:
                    _create(folder / INPUT_FILE, copy_lines(scenario.inputs[name]))
            undo.pop_all()
    except FileExistsError as error:
        raise Place(Path(error.filename)).error(
            "this exists already, and keys are never overwritten. Choose another folder, "
            "or remove this one"
        ) from None
    except OSError as error:
        raise Place(out).error(
            f"cannot write the agents' folders here ({error.strerror}). Choose another folder"
        ) from None
    except UnicodeEncodeError:
        raise Place(out).error(
            "this system's locale cannot spell an agent's name as a folder. Set PYTHONUTF8=1"
        ) from None
    return folders


def _opener(mode: int) -> Callable[[str, int], int]:
    return lambda name, flags: os.open(name, flags, mode)


def _create(path: Path, chunks: Iterable[str], mode: int = 0o600) -> None:
    with open(path, "x", encoding="utf-8", newline="\n", opener=_opener(mode)) as file:
        file.writelines(chunks)


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def _apart(key: str, value: Any, arrays: dict[str, Value | Matrix]) -> Any:
    """With the name of a file in the place of each long array, which goes into `arrays`."""
    if isinstance(value, Mapping):
        return {name: _apart(f"{key}.{name}", entry, arrays) for name, entry in value.items()}
    if prod(dimensions_of(value)) <= MAX_SHORT_LENGTH:
        return value
    arrays[f"{key}.npy"] = value
    return f"{key}.npy"


def _agent_document(
    scenario: Scenario, name: str, arrays: dict[str, Value | Matrix]
) -> dict[str, Any]:
    source, listen = scenario.programs[name].source, scenario.listen.get(name)
    phases = [_filled(query=phase.queries, update=phase.updates) for phase in source.phases]
    file = scenario.inputs.get(name)
    # In its folder these would look like the agent's own, and draw a warning.
    spare = scenario.spare_params.get(name, ())
    params = {param: value for param, value in source.params.items() if param not in spare}
    readable = scenario.network.readable(name)
    unread = {k: v for k, v in scenario.programs[name].variables.items() if k not in readable}
    lengths = _lengths({k: v for k, v in unread.items() if k in source.inputs})
    return {
        **_filled(name=name, listen=listen and str(listen), public=list(source.public)),
        **({"input": INPUT_FILE} if file else {}),
        **({"readings": list(source.inputs)} if file or source.inputs else {}),
        **_filled(csv=file and copy_keys(file, scenario.network.grid)),
        **({} if source.record is None else {"record": list(source.record)}),
        **_filled(
            state=_apart("state", source.state, arrays), params=_apart("params", params, arrays)
        ),
        **_filled(bounds=_bounds(unread), lengths=lengths),
        **(phases[0] if len(phases) == 1 else _filled(phases=phases)),
    }


def _network_document(scenario: Scenario, identities: Mapping[str, Identity]) -> dict[str, Any]:
    network = scenario.network
    addresses = _with_free_ports(scenario)
    bounds = {name: _bounds(network.readable(name)) for name in network.members}
    lengths = {name: _lengths(network.readable(name)) for name in network.members}
    rules = {
        name: {value: written(rule) for value, rule in member.rules.items()}
        for name, member in network.members.items()
    }
    allow = {"allow": _take_shared(rules)} if network.has_allow else {}
    shared_bounds, shared_lengths = _take_shared(bounds), _take_shared(lengths)
    agents = {
        name: _filled(
            address=str(addresses[name]),
            certificate=certificate_text(identities[name].certificate),
            distinguished=list(member.pinned),
            min_neighbors=member.min_neighbors > network.min_neighbors and member.min_neighbors,
            bounds=bounds[name],
            lengths=lengths[name],
            allow=rules[name],
        )
        for name, member in network.members.items()
    }
    settings = {
        **_filled(steps=scenario.steps),
        "period": scenario.period,
        **_clock_keys(scenario),
        "timeout": scenario.timeout,
        "startup_timeout": scenario.startup_timeout,
        # Release 0.1 refuses a file that names the engine.
        **({} if network.engine == "paillier" else {"engine": network.engine}),
        "key_bits": network.key_bits,
        "precision": network.precision,
        "min_neighbors": network.min_neighbors,
        "shares": scenario.shares,
        "edges": edges_of({name: member.neighbors for name, member in network.members.items()}),
    }
    shared = _filled(network=settings, bounds=shared_bounds, lengths=shared_lengths)
    return {**shared, **allow, "agents": agents}


def _clock_keys(scenario: Scenario) -> dict[str, Any]:
    grid, zone = scenario.network.grid, scenario.timezone
    return {
        **_filled(start=grid and grid.start, timezone=zone and zone.key),
        **_filled(delay=scenario.delay, deadline=scenario.deadline),
        **({} if scenario.catch_up else {"catch_up": False}),
    }


def _bounds(variables: Mapping[str, Variable]) -> dict[str, Any]:
    return {name: list(map(float, v.bounds)) for name, v in variables.items() if v.bounds}


def _lengths(variables: Mapping[str, Variable]) -> dict[str, Any]:
    return {name: v.length for name, v in variables.items() if v.length}


def _take_shared(tables: Mapping[str, dict[str, Any]]) -> dict[str, Any]:
    """Removes the entries that all tables have alike, and returns them."""
    first = next(iter(tables.values()))
    shared = {k: v for k, v in first.items() if all(t.get(k) == v for t in tables.values())}
    for table in tables.values():
        for key in shared:
            del table[key]
    return shared


def _filled(**entries: Any) -> dict[str, Any]:
    return {key: value for key, value in entries.items() if value}


def _with_free_ports(scenario: Scenario) -> dict[str, Address]:
    taken = {address.port for address in (*scenario.addresses.values(), *scenario.listen.values())}
    free = free_addresses(taken)
    return {name: scenario.addresses.get(name) or next(free) for name in scenario.programs}
