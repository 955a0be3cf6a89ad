"""Lets a program be an agent."""

import asyncio
import logging
import threading
from collections.abc import Mapping
from concurrent.futures import Future
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import Self, SupportsIndex

from agentd.advice.warnings import warnings_for_site
from agentd.api.arguments import step_count, whole_number
from agentd.config.folder import load_folder
from agentd.errors import ConfigError, Finished
from agentd.query.step import Record
from agentd.readers.readings.live import step_named, to_readings
from agentd.runtime.daemon import Daemon, run_loop
from agentd.runtime.feeds.live_feed import LiveFeed
from agentd.runtime.feeds.timed_feed import live_feed_for

log = logging.getLogger(__name__)


class Agent:
    """The daemon of one agent's folder, stepped by the program that opens it.

        async with agentd.Agent("sites/north") as agent:
            record = await agent.step({"load": 3.2})

    The daemon has threads of its own, so it goes on answering neighbours while the program is busy.
    """

    def __init__(self, folder: str | PathLike[str], *, steps: SupportsIndex | None = None) -> None:
        self._folder = load_folder(Path(folder))
        for warning in warnings_for_site(self._folder):
            log.warning("%s", warning)
        self._feed = live_feed_for(self._folder)
        self._daemon = Daemon(self._folder, steps=step_count(steps), feed=self._feed)
        self._started: Future[None] = _uncancellable()
        self._ended: Future[None] = _uncancellable()
        self._thread = threading.Thread(target=self._run, name="agentd", daemon=True)
        self._has_stepped = self._failure_raised = False

    @property
    def name(self) -> str:
        return self._folder.program.name

    @property
    def next_step(self) -> int:
        """The step that the next readings are for, unless the neighbours have moved past it."""
        self._require_open()
        return self._daemon.monitor.step

    async def step(
        self,
        readings: Mapping[str, object] | None = None,
        *,
        step: SupportsIndex | None = None,
        time: datetime | str | float | None = None,
    ) -> Record:
        """Takes the next step with these readings, and returns its record once that is on disk.

        `step` names the step that they are for. Where steps have times, so does `time`; with
        neither, the moment of the call does. Readings that come too late give a skipped record.
        A reading that is missing, None, NaN or out of bounds makes the agent sit the step out.
        Raises Finished after the last step, and RunError if the agent fails.
        """
        self._require_open()
        if not isinstance(readings, Mapping | None):
            raise ConfigError('give the readings by name, as in step({"load": 1.5})')
        values = to_readings(readings or {}, self._folder.program.source.inputs)
        number = None if step is None else whole_number("step", step, 0)
        if grid := self._folder.program.network.grid:
            if "time" in (readings or {}):
                raise ConfigError("time is not a reading. Give it as in step(readings, time=…)")
            number = step_named(number, time, grid)
        elif time is not None:
            raise ConfigError("steps have no time without network.start. Set it, or give step=")
        # A call that was cancelled has still begun its step.
        if isinstance(self._feed, LiveFeed) and (abandoned := self._feed.pending):
            await asyncio.wrap_future(abandoned)
        record = await asyncio.wrap_future(self._feed.offer(values, number))
        if record is not None:
            self._has_stepped = True
            return record
        self._failure_raised = True
        await asyncio.wrap_future(self._ended)
        raise Finished(f"agent {self.name} has taken its last step")

    async def __aenter__(self) -> Self:
        if self._thread.ident is not None:
            raise ConfigError("an Agent opens once. Make a new one, which resumes from the records")
        self._thread.start()
        try:
            await asyncio.wrap_future(self._started)
        except asyncio.CancelledError:
            self._started.add_done_callback(self._stop_once_started)
            raise
        return self

    async def __aexit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        """Stays until the neighbours have had their answers for the last step, unless in error."""
        self._feed.end()
        try:
            if self._has_stepped and error_type in (None, Finished):
                await asyncio.wait([_quietly(self._ended)])
        finally:
            self._daemon.stop()
            await asyncio.wait([_quietly(self._ended)])
        if error_type is None and not self._failure_raised:
            self._ended.result()

    def _require_open(self) -> None:
        if not self._started.done() or self._started.exception():
            raise ConfigError("open the agent first: async with agentd.Agent(folder) as agent")

    def _stop_once_started(self, start: Future[None]) -> None:
        if start.exception() is None:
            self._daemon.stop()

    def _run(self) -> None:
        try:
            run_loop(self._serve())
        except BaseException as error:
            (self._ended if self._started.done() else self._started).set_exception(error)
        else:
            self._ended.set_result(None)

    async def _serve(self) -> None:
        async with self._daemon:
            self._started.set_result(None)
            await self._daemon.wait()


def _uncancellable() -> Future[None]:
    future: Future[None] = Future()
    future.set_running_or_notify_cancel()
    return future


def _quietly(future: Future[None]) -> asyncio.Future[None]:
    """For waiting alone: asyncio would otherwise report the failure as never retrieved."""
    wrapped = asyncio.wrap_future(future)
    wrapped.add_done_callback(lambda done: done.cancelled() or done.exception())
    return wrapped
