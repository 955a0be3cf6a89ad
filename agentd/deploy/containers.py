"""What the Compose file and the Kubernetes manifests share: which agents run, and how.

The folders are used as they are. An address in network.toml may mean nothing inside a container
(loopback never does), so each command says where to listen and where its neighbours' containers
are. Certificates, not addresses, prove who answers, and the fingerprint stays what it was.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from hashlib import sha256
from pathlib import Path

from agentd.config.file_names import AGENT_FILE, NETWORK_FILE
from agentd.config.folder import AgentFolder, load_folder
from agentd.config.needs import optional_modules
from agentd.packages import OPTIONAL
from agentd.readers.agent_names import in_natural_order
from agentd.readers.place import Place

PORT = 7000
IMAGE_USER = 10001


def load_agents(path: Path) -> dict[str, AgentFolder]:
    found = [*path.glob(AGENT_FILE)] or sorted(path.glob(f"*/{AGENT_FILE}"))
    if not found:
        raise Place(path).error(
            "there is no agent's folder here that you may read. Give the DIR of agentd init"
        )
    agents: dict[str, AgentFolder] = {}
    for file in found:
        agent = load_folder(file.parent)
        twin = agents.setdefault(agent.program.name, agent)
        first = next(iter(agents.values()))
        if twin is not agent:
            raise Place(file).error(
                f"{twin.path} is agent {twin.program.name} too, and an agent must never run "
                "twice. Move the copy away"
            )
        if agent.settings.fingerprint != first.settings.fingerprint:
            raise Place(agent.path / NETWORK_FILE).error(
                f"this differs from {first.path / NETWORK_FILE}. Give all agents the same file"
            )
    return {name: agents[name] for name in in_natural_order(agents)}


def host_names(names: Collection[str], longest_label: int) -> dict[str, str]:
    """Distinct host names, which agents' names need not be."""
    labels = {}
    for name in names:
        plain = unicodedata.normalize("NFKD", name.casefold()).encode("ascii", "ignore").decode()
        labels[name] = re.sub("[^a-z0-9]+", "-", plain)[:longest_label].strip("-")
    uses = Counter(labels.values())
    # No label holds two hyphens in a row, so a label with a hash cannot equal one without.
    return {
        name: f"agent-{label}"
        if label and uses[label] == 1
        else f"agent-{label or 'x'}--{sha256(name.encode()).hexdigest()[:12]}"
        for name, label in labels.items()
    }


def run_arguments(
    agent: AgentFolder, mount: str, interface: str, hosts: Mapping[str, str]
) -> list[str]:
    arguments = ["run", mount, f"--listen={interface}:{PORT}"]
    arguments += [f"--reach={n}={hosts[n]}:{PORT}" for n in agent.program.neighbors if n in hosts]
    arguments += ["--stdin"] * has_live_input(agent)
    # What restarts a container after a reboot would also restart a finished one, without end.
    ends = agent.settings.steps is not None or agent.input is not None
    return arguments + ["--stay"] * ends


def image_warnings(agents: Iterable[AgentFolder]) -> Iterator[str]:
    if names := sorted({OPTIONAL[m] for agent in agents for m in optional_modules(agent)}):
        yield (
            "these agents need more than the slim image holds. Build it with: "
            f'docker build --tag agentd --build-arg WITH="{" ".join(names)}" .'
        )


def has_live_input(agent: AgentFolder) -> bool:
    return agent.input is None and bool(agent.program.source.inputs)


def quoted(text: str) -> str:
    """A YAML string in ASCII. Python's escapes are YAML's."""
    escaped = text.encode("unicode_escape").decode().replace('"', '\\"')
    return f'"{escaped}"'
