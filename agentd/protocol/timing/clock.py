"""The wall clock of an agent whose steps have times, and how its neighbours' clocks compare.

Waits are measured in `now`, which never jumps. The wall clock reads `now + epoch`, so setting it
changes `epoch` alone.
"""

from math import inf

from agentd.protocol.messages import ClockReading, ClockRequest, PeerError
from agentd.protocol.party import Party
from agentd.query.grid import Grid

_SECONDS_BETWEEN_REQUESTS = 5.0
_FIRST_ANSWER_SECONDS = 1.0
_LARGEST_TOLERANCE = 1.0


class Clock:
    def __init__(self, party: Party, grid: Grid, epoch: float) -> None:
        self._grid = grid
        self._settings = party.settings
        self._outbox = party.outbox
        self._epoch = epoch
        self._tolerance = min(_LARGEST_TOLERANCE, self._settings.period / 2)
        self._next_request: dict[str, float] = {}  # for each connected neighbour
        self._asked: dict[str, float] = {}  # when, until it answers
        # The least and the most that each neighbour's epoch can be, however slow the answer was.
        self._epochs: dict[str, tuple[float, float]] = {}
        self._first_asked: float | None = None

    def set(self, epoch: float) -> None:
        if abs(epoch - self._epoch) > self._tolerance:
            self._next_request = dict.fromkeys(self._next_request, -inf)
        self._epoch = epoch

    def due(self, step: int) -> float:
        return self._grid.seconds_of(step) + self._settings.delay - self._epoch

    def present_step(self, now: float) -> int:
        """The last that is due."""
        return self._grid.step_at(now + self._epoch - self._settings.delay)

    @property
    def offsets(self) -> dict[str, float]:
        """For each neighbour whose clock is off, the seconds by which it is at least ahead."""
        least = {
            name: max(low - self._epoch, min(0.0, high - self._epoch))
            for name, (low, high) in self._epochs.items()
        }
        return {name: ahead for name, ahead in least.items() if abs(ahead) > self._tolerance}

    def agrees_with(self, peer: str) -> bool:
        return peer in self._epochs and peer not in self.offsets

    @property
    def is_alone_ahead(self) -> bool:
        """Steps taken by such a clock meet nobody, and cannot be taken again once it is mended."""
        latest = max((high for _, high in self._epochs.values()), default=inf)
        return self._epoch - latest > self._settings.timeout

    @property
    def trusted_from(self) -> float:
        if not self._epochs and self._first_asked is not None:
            return self._first_asked + _FIRST_ANSWER_SECONDS
        return inf if self.is_alone_ahead else -inf

    def connect(self, peer: str) -> None:
        self._next_request[peer] = -inf

    def disconnect(self, peer: str) -> None:
        for table in (self._next_request, self._asked, self._epochs):
            table.pop(peer, None)

    def ask_around(self, now: float) -> None:
        if now < min(self._next_request.values(), default=inf):
            return
        for peer, due in self._next_request.items():
            if now >= due and peer not in self._asked:
                self._asked[peer] = now
                self._next_request[peer] = now + _SECONDS_BETWEEN_REQUESTS
                self._outbox.send(peer, ClockRequest())
                if self._first_asked is None:
                    self._first_asked = now

    def receive(self, peer: str, message: ClockRequest | ClockReading, now: float) -> None:
        if isinstance(message, ClockRequest):
            self._outbox.send(peer, ClockReading(seconds=now + self._epoch))
        elif peer in self._asked:
            self._epochs[peer] = (message.seconds - now, message.seconds - self._asked.pop(peer))
        else:
            raise PeerError("it sent a clock reading that was not asked for")
