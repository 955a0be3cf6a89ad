"""A Compose file for agents' folders: one container for each, which sees only its own."""

import re
import shlex
from collections.abc import Collection, Iterator, Mapping
from hashlib import sha256
from ipaddress import IPv4Address, IPv6Address, ip_address
from pathlib import Path

from agentd.config.address import Address
from agentd.config.file_names import AGENT_FILE, KEY_FILE, NETWORK_FILE
from agentd.config.folder import AgentFolder
from agentd.config.needs import named_files
from agentd.deploy.containers import (
    IMAGE_USER,
    PORT,
    has_live_input,
    host_names,
    image_warnings,
    load_agents,
    quoted,
    run_arguments,
)
from agentd.readers.place import Place
from agentd.readers.text import UNDECODED

_MOUNT = "/agent"
_IMAGE_USER = f"{IMAGE_USER}:{IMAGE_USER}"
_LONGEST_LABEL = 40

_HEAD = """\
# Written by agentd compose. Build the image first, in agentd's source folder:
#   docker build --tag agentd .
name: {project}

x-agent: &agent
  image: agentd
  pull_policy: never
  restart: unless-stopped
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging: {{driver: local}}
  healthcheck:
    test: [CMD, agentd, status, {mount}]
    interval: 15s
    timeout: 30s
    start_period: 60s

networks:
  default:
    internal: {internal}
    enable_ipv6: {ipv6}

services:"""


def compose_file(path: Path, warnings: list[str]) -> str:
    """`path` is an agent's folder, or holds some. Agents with no folder there run elsewhere."""
    whole_path = path.resolve()
    agents = load_agents(path)
    services = host_names(agents, _LONGEST_LABEL)
    is_closed = all(name in agents for a in agents.values() for name in a.program.neighbors)
    project = f"agentd-{sha256(bytes(whole_path)).hexdigest()[:8]}"
    ipv6 = any(_needs_ipv6(agent, agents) for agent in agents.values())
    switches = {"internal": str(is_closed).lower(), "ipv6": str(ipv6).lower()}
    lines = [_HEAD.format(project=project, mount=_MOUNT, **switches)]
    for agent in agents.values():
        _refuse_out_of_reach(agent, agents)
        lines.extend(f"  {line}" for line in _service(agent, services, ipv6))
        if has_live_input(agent):
            warnings.append(
                f"agent {agent.program.name} has no input file, so it reads its readings as JSON "
                f"lines on standard input: docker compose attach {services[agent.program.name]}"
            )
    warnings.extend(image_warnings(agents.values()))
    if roots := [str(agent.path.resolve()) for agent in agents.values() if _owner(agent) is None]:
        warnings.append(
            "some folders belong to root, and the containers do not run as root. Before starting "
            f"them, run: chown -R {_IMAGE_USER} {shlex.join(roots)}"
        )
    return "\n".join(lines) + "\n"


def _refuse_out_of_reach(agent: AgentFolder, here: Collection[str]) -> None:
    name, folder = agent.program.name, agent.path.resolve()
    if UNDECODED.search(str(folder)):
        raise Place(folder).error("a Compose file cannot spell this path. Rename it in UTF-8")
    for place, path in named_files(agent):
        if not path.resolve().is_relative_to(folder):
            raise place.error("a container sees only the agent's folder. Move the file into it")
    for neighbor in agent.program.neighbors:
        ends = [end for end in (neighbor, name) if end in agent.addresses]
        if neighbor not in here and all(_is_loopback(agent.addresses[end]) for end in ends):
            place = Place(agent.path / NETWORK_FILE).at("agents", ends[0], "address")
            raise place.error(
                f"agent {neighbor} has no folder here, and a loopback address cannot link it to "
                f"the container of agent {name}. Add its folder, or give an address that both reach"
            )


def _needs_ipv6(agent: AgentFolder, here: Collection[str]) -> bool:
    elsewhere = [name for name in agent.program.neighbors if name not in here]
    ends = [agent.listen, *map(agent.addresses.get, elsewhere)] if elsewhere else []
    return any(end and isinstance(_ip(end), IPv6Address) for end in ends)


def _service(agent: AgentFolder, services: Mapping[str, str], ipv6: bool) -> Iterator[str]:
    name, neighbors = agent.program.name, agent.program.neighbors
    command = run_arguments(agent, _MOUNT, "[::]" if ipv6 else "0.0.0.0", services)
    yield f"{services[name]}:"
    yield "  <<: *agent"
    yield f"  hostname: {services[name]}"
    yield f"  user: {_quoted(_owner(agent) or _IMAGE_USER)}"
    yield "  command:"
    yield from (f"    - {_quoted(argument)}" for argument in command)
    if has_live_input(agent):
        yield "  stdin_open: true"
    if agent.listen and any(neighbor not in services for neighbor in neighbors):
        yield f"  ports: [{_quoted(f'{_published(agent, agent.listen)}:{PORT}')}]"
    yield "  volumes:"
    yield "    - type: bind"
    yield f"      source: {_quoted(str(agent.path.resolve()))}"
    yield f"      target: {_MOUNT}"
    yield "      bind: {create_host_path: false}"


def _owner(agent: AgentFolder) -> str | None:
    """The one user who can read the private files, unless that is root."""
    status = (agent.path / KEY_FILE).stat()
    return f"{status.st_uid}:{status.st_gid}" if status.st_uid else None


def _published(agent: AgentFolder, listen: Address) -> str:
    """Where the agent would listen without a container. Docker takes no host name for that."""
    if listen.host == "::":
        return str(listen.port)
    if _ip(listen):
        return str(listen)
    if _is_loopback(listen):
        return f"127.0.0.1:{listen.port}"
    public = agent.addresses.get(agent.program.name)
    if public and public.host == listen.host:
        return str(listen.port)
    place = Place(agent.path / AGENT_FILE).at("listen")
    raise place.error(
        "Docker cannot publish a port on a host name. Write its IP address, or "
        f'"[::]:{listen.port}" for every interface'
    )


def _is_loopback(address: Address) -> bool:
    ip = _ip(address)
    return ip.is_loopback if ip else "localhost" in re.split("[.-]", address.host)


def _ip(address: Address) -> IPv4Address | IPv6Address | None:
    try:
        return ip_address(address.host)
    except ValueError:
        return None


def _quoted(text: str) -> str:
    """A string in which Compose finds no variable."""
    return quoted(text.replace("$", "$$"))
