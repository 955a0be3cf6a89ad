"""The thread that drives the agent's state machines, so the event loop never does heavy work."""

import asyncio
import logging
import math
import time
from collections import defaultdict
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import replace
from functools import partial
from queue import Empty, SimpleQueue

from agentd.config.folder import AgentFolder
from agentd.crypto.engines import NamedEngine
from agentd.crypto.resources import Resources
from agentd.errors import ConfigError
from agentd.protocol.agent import Agent, Stage
from agentd.protocol.effects import Drop, Note, Send, Spend, Write
from agentd.protocol.messages import encode
from agentd.protocol.settings import Settings
from agentd.query.step import Record
from agentd.runtime import wall_clock
from agentd.runtime.cores import Cores
from agentd.runtime.disk.journal import Journal
from agentd.runtime.disk.requests import SET, Handler, answer_requests
from agentd.runtime.disk.resumption import find_resumption
from agentd.runtime.edition import Edition, Taken
from agentd.runtime.feeds.feed import Feed, Waiting
from agentd.runtime.ledger.ledger import Ledger
from agentd.runtime.links.framing import frame
from agentd.runtime.links.link import Link
from agentd.runtime.links.tls import credentials
from agentd.runtime.monitoring.monitor import Monitor
from agentd.runtime.monitoring.narrator import Narrator
from agentd.runtime.set_states import take_set_request

_LONGEST_SLEEP = 1.0
# With time to spare, work ahead waits for a lull, so that it does not hold up the step under way.
_LONGEST_LULL, _LULLS_PER_PERIOD = 0.02, 4
# A write this quick costs neighbours less than waking them twice does.
_QUICK_WRITE = 0.001
# Time for a call to each neighbour. To wait for those with other files would hold up the rest.
_RELINKING_SECONDS = 3.0

log = logging.getLogger(__name__)


class Worker:
    """`run` is the thread's body. The other public methods may be called from any thread."""

    def __init__(
        self,
        folder: AgentFolder,
        journal: Journal,
        ledger: Ledger,
        feed: Feed,
        monitor: Monitor,
        on_record: Callable[[Record], None],
    ) -> None:
        self.folder = folder
        self._journal = journal
        self._ledger = ledger
        self.feed = feed
        self._monitor = monitor
        self._on_record = on_record
        self._loop = asyncio.get_running_loop()
        self._events: SimpleQueue[Callable[[Agent], None]] = SimpleQueue()
        self._links: dict[str, Link] = {}
        self._narrator = Narrator(journal.memory.recorded)
        self._stopping = False
        self._blocking_since: float | None = None
        self._disk_is_quick = False
        self._edition: Edition | None = None  # waits for a step's boundary
        self._edition_came = 0.0
        self._last_recorded = -math.inf
        self._last_posted = 0.0
        feed.attach(self._wake, folder.program.name, journal.memory.state)

    def link_opened(self, link: Link) -> None:
        self._events.put(partial(self._open, link))

    def link_spoke(self, link: Link, payloads: list[bytes]) -> None:
        self._events.put(partial(self._receive, link, payloads))

    def link_closed(self, link: Link) -> None:
        self._events.put(partial(self._close, link))

    @property
    def is_stuck(self) -> bool:
        """Whether a write has hung. Heartbeats would then keep the neighbours waiting for ever."""
        since = self._blocking_since
        return since is not None and time.monotonic() - since > self.folder.settings.timeout

    def refresh_monitor(self) -> None:
        self._events.put(self._monitor.observe)

    def look_for_requests(self, handlers: Mapping[str, Handler]) -> None:
        self._events.put(partial(self._answer_requests, handlers))

    def offer(self, edition: Edition) -> None:
        """One at a time."""
        self._events.put(partial(self._consider, edition))

    def stop(self) -> None:
        self._stopping = True
        self._wake()

    def run(self) -> None:
        with closing(Cores()) as cores:
            resources = Resources(map=cores.map)
            agent = self._new_agent(resources, self.folder.settings)
            try:
                while agent.stage is not Stage.NOTHING and not self._stopping:
                    self._carry_out(agent)
                    if self._edition:
                        self._shake_off(self._edition.folder, agent)
                    if agent.clock:
                        self._keep_time(agent, time.monotonic())
                    if self._edition and self._is_time_for(self._edition, agent):
                        agent = self._take(self._edition, agent, resources)
                    else:
                        self._turn(agent)
            finally:
                # Also after a failure: replies that were made should still leave.
                self._carry_out(agent)

    def _new_agent(self, resources: Resources, settings: Settings) -> Agent:
        folder, program = self.folder, self.folder.program
        engine = NamedEngine(program.network.engine, program.network.key_bits, resources)
        return Agent(
            program,
            settings,
            folder.identity,
            engine,
            self._journal.memory,
            resources,
            time.monotonic(),
            epoch=wall_clock.epoch(),
            live=self.feed.is_timed,
        )

    def _turn(self, agent: Agent) -> None:
        self._carry_out(agent)
        now = time.monotonic()
        self._narrator.observe(agent, now)
        if agent.stage is Stage.READINGS:
            # Every step waits here for at least one turn before it begins.
            agent.change_state(self._journal.changes_due_at(agent.step_number))
        step, deadline = agent.needs_readings, agent.deadline
        readings = Waiting.NOT_YET if step is None else self.feed.readings(step)
        sleep = 0.0
        if readings is Waiting.TOO_LATE:
            agent.readings_came_late(now)
        elif readings is not Waiting.NOT_YET:
            self._monitor.step_began(now)
            agent.supply(readings, now)
        elif deadline is not None and deadline <= now:
            if step is not None:
                self._monitor.step_began(now)
            agent.tick(now)
        elif self._events.empty() and agent.stage is not Stage.NOTHING:
            sleep = self._work_ahead(agent, now)
            sleep = sleep if deadline is None else min(deadline - now, sleep)
        self._carry_out(agent)
        try:
            event = self._events.get(timeout=sleep)
        except Empty:
            return
        event(agent)

    def _keep_time(self, agent: Agent, now: float) -> None:
        agent.set_clock(wall_clock.epoch(), now)
        if (first := self.feed.first_step()) is not None:
            agent.begin_at(first, now)
        elif agent.stage in (Stage.PERIOD, Stage.READINGS) and self.feed.is_exhausted:
            agent.supply(None, now)

    def _answer_requests(self, handlers: Mapping[str, Handler], agent: Agent) -> None:
        """At any stage. What a request changes in the agent waits for a step's boundary."""
        setter = partial(take_set_request, self._journal, self.folder.program, agent.next_to_begin)
        self._blocking_since = time.monotonic()
        answer_requests(self.folder.path, {SET: setter, **handlers})
        self._blocking_since = None

    def _consider(self, edition: Edition, _agent: Agent) -> None:
        if edition.taken.set_running_or_notify_cancel():
            try:
                # Already now, since the boundary may be further off than a command waits.
                find_resumption(self.folder.path, edition.folder.program)
            except ConfigError as error:
                return edition.taken.set_exception(error)
            self._edition, self._edition_came = edition, time.monotonic()

    def _shake_off(self, new: AgentFolder, agent: Agent) -> None:
        """A site or key that the new files shut out must not keep them from being taken."""
        if time.monotonic() - self._edition_came < self.folder.settings.timeout:
            return
        pinned = {name: new.settings.certificates[name] for name in new.program.neighbors}
        for peer in agent.waiting_for:
            if peer in self._links and pinned.get(peer) != self.folder.settings.certificates[peer]:
                agent.outbox.add(Drop(peer, "it holds up the files that shut it out"))
                agent.disconnected(peer, time.monotonic())
                self._carry_out(agent)

    def _is_time_for(self, edition: Edition, agent: Agent) -> bool:
        new, settings = edition.folder, self.folder.settings
        if agent.stage is Stage.PERIOD and not agent.can_take(
            new.program, new.settings, new.identity
        ):
            # Its links will end, and neighbours may still be asking about the last step.
            grace = min(settings.period / 2, settings.timeout)
            return time.monotonic() - self._last_recorded >= grace
        return agent.stage in (Stage.START, Stage.PERIOD, Stage.READINGS)

    def _take(self, edition: Edition, agent: Agent, resources: Resources) -> Agent:
        """Returns the agent that goes on."""
        self._carry_out(agent)
        self._edition, folder = None, edition.folder
        try:
            self._journal.take(folder.program, folder.rotate)
        except ConfigError as error:
            edition.taken.set_exception(error)
            return agent
        self.folder, state = folder, self._journal.memory.state
        if edition.feed is not self.feed:
            self.feed.close()
            self.feed = edition.feed
            self.feed.attach(self._wake, folder.program.name, state)
        self._monitor.take(folder)
        relinks = not agent.can_take(folder.program, folder.settings, folder.identity)
        if relinks:
            for peer in list(self._links):
                agent.outbox.add(Drop(peer, "this agent's files have changed"))
            self._carry_out(agent)
            settings = folder.settings
            if agent.stage is not Stage.START:
                patience = min(settings.startup_timeout, _RELINKING_SECONDS)
                settings = replace(settings, startup_timeout=patience)
            agent = self._new_agent(resources, settings)
        else:
            agent.take(folder.program, folder.settings, state, time.monotonic())
        edition.taken.set_result(Taken(agent.next_to_begin, relinks))
        return agent

    def _work_ahead(self, agent: Agent, now: float) -> float:
        """Returns how long to sleep afterwards."""
        lull = min(self.folder.settings.period / _LULLS_PER_PERIOD, _LONGEST_LULL)
        if (rest := self._last_posted + lull - now) > 0:
            return rest
        return 0 if agent.prepare() else _LONGEST_SLEEP

    def _wake(self) -> None:
        self._events.put(lambda _: None)

    def _open(self, link: Link, agent: Agent) -> None:
        if link.credentials != credentials(self.folder, link.peer):
            self._loop.call_soon_threadsafe(link.close)  # it was proved under earlier files
            return
        log.debug("connected to agent %s", link.peer)
        self._links[link.peer] = link
        agent.connected(link.peer, time.monotonic(), link.wire)

    def _receive(self, link: Link, payloads: list[bytes], agent: Agent) -> None:
        for payload in payloads:
            if self._links.get(link.peer) is link:
                agent.received(link.peer, payload, time.monotonic())
                self._carry_out(agent)
        link.note_handled(payloads)

    def _close(self, link: Link, agent: Agent) -> None:
        if self._links.get(link.peer) is link:
            log.debug("disconnected from agent %s", link.peer)
            del self._links[link.peer]
            agent.disconnected(link.peer, time.monotonic())

    def _carry_out(self, agent: Agent) -> None:
        """Frames leave only after every write to disk that came before them."""
        if not (effects := agent.outbox.drain()):
            return
        frames: dict[Link, list[bytes]] = defaultdict(list)
        try:
            for effect in effects:
                if isinstance(effect, Send):
                    frames[self._links[effect.peer]].append(frame(encode(effect.message)))
                    continue
                # A Ready then travels with the request that follows the mark.
                is_quick = isinstance(effect, Spend) and self._disk_is_quick
                if not (is_quick or isinstance(effect, Note)):
                    self._post(frames)
                self._apply(effect)
        finally:
            self._post(frames)

    def _apply(self, effect: Drop | Spend | Note | Write) -> None:
        self._blocking_since = began = time.monotonic()
        match effect:
            case Drop(peer, reason):
                self._loop.call_soon_threadsafe(self._links.pop(peer).close, reason)
            case Spend(step):
                self._journal.spend(step)
                self._disk_is_quick = time.monotonic() - began < _QUICK_WRITE
            case Write(record):
                record = self._journal.append(record)
                self._last_recorded = time.monotonic()
                self._narrator.recorded(record, self.folder.program.neighbors)
                self._monitor.recorded(record)
                self._on_record(record)
                self.feed.recorded(record)
            case _:
                self._ledger.note(effect)
        self._blocking_since = None

    def _post(self, frames: dict[Link, list[bytes]]) -> None:
        if frames:
            batch = [(link, b"".join(parts)) for link, parts in frames.items()]
            self._loop.call_soon_threadsafe(_send_all, batch)
            frames.clear()
            self._last_posted = time.monotonic()


def _send_all(batch: list[tuple[Link, bytes]]) -> None:
    for link, frames in batch:
        link.send(frames)
