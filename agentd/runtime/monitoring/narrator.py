"""Logs how a run goes: whom the agent waits for, who comes and goes, and skipped steps."""

import logging
from collections.abc import Collection

from agentd.protocol.agent import Agent, Stage
from agentd.protocol.timing.clock import Clock
from agentd.query.step import Record

_NOTICE_SECONDS, _REMINDER_SECONDS = 2.0, 30.0
_CLOCKS_SECONDS = 0.05  # a wide star's messages come faster than its clocks can be compared

log = logging.getLogger(__name__)


class Narrator:
    def __init__(self, last_recorded: int) -> None:
        self._last_step = last_recorded
        self._position: tuple[Stage, int] | None = None
        self._notice_due = self._reminder_due = self._clocks_due = 0.0
        self._awaited = ""
        self._last: Record | None = None
        self._offsets: dict[str, float] = {}  # as last logged
        self._was_alone_ahead = False
        self._lapsed: set[str] = set()
        self._left_out: dict[str, str] = {}  # as logged, until each takes part again

    def observe(self, agent: Agent, now: float) -> None:
        if agent.clock and now >= self._clocks_due:
            self._clocks_due = now + _CLOCKS_SECONDS
            self._compare_clocks(agent.clock)
        if (lapsed := agent.peers.lapsed.keys()) != self._lapsed:
            if late := sorted(lapsed - self._lapsed):
                log.warning("%s missed the deadline", _agents(late))
            self._lapsed = set(lapsed)
        position = (agent.stage, agent.step_number)
        if position != self._position:
            self._tell_left_out(agent)
            was_starting = self._position is not None and self._position[0] is Stage.START
            if was_starting and agent.stage is not Stage.START and agent.peers.unheard():
                log.warning("starting without %s", _agents(agent.peers.unheard()))
            self._position, self._notice_due = position, now + _NOTICE_SECONDS
            self._awaited = ""
        elif now >= self._notice_due:
            self._notice_due = now + _NOTICE_SECONDS
            awaited = "readings" if agent.stage is Stage.READINGS else ""
            if names := agent.waiting_for:
                awaited = _agents(names)
            elif agent.stage is Stage.PERIOD and agent.clock and self._last is None:
                awaited = "its time"
            if awaited and (awaited != self._awaited or now >= self._reminder_due):
                self._awaited, self._reminder_due = awaited, now + _REMINDER_SECONDS
                log.info("step %d: waiting for %s", agent.step_number, awaited)

    def recorded(self, record: Record, neighbors: Collection[str]) -> None:
        """Only changes are logged above the debug level, so a long outage takes two lines."""
        last, self._last = self._last, record
        step = record.step
        if last is None:
            log.info("running from step %d", step)
        first_missed, self._last_step = self._last_step + 1, step
        # Where steps have times, a new agent begins at the present, and has missed nothing.
        if step > first_missed and (first_missed or record.time is None):
            log.warning("missed steps %d to %d; rejoined at step %d", first_missed, step - 1, step)
        self._left_out = {k: why for k, why in self._left_out.items() if k in record.absent}
        before = set(last.absent if last else ())
        if gone := [name for name in record.absent if name not in before]:
            log.warning("step %d: going on without %s", step, _agents(gone))
        if back := sorted(before.difference(record.absent).intersection(neighbors)):
            log.info("step %d: %s took part again", step, _agents(back))
        if record.reason is not None and (last is None or last.reason != record.reason):
            log.warning("step %d is skipped: %s", step, record.reason)
        elif record.reason is None and last is not None and last.reason is not None:
            log.info("step %d has results again", step)
        log.debug("step %d: %s", step, record.status)

    def _tell_left_out(self, agent: Agent) -> None:
        # One that has no link was logged as its greeting was refused.
        for name, cause in agent.left_out.items():
            if name in agent.peers.connected and self._left_out.get(name) != cause:
                self._left_out[name] = cause
                log.warning("agent %s is left out: %s", name, cause)

    def _compare_clocks(self, clock: Clock) -> None:
        offsets = clock.offsets
        for name, ahead in offsets.items():
            logged = self._offsets.get(name)
            # An offset is measured again and again, and never comes out quite the same.
            if logged is None or not 0.5 < ahead / logged < 2:
                self._offsets[name] = ahead
                log.warning("%s", wrong_clock(name, ahead))
        for name in [name for name in self._offsets if clock.agrees_with(name)]:
            del self._offsets[name]
            log.info("the clock of agent %s agrees with this one again", name)
        if clock.is_alone_ahead and not self._was_alone_ahead:
            log.warning(
                "this machine's clock is ahead of every neighbour's by more than the timeout, "
                "so the agent takes no steps until they agree"
            )
        self._was_alone_ahead = clock.is_alone_ahead


def wrong_clock(neighbor: str, ahead: float) -> str:
    how = "ahead of" if ahead > 0 else "behind"
    seconds = f"{abs(ahead):,.{1 if abs(ahead) >= 1 else 3}f}"
    return f"the clock of agent {neighbor} is {seconds} s {how} this one. Check NTP at both sites"


def _agents(names: list[str]) -> str:
    return f"agent{'s' * (len(names) > 1)} {', '.join(names)}"
