"""When an agent begins a step, and which. There is no global clock and no coordinator."""

from agentd.protocol.messages import Ready
from agentd.protocol.peers import Peers
from agentd.protocol.settings import Settings

_LEAST_STRANDED_PAUSE = 1.0
_STRANDED_SLOWDOWN = 4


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
        self._fruitful_duration = 0.0

    def note_under_way(self, now: float) -> None:
        self.under_way = True
        self.startup_deadline = min(self.startup_deadline, now + self._settings.timeout)

    def hear(self, ready: Ready, now: float) -> None:
        self.fruitful_step = max(self.fruitful_step, ready.fruitful_step)
        if ready.under_way:
            self.note_under_way(now)

    def note_start(self, now: float) -> None:
        self._step_start = now

    def note_result(self, step: int, now: float) -> None:
        self.fruitful_step = max(self.fruitful_step, step)
        self._fruitful_duration = now - (now if self._step_start is None else self._step_start)

    def earliest_start(self, step: int) -> float | None:
        if self._step_start is None:
            return None
        pause = self._settings.period
        if self._is_stranded(step):
            # Skipped steps cost nothing, so a side that is cut off would race ahead, and on its
            # return pull the working side past steps that it has not taken.
            slow = max(_LEAST_STRANDED_PAUSE, _STRANDED_SLOWDOWN * self._fruitful_duration)
            pause = max(pause, min(slow, self._settings.timeout))
        return self._step_start + pause

    def step_to_take(self, step: int) -> int:
        """`step`, unless neighbours are so far ahead that joining them beats their waiting."""
        furthest = self._peers.furthest_step()
        # Across a healthy network, steps differ by up to its diameter.
        patience = float(self._network_size)
        if self._settings.period:
            patience = min(patience, max(1, self._settings.timeout / self._settings.period))
        if furthest - step > patience or self._peers.have_all_passed(step):
            return furthest
        return step

    def _is_stranded(self, step: int) -> bool:
        if self._has_end and not self._peers.any_lost():
            return False
        # News of a result travels one link each step.
        return not self._peers.any_stepping() or step - self.fruitful_step > self._network_size
