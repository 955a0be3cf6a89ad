"""What `status` says of a running agent."""

from agentd.report.fingerprint import spoken
from agentd.report.terminal import duration, item, say, table
from agentd.runtime.monitoring.narrator import wrong_clock
from agentd.runtime.monitoring.status import NeighborStatus, Status

_STAGES = {
    "start": "waiting for neighbours to start",
    "period": "waiting for the next step's time",
    "clock": "holding still, as its clock is ahead of every neighbour's",
    "readings": "waiting for readings",
    "neighbors": "waiting for neighbours to be ready",
    "replies": "waiting for replies",
    "queriers": "finished, and answering last queries",
    "nothing": "finished",
}


def show(found: Status) -> None:
    say(f"Agent {found.agent} has been running for {duration(found.uptime_seconds)}.")
    item("step", f"{found.step:,}" + ("" if found.steps is None else f" of {found.steps:,}"))
    if found.time is not None:
        item("time", found.time)
    waiting = f": {', '.join(found.waiting_for)}" if found.waiting_for else ""
    item("now", _STAGES.get(found.stage, found.stage) + waiting)
    item("recorded", f"{found.steps_ok:,} ok, {found.steps_skipped:,} skipped")
    if found.last_step_seconds is not None:
        mean = found.total_step_seconds / (found.steps_ok + found.steps_skipped)
        item("step time", f"{duration(found.last_step_seconds)} last, {duration(mean)} mean")
    item("traffic", f"{_size(found.bytes_sent)} sent, {_size(found.bytes_received)} received")
    item("network", spoken(bytes.fromhex(found.fingerprint)))
    item("version", found.version)
    say()
    table(
        ["neighbour", "link", "at step", "steps absent"],
        [_row(name, neighbor) for name, neighbor in found.neighbors.items()],
        left=(0, 1),
    )
    for name, neighbor in found.neighbors.items():
        if neighbor.cause is not None:
            say(f"Agent {name} is left out: {neighbor.cause}.")
        if neighbor.clock_ahead_seconds is not None:
            say(f"Warning: {wrong_clock(name, neighbor.clock_ahead_seconds)}.")


def _row(name: str, neighbor: NeighborStatus) -> list[str]:
    step = "" if neighbor.step is None else f"{neighbor.step:,}"
    return [name, "up" if neighbor.connected else "down", step, f"{neighbor.absences:,}"]


def _size(count: int) -> str:
    return f"{count / 1e3:,.1f} kB" if count < 1e6 else f"{count / 1e6:,.1f} MB"
