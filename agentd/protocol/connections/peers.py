"""Where each neighbour stands, from what it has announced on its present connection."""

from collections.abc import Collection, Iterable, Sequence
from math import inf

from agentd.protocol.messages import Hello, PeerError, Ready

# Nobody begins step k+2 before all its neighbours have begun k+1, so two steps are enough.
STEPS_HELD = 2
_BEYOND: tuple[float, int] = (inf, 0)  # it is before no step


class Peer:
    def __init__(self, hello: Hello) -> None:
        self.asks = hello.asks
        self.was_running = hello.running
        self.done = False
        self.position = _BEYOND  # its last step and phase, while it is stepping
        self.latest: Ready | None = None
        self.told = (-1, 0)  # the last step and phase announced to it
        self._absent_from: dict[int, int] = {}  # for the steps that it holds

    @property
    def step(self) -> int:
        return -1 if self.latest is None else self.latest.step

    def hear(self, ready: Ready) -> None:
        position = (ready.step, ready.phase)
        if self.done or (self.latest is not None and position <= self.position):
            raise PeerError("it announced a step twice, or out of order")
        self.latest, self.position = ready, position
        self._absent_from[ready.step] = ready.absent_from
        if len(self._absent_from) > STEPS_HELD:
            del self._absent_from[min(self._absent_from)]

    def finish(self) -> None:
        self.done, self.position = True, _BEYOND

    def holds(self, step: int) -> bool:
        return step in self._absent_from

    def takes_part(self, step: int, phase: int) -> bool:
        return phase < self._absent_from.get(step, 0)


class Peers:
    def __init__(self, neighbors: Sequence[str]) -> None:
        self._neighbors = neighbors
        self.connected: dict[str, Peer] = {}
        self._finished: set[str] = set()
        self.left_out: set[str] = set()  # of the step under way, for missing a deadline
        # The step that each had reached when it missed a deadline, until it takes part again.
        self.lapsed: dict[str, int] = {}
        self.written_off: set[str] = set()  # they have stayed behind since: nobody waits for them
        self._laggard = ""

    def take(self, neighbors: Sequence[str]) -> None:
        self._neighbors = neighbors
        self._finished.intersection_update(neighbors)

    def add(self, name: str, hello: Hello) -> None:
        self.connected[name] = Peer(hello)
        self._finished.discard(name)

    def remove(self, name: str) -> None:
        peer = self.connected.pop(name, None)
        self.lapsed.pop(name, None)
        self.written_off.discard(name)
        if peer is not None and peer.done and name in self._neighbors:
            self._finished.add(name)

    def unheard(self) -> list[str]:
        """Those that a starting agent must still hear from, to know where to begin."""
        return [
            name
            for name in self._neighbors
            if name not in self._finished
            and ((peer := self.connected.get(name)) is None or (peer.was_running and _mute(peer)))
        ]

    def starting(self) -> list[str]:
        """Those that are connected, but have not begun a step."""
        return [name for name, peer in self._awaitable() if _mute(peer)]

    def before(self, step: int, phase: int) -> list[str]:
        return [name for name, peer in self._awaitable() if peer.position < (step, phase)]

    def is_anyone_before(self, step: int, phase: int) -> bool:
        """This is asked after every message, so it first tries the one that it found last."""
        name, position = self._laggard, (step, phase)
        is_awaitable = name not in self.written_off and name not in self.left_out
        if is_awaitable and name in self.connected and self.connected[name].position < position:
            return True
        if late := self.before(step, phase):
            self._laggard = late[-1]
        return bool(late)

    def present(self, step: int, phase: int) -> frozenset[str]:
        return frozenset(
            name
            for name, peer in self._awaitable()
            if peer.takes_part(step, phase) and peer.position >= (step, phase)
        )

    def note_present(self, names: Collection[str]) -> None:
        for name in [name for name in self.lapsed if name in names]:
            del self.lapsed[name]

    def any_lost(self) -> bool:
        """One that is back but has not begun a step is still lost: nobody waits for it."""
        heard = sum(not _mute(peer) for _, peer in self._awaitable())
        return heard + len(self._finished) < len(self._neighbors)

    def any_stepping(self) -> bool:
        return any(peer.position is not _BEYOND for peer in self.connected.values())

    def furthest_step(self) -> int:
        return max(self.steps(), default=-1)

    def have_all_passed(self, step: int) -> bool:
        """Whether nobody is at `step` or before it, or still holds values for it."""
        return (
            not self.is_anyone_before(step + 1, 0)
            and self.furthest_step() > step
            and not any(peer.holds(step) for peer in self.connected.values())
        )

    def steps(self) -> list[int]:
        return [peer.latest.step for peer in self.connected.values() if peer.latest]

    def _awaitable(self) -> Iterable[tuple[str, Peer]]:
        if not (self.written_off or self.left_out):
            return self.connected.items()
        passed_over = self.written_off | self.left_out
        return ((name, peer) for name, peer in self.connected.items() if name not in passed_over)


def _mute(peer: Peer) -> bool:
    return peer.latest is None and not peer.done
