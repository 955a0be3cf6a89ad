"""What an agent needs beyond its three files and a slim installation."""

from collections.abc import Iterator, Mapping
from math import prod
from pathlib import Path

from agentd.config.file_names import AGENT_FILE, NETWORK_FILE
from agentd.config.folder import AgentFolder
from agentd.config.tables import NetworkFile
from agentd.config.toml_file import read_toml
from agentd.packages import require
from agentd.query.limits import MAX_SHORT_LENGTH
from agentd.query.network import dimensions_of
from agentd.query.program import Program
from agentd.readers.place import Place

_READ_WITH = {".npy": "numpy", ".gml": "networkx"}


def require_packages(agent: AgentFolder) -> None:
    """Raises ConfigError now, for what would otherwise stop the agent in the middle of a step."""
    for purpose, modules in _for_steps(agent.program):
        require(purpose, *modules)


def optional_modules(agent: AgentFolder) -> set[str]:
    readers = (_READ_WITH.get(path.suffix.lower()) for _, path in named_files(agent))
    return set(filter(None, readers)).union(*(each for _, each in _for_steps(agent.program)))


def named_files(agent: AgentFolder) -> Iterator[tuple[Place, Path]]:
    """Each file that the TOML files name, with the key that does."""
    public, private = agent.path / NETWORK_FILE, agent.path / AGENT_FILE
    if graph := NetworkFile.read(public).network.graph:
        yield Place(public).at("network", "graph"), agent.path / graph
    if agent.input:
        yield Place(private).at("input"), agent.input.path
    document = read_toml(private)
    for key in ("state", "params"):
        for place, text in _texts(document.get(key), Place(private).at(key)):
            yield place, agent.path / text.replace("\\", "/")


def _texts(value: object, place: Place) -> Iterator[tuple[Place, str]]:
    if isinstance(value, str):
        yield place, value
    elif isinstance(value, dict):
        for key, entry in value.items():
            yield from _texts(entry, place.at(key))


def _for_steps(program: Program) -> Iterator[tuple[str, tuple[str, ...]]]:
    if program.network.engine == "ot":
        yield 'network.engine = "ot"', ("numpy", "nacl")
    if _has_long_lists(program):
        yield f"a list of over {MAX_SHORT_LENGTH:,} numbers", ("numpy",)


def _has_long_lists(program: Program) -> bool:
    source, members = program.source, program.network.members
    params = [
        entry
        for param in source.params.values()
        for entry in (param.values() if isinstance(param, Mapping) else [param])
    ]
    sizes = [prod(dimensions_of(each)) for each in [*source.state.values(), *params]]
    if any(map(_is_long, [*sizes, *source.inputs.values()])):
        return True
    theirs = (v.length for name in program.neighbors for v in members[name].variables.values())
    return any(map(_is_long, theirs)) and any(_is_long(q.node.widest) for q in program.queries)


def _is_long(size: int | None) -> bool:
    return size is not None and size > MAX_SHORT_LENGTH
