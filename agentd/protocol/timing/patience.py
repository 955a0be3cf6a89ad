"""How long an agent waits for each neighbour in one step, where the network sets a `deadline`.

Each neighbour's time runs only while it is awaited. So one that uses all of its own leaves the
others theirs, for the retry.
"""

from collections.abc import Callable, Collection

from agentd.protocol.connections.peers import STEPS_HELD, Peers
from agentd.protocol.timing.clock import Clock

# An agent that notices a deadline this share of it late was not listening, and so listens on.
_OWN_STALL = 0.25
# After its last step it stays longer, for neighbours that first wait out one of their own.
_LAST_STEP_DEADLINES = 2


class Patience:
    def __init__(self, deadline: float, peers: Peers, clock: Clock | None) -> None:
        self._deadline = self._allowance = deadline
        self._peers = peers
        self._clock = clock
        self._left: dict[str, float] = {}  # seconds, for those that were awaited earlier
        self._due: dict[str, float] = {}  # for those that are awaited now
        self._has_stalled = False

    @property
    def next_due(self) -> float | None:
        return min(self._due.values(), default=None)

    def begin_step(self, owes: Callable[[str], bool]) -> None:
        """One that has yet to answer what it was late with would only spoil this step too."""
        self._renew(self._deadline)
        self._peers.left_out = set(filter(owes, self._peers.lapsed))

    def finish(self) -> None:
        self._renew(_LAST_STEP_DEADLINES * self._deadline)
        self._peers.left_out = set()

    def watch(self, awaited: Collection[str], now: float) -> None:
        for name in self._due.keys() - awaited:
            self._left[name] = self._due.pop(name) - now
        for name in set(awaited).difference(self._due):
            self._due[name] = now + self._left.get(name, self._allowance)

    def give_up(self, now: float) -> list[str]:
        """Leaves out those whose time is up, for the rest of the step, and names them."""
        due, grace = self.next_due, _OWN_STALL * self._deadline
        if due is None or now < due:
            return []
        if now - due > grace and not self._has_stalled:
            self._has_stalled = True
            self._due = {name: max(each, now + grace) for name, each in self._due.items()}
        late = sorted(name for name, each in self._due.items() if now >= each)
        for name in late:
            self._peers.lapsed[name] = self._peers.connected[name].step
            self._peers.left_out.add(name)
        return late

    def review(self, step: int, *, has_results: bool) -> None:
        """Waiting at every step for one that stays behind would make the agent ever later."""
        self._peers.written_off = {
            name
            for name, lapsed_at in self._peers.lapsed.items()
            if (peer := self._peers.connected[name]).latest is None or peer.step < step - STEPS_HELD
            if peer.step == lapsed_at or not self._is_worth_a_wait(name, has_results)
        }

    def _is_worth_a_wait(self, name: str, has_results: bool) -> bool:
        """For one that is behind, but moving.

        With no clock to hold the others back, it could never draw level unless they waited. With
        one, it can, and only an agent that gets no results without it has reason to wait.
        """
        return self._clock is None or not (has_results or name in self._clock.offsets)

    def _renew(self, allowance: float) -> None:
        self._allowance, self._has_stalled = allowance, False
        self._left.clear()
        self._due.clear()
