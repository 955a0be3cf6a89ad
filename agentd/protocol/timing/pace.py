"""When an agent begins a step, and which. There is no coordinator.

`Pace` goes by the neighbours and the `period` alone. `GridPace` is for steps that have times.
"""

from math import inf

from agentd.protocol.connections.peers import Peers
from agentd.protocol.messages import Ready
from agentd.protocol.settings import Settings
from agentd.protocol.timing.clock import Clock

_LEAST_STRANDED_PAUSE = 1.0
_STRANDED_SLOWDOWN = 4
_CATCH_UP_SPEED = 2
# Time lost beyond a time-out and this much more, as on a machine that slept, is not made up.
_LONGEST_STALL = 60.0


class Pace:
    def __init__(
        self, settings: Settings, peers: Peers, network_size: int, has_end: bool, now: float
    ) -> None:
        self._settings = settings
        self._peers = peers
        self._network_size = network_size
        self._has_end = has_end
        self.startup_deadline = now + settings.startup_timeout
        # Once the network has started without somebody, a starting agent holds nobody up.
        self.under_way = False
        self.fruitful_step = 0
        self._step_start: float | None = None
        self._slot: tuple[int, float] | None = None  # the last step, and when it should have begun
        self._fruitful_duration = 0.0

    def take(self, network_size: int, has_end: bool) -> None:
        self._network_size, self._has_end = network_size, has_end

    def note_under_way(self, now: float) -> None:
        self.under_way = True
        self.startup_deadline = min(self.startup_deadline, now + self._settings.timeout)

    def hear(self, ready: Ready, now: float) -> None:
        self.fruitful_step = max(self.fruitful_step, ready.fruitful_step)
        if ready.under_way:
            self.note_under_way(now)

    def note_start(self, step: int, now: float) -> None:
        self._step_start = slot = now
        if self._slot and self._slot[0] == step - 1 and not self._is_stranded(step):
            forgiven = now - self._settings.timeout - _LONGEST_STALL
            slot = min(now, max(self._slot[1] + self._settings.period, forgiven))
        self._slot = (step, slot)

    def note_result(self, step: int, now: float) -> None:
        self.fruitful_step = max(self.fruitful_step, step)
        self._fruitful_duration = now - (now if self._step_start is None else self._step_start)

    def earliest_start(self, step: int) -> float | None:
        if self._step_start is None or self._slot is None:
            return None
        period = self._settings.period
        if self._is_stranded(step):
            return self._step_start + max(period, self._stranded_pause())
        return max(self._slot[1] + period, self._step_start + period / _CATCH_UP_SPEED)

    def readings_accepted_until(self, step: int) -> float:
        """However long the neighbours have waited by then."""
        return -inf

    def awaited_starters(self) -> list[str]:
        return [] if self.under_way else self._peers.starting()

    def step_to_join(self, step: int, now: float) -> int:
        """Where an agent begins, whose records end before `step`."""
        return max(step, self._peers.furthest_step())

    def is_overtaken(self, step: int, now: float) -> bool:
        return self._peers.have_all_passed(step)

    def step_to_take(self, step: int, now: float) -> int:
        """`step`, unless neighbours are so far ahead that joining them beats their waiting."""
        if (furthest := self._peers.furthest_step()) <= step:
            return step
        # Across a healthy network, steps differ by up to its diameter.
        patience = float(self._network_size)
        if self._settings.period:
            patience = min(patience, max(1, self._settings.timeout / self._settings.period))
        if furthest - step > patience or self._peers.have_all_passed(step):
            return furthest
        return step

    def _stranded_pause(self) -> float:
        # Skipped steps cost nothing, so a side that is cut off would race ahead, and on its
        # return pull the working side past steps that it has not taken.
        slow = max(_LEAST_STRANDED_PAUSE, _STRANDED_SLOWDOWN * self._fruitful_duration)
        return min(slow, self._settings.timeout)

    def _is_stranded(self, step: int) -> bool:
        # News of a result travels one link each step.
        if step - self.fruitful_step <= self._network_size and self._peers.any_stepping():
            return False
        return not self._has_end or self._peers.any_lost()


class GridPace(Pace):
    """No step begins before it is due by this agent's own clock, whatever neighbours say."""

    def __init__(
        self,
        settings: Settings,
        peers: Peers,
        network_size: int,
        has_end: bool,
        now: float,
        clock: Clock,
    ) -> None:
        super().__init__(settings, peers, network_size, has_end, now)
        self._clock = clock

    def hear(self, ready: Ready, now: float) -> None:
        if self._is_credible(max(ready.step, ready.fruitful_step), now):
            super().hear(ready, now)

    def earliest_start(self, step: int) -> float:
        due = max(self._clock.due(step), self._clock.trusted_from)
        last = self._step_start
        if last is None or not self._is_stranded(step) or self._steps_after(step, last):
            return due
        # Even so, it must gain on the clock.
        return max(due, last + min(self._stranded_pause(), self._settings.period / _CATCH_UP_SPEED))

    def readings_accepted_until(self, step: int) -> float:
        """A reading that arrives before the next step is due belongs to this one."""
        return self._clock.due(step + 1)

    def awaited_starters(self) -> list[str]:
        """They may only be waiting for the step's time, and the deadline bounds the wait."""
        return self._peers.starting()

    def step_to_join(self, step: int, now: float) -> int:
        return self.step_to_take(step, now)

    def is_overtaken(self, step: int, now: float) -> bool:
        return self._step_with_company(step, now) > step

    def step_to_take(self, step: int, now: float) -> int:
        # By a clock that is in doubt, it would leap to a step that it could not come back from.
        if not self._settings.catch_up and now >= self._clock.trusted_from:
            step = max(step, self._clock.present_step(now))
        return self._step_with_company(step, now)

    def _step_with_company(self, step: int, now: float) -> int:
        """`step` while any neighbour may take it too; else the nearest that one has reached."""
        if not self._peers.have_all_passed(step) or self._peers.starting():
            return step
        nearest = min(self._steps_after(step, now), default=step)
        return max(step, min(nearest, self._clock.present_step(now)))

    def _steps_after(self, step: int, now: float) -> list[int]:
        return [s for s in self._peers.steps() if s > step and self._is_credible(s, now)]

    def _is_credible(self, step: int, now: float) -> bool:
        return self._clock.due(step) - now <= self._settings.timeout
