"""Operators who each have a folder of their own, and send one another only public entries."""

import socket
from contextlib import ExitStack

from tests.support.commands import running


def free_ports(count):
    with ExitStack() as stack:
        probes = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [probe.getsockname()[1] for probe in probes]


def side_by_side(*commands):
    """Runs `agentd` commands at once, each given as (folder, *arguments). Returns their output."""
    with ExitStack() as stack:
        processes = [stack.enter_context(running(*words, cwd=cwd)) for cwd, *words in commands]
        outputs = [process.communicate(timeout=240) for process in processes]
    assert [process.returncode for process in processes] == [0] * len(commands), outputs
    return [stdout for stdout, _ in outputs]


def set_up(root, network_head, agent_files):
    """Returns each agent's folder, which lies in its operator's own home."""
    homes = {name: root / f"home of {name}" for name in agent_files}
    for home in homes.values():
        home.mkdir()
    entries = side_by_side(
        *(
            (home, "keygen", name, "--out", ".", "--address", f"127.0.0.1:{port}")
            for (name, home), port in zip(homes.items(), free_ports(len(homes)), strict=True)
        )
    )
    assert not any("PRIVATE" in entry for entry in entries)
    for name, home in homes.items():
        # Each pastes the entries in an order of its own.
        entries = entries[1:] + entries[:1]
        (home / name / "network.toml").write_text("\n".join([network_head, *entries]))
        (home / name / "agent.toml").write_text(f'name = "{name}"\n{agent_files[name]}')
    return {name: home / name for name, home in homes.items()}
