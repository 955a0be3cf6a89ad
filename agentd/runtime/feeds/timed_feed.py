"""Live readings in a network whose steps have times."""

import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass

from agentd.config.folder import AgentFolder
from agentd.query.grid import Grid
from agentd.query.network import Values
from agentd.query.step import Record
from agentd.runtime import wall_clock
from agentd.runtime.feeds.feed import Feed, Waiting
from agentd.runtime.feeds.live_feed import TOO_LATE, LiveFeed, promise
from agentd.runtime.monitoring.throttle import Throttle

MAX_HELD_STEPS = 10_000
# The wall clock was set, and did not just drift, if it moved by this much between two looks.
_SET_SECONDS = 1.0
_KINDS_OF_WARNING = 10

log = logging.getLogger(__name__)


@dataclass
class _Offer:
    readings: Values | str
    by_arrival: bool
    outcome: Future[Record | None]
    taken: bool = False


class TimedFeed(Feed):
    """Holds readings for many steps, so that each is placed when it arrives, not when it is used.

    A step's first readings count: by the time that others come, a neighbour may have had those.
    """

    is_timed = True

    def __init__(self, grid: Grid, delay: float) -> None:
        self.grid = grid
        self._delay = delay
        self._changed = threading.Condition()
        self._warnings = Throttle(log, _KINDS_OF_WARNING)
        self._wake: Callable[[], None] = lambda: None
        self._agent = ""
        self._state: Values = {}
        self._held: dict[int, _Offer] = {}
        self._open_from = 0  # earlier steps are over
        self._last_offered = -1
        self._epoch = wall_clock.epoch()
        self._ended = self._came_late = self._has_begun = False

    def offer(self, readings: Values | str, step: int | None = None) -> Future[Record | None]:
        """As `LiveFeed.offer`. Readings that name no step belong to the last that is due."""
        with self._changed:
            offer = _Offer(readings, step is None, promise())
            present = self._present_step()
            self._last_offered = step = present if step is None else step
            if self._ended:
                offer.outcome.set_result(None)
            elif step < 0:
                self._drop(offer, step, "the readings are from before the network's start")
            elif step < self._open_from:
                self._drop(offer, step, TOO_LATE)
            elif step in self._held:
                self._drop(offer, step, "the readings are not the first for their step")
            else:
                self._held[step] = offer
        self._wake()
        return offer.outcome

    def pass_over(self, reason: str) -> None:
        """For a line that belongs to no step."""
        with self._changed:
            self._warnings.warn(f"a line of readings is not used: {reason}")

    def wait_for_room(self) -> bool:
        """Says whether there was none."""
        with self._changed:
            was_full = len(self._held) >= MAX_HELD_STEPS
            self._changed.wait_for(lambda: len(self._held) < MAX_HELD_STEPS)
            return was_full

    def end(self) -> None:
        """There will be no more readings."""
        with self._changed:
            self._ended = True
        self._wake()

    def attach(self, wake: Callable[[], None], agent: str, state: Values) -> None:
        self._wake, self._agent, self._state = wake, agent, state

    @property
    def is_exhausted(self) -> bool:
        with self._changed:
            return self._ended and not self._held

    def first_step(self) -> int | None:
        with self._changed:
            self._present_step()
            return None if self._has_begun else min(self._held, default=None)

    def readings(self, step: int) -> Values | str | Waiting | None:
        with self._changed:
            present = self._present_step()
            self._close_before(step)
            if offer := self._held.get(step):
                offer.taken = True
                return offer.readings
            if self._came_late:
                self._came_late = False
                return Waiting.TOO_LATE
            if not self._held:
                return None if self._ended else Waiting.NOT_YET
            # One wrong time, far ahead, must not make the agent sit out every step until then.
            coming = min(self._held)
            if self._ended or self._last_offered > step or coming <= present:
                return f"the next readings are for step {coming}"
            return Waiting.NOT_YET

    def recorded(self, record: Record) -> None:
        with self._changed:
            self._state, self._has_begun = record.state, True
            if (offer := self._held.get(record.step)) and offer.taken:
                self._held.pop(record.step).outcome.set_result(record)
            self._close_before(record.step + 1)

    def close(self) -> None:
        with self._changed:
            self._ended = True
            while self._held:
                self._held.popitem()[1].outcome.set_result(None)
            self._changed.notify_all()

    def _present_step(self) -> int:
        """Also drops what was placed by a clock that has since been set, and so was wrong."""
        before, self._epoch = self._epoch, wall_clock.epoch()
        if abs(self._epoch - before) > _SET_SECONDS:
            placed = [k for k, offer in self._held.items() if offer.by_arrival and not offer.taken]
            for step in placed:
                self._drop(self._held.pop(step), step, "the readings came before the clock was set")
        return self.grid.step_at(time.monotonic() + self._epoch - self._delay)

    def _close_before(self, step: int) -> None:
        if step > self._open_from:
            self._open_from = step
            for over in [each for each in self._held if each < step]:
                self._drop(self._held.pop(over), over, TOO_LATE)
        self._changed.notify_all()

    def _drop(self, offer: _Offer, step: int, reason: str) -> None:
        self._came_late = self._came_late or reason == TOO_LATE
        self._warnings.warn(f"step {step}: {reason}, and are not used", reason)
        time_of_step = self.grid.time_of(step)
        offer.outcome.set_result(
            Record(step, self._agent, "skipped", {}, self._state, (), reason, time=time_of_step)
        )


def live_feed_for(folder: AgentFolder) -> LiveFeed | TimedFeed:
    grid = folder.program.network.grid
    return LiveFeed() if grid is None else TimedFeed(grid, folder.settings.delay)
