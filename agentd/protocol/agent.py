"""One agent's life, step after step, as a querier and a neighbour at once.

Feed it events, each with the time; carry out what `outbox.drain()` returns; call `tick` at the
`deadline`; and `supply` readings whenever `needs_readings` names a step. The driver tells a dead
neighbour from a slow one, and reports it as disconnected; a slow one is awaited as long as the
network's `deadline` allows. Where steps have times, call `set_clock` about once a second too.
"""

from enum import Enum, auto
from typing import NamedTuple

from agentd.crypto.engine import Engine
from agentd.crypto.identity import Identity
from agentd.crypto.resources import Resources
from agentd.protocol.connections.links import Links
from agentd.protocol.connections.peers import STEPS_HELD
from agentd.protocol.effects import Closed, Drop, Outbox, Write
from agentd.protocol.messages import STEP_OVER, WIRE_VERSION, Done, Hello, PeerError, Ready, View
from agentd.protocol.party import Party
from agentd.protocol.settings import Settings
from agentd.protocol.timing.clock import Clock
from agentd.protocol.timing.pace import GridPace, Pace
from agentd.protocol.timing.patience import Patience
from agentd.query.errors import UnanswerableError
from agentd.query.network import Values
from agentd.query.program import LAST_STEP, Program
from agentd.query.step import Step


class Stage(Enum):
    """What the agent waits for."""

    START = auto()  # its neighbours to connect
    PERIOD = auto()  # the time for the next step
    READINGS = auto()
    NEIGHBORS = auto()  # their Ready, and their keys
    REPLIES = auto()
    QUERIERS = auto()  # it has finished, but they may still ask about its last step
    NOTHING = auto()


class Memory(NamedTuple):
    """What an agent finds on its disk."""

    state: Values
    recorded: int = -1
    spent: int = -1


class Agent:
    def __init__(
        self,
        program: Program,
        settings: Settings,
        identity: Identity,
        engine: Engine,
        memory: Memory,
        resources: Resources,
        now: float,
        *,
        epoch: float = 0,
        live: bool = False,
    ) -> None:
        """The wall clock reads `now + epoch`. A `live` agent's readings come from a program."""
        self.outbox = Outbox(memory.spent)
        self.stage = Stage.START
        self.step_number = max(memory.recorded, memory.spent) + 1
        self._program = program
        self._settings = settings
        self._state = memory.state
        self._end = LAST_STEP if settings.steps is None else settings.steps
        self._party = party = Party(
            program.name, program.network, settings, identity, resources, self.outbox
        )
        grid = program.network.grid
        self.clock = None if grid is None else Clock(party, grid, epoch)
        self._links = Links(party, engine, program, self._offered, self.clock)
        self.peers = self._links.peers
        pacing = (settings, self.peers, len(program.network.members), self._has_end, now)
        self._pace = Pace(*pacing) if self.clock is None else GridPace(*pacing, self.clock)
        self._patience = (
            None
            if settings.deadline is None
            else Patience(settings.deadline, self.peers, self.clock)
        )
        self._may_begin_anywhere = live and grid is not None and self.step_number == 0
        self._first_step: int | None = None
        self._now = now
        self._held: list[Step] = []  # the last is the one under way
        self._present: frozenset[str] = frozenset()
        self._turned_away: set[str] = set()  # told that this agent is absent from the step
        self._left_out: dict[str, str] = {}
        self._attempt = 0  # in this phase
        self._readings_due: float | None = None
        self._feed_stalled = False
        self._has_results = False  # at the last step that it recorded
        if memory.spent > memory.recorded:
            step = Step(program, memory.spent, memory.state, {})
            step.skip("the agent was stopped in the middle of this step", program.neighbors)
            self._record(step)
        self._advance(now)

    def connected(self, peer: str, now: float, wire: int = WIRE_VERSION) -> None:
        """`peer` has proved who it is. Any earlier connection to it is gone."""
        self._forget(peer)
        running = self.stage is not Stage.START
        if running:
            self._pace.note_under_way(now)
        self._links.open(peer, wire, running=running)
        self._advance(now)

    def disconnected(self, peer: str, now: float) -> None:
        self._forget(peer)
        self._advance(now)

    def received(self, peer: str, data: bytes, now: float) -> None:
        try:
            message = self._links.decode(peer, data)
            self._links.receive(peer, message, now, self.step_number)
        except PeerError as error:
            self.outbox.add(Drop(peer, str(error)))
            return self.disconnected(peer, now)
        if isinstance(message, Ready):
            self._pace.hear(message, now)
        elif isinstance(message, Done | View):
            self._announce()
        elif isinstance(message, Hello):
            if message.running:
                self._pace.note_under_way(now)
            self._announce()
            if self.stage is Stage.QUERIERS:
                self.outbox.send(peer, Done())
        self._advance(now)

    def can_take(self, program: Program, settings: Settings, identity: Identity) -> bool:
        """Whether `take` will do for these files. If not, every link changes: make a new Agent."""
        return (
            program.name == self._program.name
            and identity.certificate == self._party.identity.certificate
            and settings.terms == self._settings.terms
            and self._links.can_take(program)
        )

    def take(self, program: Program, settings: Settings, state: Values, now: float) -> None:
        """Between two steps, takes new files. Steps that have begun keep the old ones."""
        self._program, self._settings, self._state = program, settings, state
        self._pace.take(len(program.network.members), self._has_end)
        self._left_out = {}
        since = self._held[-1].number + 1 if self._held else 0
        for peer, why in self._links.take(program, settings, since):
            self.outbox.add(Drop(peer, why))
            self._forget(peer)
        self._advance(now)

    @property
    def left_out(self) -> dict[str, str]:
        """For each neighbour that differing files keep out of this agent's steps, the cause."""
        linked = {k: why for k, why in self._left_out.items() if k in self.peers.connected}
        return linked | self._links.refused

    @property
    def _has_end(self) -> bool:
        return self._settings.steps is not None or bool(self._program.source.inputs)

    def set_clock(self, epoch: float, now: float) -> None:
        if self.clock:
            self.clock.set(epoch)
            self._advance(now)

    def begin_at(self, step: int, now: float) -> None:
        """The step of the earliest readings in hand. A live agent with no records begins there."""
        if self._may_begin_anywhere and step != self._first_step:
            self._first_step = self.step_number = step
            if self.stage is Stage.READINGS:
                self.stage = Stage.PERIOD
            self._advance(now)

    @property
    def needs_readings(self) -> int | None:
        return self.step_number if self.stage is Stage.READINGS and not self._is_unfed() else None

    def supply(self, readings: Values | str | None, now: float) -> None:
        """The step's inputs; or why there are none; or None if there will be no more."""
        self._feed_stalled = False
        if readings is None:
            self._finish()
        else:
            self._begin_step(readings, now)
        self._advance(now)

    @property
    def next_to_begin(self) -> int:
        """The first step whose values no neighbour can have read yet."""
        return max(self.step_number, self._held[-1].number + 1 if self._held else 0)

    def change_state(self, values: Values) -> None:
        """For the step that is about to begin."""
        assert self.stage is Stage.READINGS, "a step under way keeps its values"
        self._state = {**self._state, **values}

    def readings_came_late(self, now: float) -> None:
        """The feed is alive again, so it gets its full time for this step."""
        if self._feed_stalled:
            self._feed_stalled, self._readings_due = False, None
        self._advance(now)

    @property
    def deadline(self) -> float | None:
        match self.stage:
            case Stage.START:
                return self._pace.startup_deadline
            case Stage.PERIOD:
                return self._pace.earliest_start(self.step_number)
            case Stage.READINGS if self._readings_due is not None:
                return max(self._readings_due, self._pace.readings_accepted_until(self.step_number))
            case Stage.NEIGHBORS | Stage.REPLIES | Stage.QUERIERS if self._patience:
                return self._patience.next_due
        return None

    def tick(self, now: float) -> None:
        if self.stage is Stage.READINGS and self._is_due(now):
            # A program that has stopped feeding this agent must not stop the network.
            self._feed_stalled = True
            self._begin_step("no readings came in time", now)
        self._advance(now)

    def prepare(self) -> bool:
        """Does a millisecond or two of the next step's work ahead. Says whether there was any."""
        return self.stage is not Stage.QUERIERS and self._links.prepare()

    @property
    def waiting_for(self) -> list[str]:
        exchange = self._links.exchange
        match self.stage:
            case Stage.START:
                return self.peers.unheard()
            case Stage.NEIGHBORS:
                return self._unready()
            case Stage.REPLIES if exchange:
                return exchange.waiting_for
            case Stage.QUERIERS if self._held:
                return self.peers.before(self._held[-1].number, STEP_OVER)
        return []

    def _advance(self, now: float) -> None:
        self._now = now
        if self.clock:
            self.clock.ask_around(now)
        while self._move_on() or (self._patience and self._give_up_on_the_late(self._patience)):
            pass

    def _move_on(self) -> bool:
        if self._patience:
            self._patience.review(self.step_number, has_results=self._has_results)
        match self.stage:
            case Stage.REPLIES:
                return self._collect()
            case Stage.START | Stage.PERIOD if self.step_number >= self._end:
                self._finish()
            case Stage.START if not self.waiting_for or self._is_due(self._now):
                self.step_number = self._pace.step_to_join(self.step_number, self._now)
                self._pace.fruitful_step = max(self._pace.fruitful_step, self.step_number)
                self.stage = Stage.PERIOD
            case Stage.PERIOD if (deadline := self.deadline) is None or self._now >= deadline:
                self._choose_step()
            case Stage.READINGS if self._must_choose_again():
                self.stage = Stage.PERIOD
            case Stage.READINGS if self._readings_due is None and self._is_awaited():
                self._readings_due = self._now + (
                    0 if self._feed_stalled else self._settings.timeout
                )
            case Stage.NEIGHBORS if self._is_overtaken():
                self._choose_step()
            case Stage.NEIGHBORS if self._is_everyone_ready():
                self._begin_phase()
            case Stage.QUERIERS if not self.waiting_for:
                self._close_steps(self._held)
                self.stage = Stage.NOTHING
            case _:
                return False
        return True

    def _is_due(self, now: float) -> bool:
        return (deadline := self.deadline) is not None and now >= deadline

    def _give_up_on_the_late(self, patience: Patience) -> bool:
        patience.watch([] if self.stage is Stage.START else self.waiting_for, self._now)
        late, exchange = patience.give_up(self._now), self._links.exchange
        for peer in late:
            if exchange and exchange.go_without(peer, "missed the deadline"):
                self._note_loss(peer)
        return bool(late)

    def _must_choose_again(self) -> bool:
        """While it waited for readings, its clock was set back or its neighbours moved on."""
        step, now = self.step_number, self._now
        return self.clock is not None and (
            now < max(self.clock.due(step), self.clock.trusted_from)
            or self._pace.is_overtaken(step, now)
        )

    def _is_unfed(self) -> bool:
        return self._may_begin_anywhere and self._first_step is None

    def _is_awaited(self) -> bool:
        return self.peers.furthest_step() >= self.step_number and not self._is_unfed()

    def _is_overtaken(self) -> bool:
        untouched = self._held[-1].phase == 0 and self.outbox.spent < self.step_number
        return untouched and self._pace.is_overtaken(self.step_number, self._now)

    def _choose_step(self) -> None:
        self.step_number = self._pace.step_to_take(self.step_number, self._now)
        self._readings_due = None
        self.stage = Stage.READINGS
        if self.step_number >= self._end:
            self._finish()

    def _begin_step(self, readings: Values | str, now: float) -> None:
        self._pace.note_start(self.step_number, now)
        self._may_begin_anywhere = False
        if self._patience:
            exchange = self._links.exchange
            self._patience.begin_step(lambda peer: exchange is not None and exchange.owes(peer))
        step = Step(self._program, self.step_number, self._state, readings)
        self._close_steps(self._held[: 1 - STEPS_HELD])
        self._held = [*self._held, step][-STEPS_HELD:]
        self._party.forget_before(self._held[0].number)
        # Where a newcomer read this agent but was not read, a total that they conserve would shift.
        self._turned_away = self._links.membership.strangers(step.number)
        self._attempt = 0
        self.stage = Stage.NEIGHBORS
        self._announce()

    def _close_steps(self, steps: list[Step]) -> None:
        for step in steps:
            if step.record is not None:
                self.outbox.add(Closed(step.program.neighbors, step.number, step.absent_from))

    def _candidates(self) -> frozenset[str]:
        """Who takes part in this phase. A retry admits nobody new, so retries come to an end."""
        step = self._held[-1]
        if step.phase and not self._program.phases[step.phase].queries:
            return self._present
        present = self.peers.present(step.number, step.phase) - step.left_out
        present = present & self._present if self._attempt else present
        causes = self._links.left_out(present - self._turned_away, step.number)
        if self._turned_away:
            waiting = self._links.left_out(self.peers.connected, step.number)
            causes |= {name: why for name, why in waiting.items() if name in self._turned_away}
        self._left_out = causes
        return present - self._turned_away - causes.keys()

    def _is_everyone_ready(self) -> bool:
        step = self._held[-1]
        # The usual reason to wait, which takes no list of everybody to tell.
        if not (step.phase or self._attempt) and self.peers.is_anyone_before(step.number, 0):
            return False
        return not self._unready()

    def _unready(self) -> list[str]:
        step, exchange = self._held[-1], self._links.exchange
        asks = bool(self._program.phases[step.phase].queries) and step.excuse is None
        # Everyone waits at the start of a step, even with nothing to ask: that bounds the window.
        if step.phase and not asks:
            return []
        starting = self._pace.awaited_starters()
        late = [] if self._attempt else self.peers.before(step.number, step.phase) + starting
        return late or (exchange.keys.owing(self._candidates()) if exchange and asks else [])

    def _begin_phase(self) -> None:
        step, exchange = self._held[-1], self._links.exchange
        self._present = self._candidates()
        self.peers.note_present(self._present)
        try:
            if step.excuse is not None:
                raise UnanswerableError(step.excuse)
            questions = step.questions(self._present)
            if exchange and questions:
                exchange.begin(questions, step.number, step.phase, self._attempt)
        except UnanswerableError as error:
            step.skip(str(error), self._present)
            return self._leave_phase(step)
        if exchange is None or not questions:
            step.finish_phase([], self._present)
            return self._leave_phase(step)
        self._attempt += 1
        self.stage = Stage.REPLIES

    def _collect(self) -> bool:
        step, exchange = self._held[-1], self._links.exchange
        assert exchange is not None, "only an agent with queries waits for replies"
        try:
            answers = exchange.advance()
        except UnanswerableError as error:
            step.skip(str(error), self._present)
        else:
            if answers is None:
                return False
            self._pace.note_result(step.number, self._now)
            step.finish_phase(answers, self._present)
        self._leave_phase(step)
        while exchange.keys.stale:
            self.outbox.add(
                Drop(exchange.keys.stale[-1], "masks did not cancel, so its keys are renewed")
            )
            self._forget(exchange.keys.stale.pop())
        return True

    def _leave_phase(self, step: Step) -> None:
        self._attempt = 0
        self.stage = Stage.NEIGHBORS
        if step.record is not None:
            self._record(step)
            self.step_number += 1
            self.stage = Stage.PERIOD
        self._announce()

    def _record(self, step: Step) -> None:
        assert step.record is not None, "only a step that has ended has a record"
        self._state, self._has_results = step.record.state, step.record.status == "ok"
        self.outbox.add(Write(step.record))

    def _finish(self) -> None:
        self.stage = Stage.QUERIERS
        self._may_begin_anywhere = False
        if self._patience:
            self._patience.finish()
        for peer in self.peers.connected:
            self.outbox.send(peer, Done())

    def _announce(self) -> None:
        """Tells each neighbour of a new step, or of a new phase that it waits for."""
        if not self._held:
            return
        step = self._held[-1]
        phase = step.phase if step.record is None else STEP_OVER
        has_said_done = self.stage in (Stage.QUERIERS, Stage.NOTHING)
        readies: dict[int, Ready] = {}  # one message for all who are told the same
        for name, peer in self.peers.connected.items():
            told_step, told_phase = peer.told
            # One that has finished stays only until this agent's step is over, or it is done too.
            awaited = (STEP_OVER,) if peer.done and not has_said_done else peer.asks
            if told_step < step.number or any(told_phase < each <= phase for each in awaited):
                peer.told = (step.number, phase)
                absent_from = 0 if name in self._turned_away else step.absent_from
                if absent_from not in readies:
                    readies[absent_from] = Ready(
                        step=step.number,
                        phase=phase,
                        absent_from=absent_from,
                        under_way=self._pace.under_way,
                        fruitful_step=self._pace.fruitful_step,
                    )
                self.outbox.send(name, readies[absent_from])

    def _forget(self, peer: str) -> None:
        if self._links.close(peer):
            self._note_loss(peer)

    def _note_loss(self, peer: str) -> None:
        """The exchange needed `peer`, and has either failed or must be tried again."""
        self._present -= {peer}
        if self._links.exchange and not self._links.exchange.under_way:
            self.stage = Stage.NEIGHBORS

    def _offered(self, number: int, phase: int) -> Values | None:
        for step in self._held:
            if step.number == number:
                return step.offered(phase)
        return None
