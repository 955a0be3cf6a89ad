"""`agentd status`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from agentd.errors import ConfigError
from agentd.report.fingerprint import spoken
from agentd.report.terminal import duration, item, say, table

if TYPE_CHECKING:
    from agentd.runtime.monitoring.status import NeighborStatus, Status

_STAGES = {
    "start": "waiting for neighbours to start",
    "period": "waiting for the next step's time",
    "readings": "waiting for readings",
    "neighbors": "waiting for neighbours to be ready",
    "replies": "waiting for replies",
    "queriers": "finished, and answering last queries",
    "nothing": "finished",
}


def status(
    folder: Annotated[Path, typer.Argument(metavar="DIR/NAME", help="A running agent's folder.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print one line of JSON.")] = False,
) -> None:
    """Show the step, neighbours and timing of a running agent.

    It shows no private value. The exit status is 1 if the agent is not running.

    \b
    Example:
      agentd status sites/1
    """
    from agentd.config.file_names import AGENT_FILE
    from agentd.runtime.monitoring.status import read_status

    if not (folder / AGENT_FILE).exists():
        raise ConfigError(f"{folder} has no {AGENT_FILE}. Give one agent's folder")
    found = read_status(folder)
    if as_json:
        print(found.model_dump_json())
    else:
        _show(found)


def _show(found: "Status") -> None:
    say(f"Agent {found.agent} has been running for {duration(found.uptime_seconds)}.")
    item("step", f"{found.step:,}" + ("" if found.steps is None else f" of {found.steps:,}"))
    waiting = f": {', '.join(found.waiting_for)}" if found.waiting_for else ""
    item("now", _STAGES.get(found.stage, found.stage) + waiting)
    item("recorded", f"{found.steps_ok:,} ok, {found.steps_skipped:,} skipped")
    if found.last_step_seconds is not None:
        mean = found.total_step_seconds / (found.steps_ok + found.steps_skipped)
        item("step time", f"{duration(found.last_step_seconds)} last, {duration(mean)} mean")
    item("traffic", f"{_size(found.bytes_sent)} sent, {_size(found.bytes_received)} received")
    item("network", spoken(bytes.fromhex(found.fingerprint)))
    say()
    table(
        ["neighbour", "link", "at step", "steps absent"],
        [_row(name, neighbor) for name, neighbor in found.neighbors.items()],
        left=(0, 1),
    )


def _row(name: str, neighbor: "NeighborStatus") -> list[str]:
    step = "" if neighbor.step is None else f"{neighbor.step:,}"
    return [name, "up" if neighbor.connected else "down", step, f"{neighbor.absences:,}"]


def _size(count: int) -> str:
    return f"{count / 1e3:,.1f} kB" if count < 1e6 else f"{count / 1e6:,.1f} MB"
