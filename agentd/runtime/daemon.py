"""One agent as a daemon: its journal, its worker thread and its connections."""

import asyncio
import sys
from collections.abc import Callable, Coroutine
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack, closing
from dataclasses import replace
from functools import partial
from typing import Self

from agentd.config.address import Address
from agentd.config.folder import AgentFolder, load_folder
from agentd.config.needs import require_packages
from agentd.errors import ConfigError
from agentd.query.step import Record
from agentd.runtime.disk.journal import Journal
from agentd.runtime.disk.requests import RELOAD
from agentd.runtime.feeds.feed import Feed, FileFeed
from agentd.runtime.ledger.ledger import Ledger
from agentd.runtime.links.connector import Connector
from agentd.runtime.monitoring.monitor import Monitor
from agentd.runtime.monitoring.status import Status, publish_status
from agentd.runtime.reloading import Reloader
from agentd.runtime.worker import Worker


class Daemon:
    """Runs while its `async with` block does. `on_record` is called on the worker thread.

    `load` reads the folder anew for a reload, on a thread of its own.
    """

    def __init__(
        self,
        folder: AgentFolder,
        *,
        steps: int | None = None,
        feed: Feed | None = None,
        on_record: Callable[[Record], None] | None = None,
        metrics: Address | None = None,
        load: Callable[[], AgentFolder] | None = None,
    ) -> None:
        require_packages(folder)
        self._steps = steps
        self._load = load or partial(load_folder, folder.path)
        self.folder = self._with_steps(folder)
        self._metrics = metrics
        self._feed = feed
        self._on_record = on_record or (lambda _: None)

    async def __aenter__(self) -> Self:
        folder = self.folder
        async with AsyncExitStack() as stack:
            feed = stack.enter_context(closing(self._feed or _own_feed(folder)))
            journal = Journal(folder.path, folder.program, folder.rotate)
            stack.callback(journal.close)
            memory = journal.memory
            self.monitor = Monitor(folder, max(memory.recorded, memory.spent) + 1)
            ledger = stack.enter_context(closing(Ledger(folder.path, self.monitor.count)))
            self._worker = Worker(folder, journal, ledger, feed, self.monitor, self._on_record)
            if self._metrics is not None:
                from agentd.runtime.monitoring.metrics import serving_metrics

                await stack.enter_async_context(serving_metrics(self._metrics, self.monitor.status))
            self._connector = connector = Connector(folder, self._worker, self.monitor.traffic)
            self.monitor.link_faults = connector.faults
            stack.push_async_callback(connector.close)
            await connector.listen(folder.listen, folder.settings.startup_timeout)
            connector.start_calling()
            self.reloader = Reloader(
                lambda: self._with_steps(self._load()),
                None if self._feed else _own_feed,
                self._worker,
                connector,
            )
            stack.push_async_callback(self.reloader.close)
            publisher = asyncio.create_task(publish_status(folder.path, self._check_up))
            stack.push_async_callback(_cancel, publisher)
            thread = stack.enter_context(ThreadPoolExecutor(1, "agentd-worker"))
            self._running = asyncio.wrap_future(thread.submit(self._worker.run))
            self._running.add_done_callback(lambda _: self._worker.feed.close())
            stack.push_async_callback(self._halt)
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._stack.aclose()

    async def wait(self) -> None:
        """Returns when the agent has finished or was stopped. Raises what made it fail."""
        await asyncio.shield(self._running)

    def stop(self) -> None:
        """Safe from any thread, and from a signal handler."""
        self._worker.stop()

    def _with_steps(self, folder: AgentFolder) -> AgentFolder:
        if self._steps is None:
            return folder
        return replace(folder, settings=replace(folder.settings, steps=self._steps))

    def _check_up(self) -> Status | None:
        if self._worker.is_stuck:
            self._connector.hang_up("this agent's disk does not answer")
            return None
        self._worker.refresh_monitor()
        self._worker.look_for_requests({RELOAD: self.reloader.take_request})
        return self.monitor.status()

    async def _halt(self) -> None:
        self.stop()
        await asyncio.wait([self._running])


async def _cancel(task: asyncio.Task[None]) -> None:
    task.cancel()
    await asyncio.wait([task])


def _own_feed(folder: AgentFolder) -> Feed:
    if folder.input is not None:
        return FileFeed(folder.input)
    if names := folder.program.source.inputs:
        raise ConfigError(
            f"{folder.path}: nothing supplies the readings {', '.join(names)}. Set input in "
            "agent.toml, or pass them in with --stdin or the Python API"
        )
    return Feed()


def run_loop(main: Coroutine[None, None, None]) -> None:
    if sys.platform == "win32":
        asyncio.run(main)
    else:
        import uvloop

        uvloop.run(main)
