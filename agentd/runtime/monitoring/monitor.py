"""Gathers a daemon's status. The worker thread writes to it, and any thread may read."""

import time
from collections.abc import Mapping

from agentd.config.folder import AgentFolder
from agentd.protocol.agent import Agent, Stage
from agentd.query.grid import time_text
from agentd.query.step import Record
from agentd.runtime.ledger.ledger import Event
from agentd.runtime.links.link import Traffic
from agentd.runtime.monitoring.status import NeighborStatus, Status
from agentd.version import VERSION


class Monitor:
    def __init__(self, folder: AgentFolder, step: int) -> None:
        self.traffic = Traffic()
        self.link_faults: Mapping[str, str] = {}
        self._network = folder.program.network
        self._started = time.monotonic()
        self._step_started: float | None = None
        self._status = Status(
            version=VERSION,
            agent=folder.program.name,
            fingerprint=folder.settings.fingerprint.hex(),
            step=step,
            steps=folder.settings.steps,
            neighbors={name: NeighborStatus() for name in folder.program.neighbors},
        )

    @property
    def step(self) -> int:
        """The step under way, or else the next."""
        return self._status.step

    @property
    def last_step_seconds(self) -> float:
        return self._status.last_step_seconds or 0.0

    def status(self) -> Status:
        moment = self._network.time_of(self._status.step)
        latest = {
            "time": moment and time_text(moment),
            "uptime_seconds": time.monotonic() - self._started,
            "bytes_sent": self.traffic.sent,
            "bytes_received": self.traffic.received,
        }
        return self._status.model_copy(update=latest)

    def take(self, folder: AgentFolder) -> None:
        status, self._network = self._status, folder.program.network
        status.fingerprint, status.steps = folder.settings.fingerprint.hex(), folder.settings.steps
        known, names = status.neighbors, folder.program.neighbors
        status.neighbors = {name: known.get(name) or NeighborStatus() for name in names}

    def observe(self, agent: Agent) -> None:
        status = self._status
        status.step, status.stage = agent.step_number, agent.stage.name.lower()
        if agent.stage is Stage.PERIOD and agent.clock and agent.clock.is_alone_ahead:
            status.stage = "clock"
        status.waiting_for = sorted(agent.waiting_for)
        offsets = agent.clock.offsets if agent.clock else {}
        left_out = agent.left_out
        for name, neighbor in status.neighbors.items():
            neighbor.clock_ahead_seconds = offsets.get(name)
            peer = agent.peers.connected.get(name)
            neighbor.connected = peer is not None
            neighbor.cause = left_out.get(name) or (None if peer else self.link_faults.get(name))
            neighbor.step = peer.latest.step if peer and peer.latest else None

    def count(self, querier: str, event: Event, number: int) -> None:
        if neighbor := self._status.neighbors.get(querier):
            setattr(neighbor, event, getattr(neighbor, event) + number)

    def step_began(self, now: float) -> None:
        self._step_started = now

    def recorded(self, record: Record) -> None:
        status = self._status
        status.step = record.step + 1
        if record.status == "ok":
            status.steps_ok += 1
        else:
            status.steps_skipped += 1
        if self._step_started is not None:
            status.last_step_seconds = time.monotonic() - self._step_started
            status.total_step_seconds += status.last_step_seconds
        for name, neighbor in status.neighbors.items():
            if neighbor.absent or record.absent:
                neighbor.absent = name in record.absent
                neighbor.absences += neighbor.absent
            # `observe` comes less often than steps do, which would make neighbours seem behind.
            if not neighbor.absent and neighbor.step is not None and neighbor.step < record.step:
                neighbor.step = record.step
