"""One agent as a daemon: its journal, its worker thread and its connections."""

import asyncio
import logging
import os
import signal
import sys
import threading
from collections.abc import Callable, Coroutine
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack, closing, suppress
from dataclasses import replace
from typing import Self

from agentd.config.folder import AgentFolder
from agentd.errors import ConfigError
from agentd.query.step import Record
from agentd.runtime.connector import Connector
from agentd.runtime.feeds import Feed, FileFeed
from agentd.runtime.journal import Journal
from agentd.runtime.link import Traffic
from agentd.runtime.listening import listen
from agentd.runtime.worker import Worker

log = logging.getLogger(__name__)


class Daemon:
    """Runs while its `async with` block does. `on_record` is called on the worker thread."""

    def __init__(
        self,
        folder: AgentFolder,
        *,
        steps: int | None = None,
        feed: Feed | None = None,
        on_record: Callable[[Record], None] = lambda _: None,
    ) -> None:
        if steps is not None:
            folder = replace(folder, settings=replace(folder.settings, steps=steps))
        self.folder = folder
        self.traffic = Traffic()
        self._feed = feed
        self._on_record = on_record

    async def __aenter__(self) -> Self:
        folder = self.folder
        async with AsyncExitStack() as stack:
            feed = stack.enter_context(closing(self._feed or _own_feed(folder)))
            journal = stack.enter_context(closing(Journal(folder.path, folder.program)))
            sockets = await listen(folder.listen, folder.settings.startup_timeout)
            for listener in sockets:
                stack.enter_context(listener)
            self._worker = Worker(folder, journal, feed, self._on_record)
            connector = Connector(folder, self._worker, self.traffic)
            stack.push_async_callback(connector.close)
            connector.start(sockets)
            thread = stack.enter_context(ThreadPoolExecutor(1, "agentd-worker"))
            self._running = asyncio.wrap_future(thread.submit(self._worker.run))
            self._running.add_done_callback(lambda _: feed.close())
            stack.push_async_callback(self._halt)
            self._stack = stack.pop_all()
        log.info("listening on %s", folder.listen)
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._stack.aclose()

    async def wait(self) -> None:
        """Returns when the agent has finished or was stopped. Raises what made it fail."""
        await asyncio.shield(self._running)

    def stop(self) -> None:
        """Safe from any thread, and from a signal handler."""
        self._worker.stop()

    async def _halt(self) -> None:
        self.stop()
        await asyncio.wait([self._running])


def run_daemon(
    folder: AgentFolder, *, steps: int | None = None, stop_with_parent: bool = False
) -> None:
    """Runs an agent as this process's one job, until it finishes or gets SIGTERM or SIGINT.

    With `stop_with_parent`, the end of standard input stops it too.
    """
    _run_loop(_serve(Daemon(folder, steps=steps), stop_with_parent))


async def _serve(daemon: Daemon, stop_with_parent: bool) -> None:
    task, loop = asyncio.current_task(), asyncio.get_running_loop()
    assert task is not None

    def stop(*_: object) -> None:
        # A second signal must not interrupt the tidying that the first began.
        with suppress(RuntimeError):  # the loop has closed already
            loop.call_soon_threadsafe(lambda: task.cancelling() or task.cancel())

    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, stop)
    if stop_with_parent:
        threading.Thread(target=_at_end_of_input, args=(stop,), daemon=True).start()
    try:
        async with daemon:
            await daemon.wait()
    except asyncio.CancelledError:
        log.info("stopped")
    else:
        log.info("finished")


def _at_end_of_input(then: Callable[[], None]) -> None:
    with suppress(OSError):
        while os.read(0, 4096):
            pass
    then()


def _own_feed(folder: AgentFolder) -> Feed:
    if folder.input is not None:
        return FileFeed(folder.input)
    if names := folder.program.source.inputs:
        raise ConfigError(
            f"{folder.path}: nothing supplies the readings {', '.join(names)}. Set input in "
            "agent.toml, or pass them in with --stdin or the Python API"
        )
    return Feed()


def _run_loop(main: Coroutine[None, None, None]) -> None:
    if sys.platform == "win32":
        asyncio.run(main)
    else:
        import uvloop

        uvloop.run(main)
