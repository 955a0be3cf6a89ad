"""Takes a running daemon to its folder's present files. All that can fail is done first."""

import asyncio
import logging
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import AsyncExitStack, suppress
from typing import Any

from agentd.config.file_names import AGENT_FILE
from agentd.config.folder import AgentFolder
from agentd.config.needs import require_packages
from agentd.errors import AgentdError, ConfigError, RunError
from agentd.packages import naming_what_is_missing
from agentd.readers.place import Place
from agentd.runtime.disk.requests import PATIENCE_SECONDS
from agentd.runtime.edition import Edition, Taken
from agentd.runtime.feeds.feed import Feed
from agentd.runtime.links.connector import Connector
from agentd.runtime.links.tls import Tls
from agentd.runtime.worker import Worker

# A step can last longer than a command waits.
_ANSWER_SECONDS = PATIENCE_SECONDS * 2 / 3

log = logging.getLogger(__name__)


class Reloader:
    """`open_feed` makes the feed for a folder. Without it, a program's feed stays as it is."""

    def __init__(
        self,
        load: Callable[[], AgentFolder],
        open_feed: Callable[[AgentFolder], Feed] | None,
        worker: Worker,
        connector: Connector,
    ) -> None:
        self._load = load
        self._open_feed = open_feed
        self._worker = worker
        self._connector = connector
        self._loop = asyncio.get_running_loop()
        self._reading, self._taking = asyncio.Lock(), asyncio.Lock()
        self._tasks: set[asyncio.Task[Taken]] = set()

    def start(self) -> asyncio.Task[Taken]:
        task = asyncio.create_task(self._reload())
        self._tasks.add(task)
        task.add_done_callback(self._log_outcome)
        return task

    def take_request(self, _body: object) -> Future[dict[str, Any] | None]:
        """From any thread. The answer is None if the files still wait for a step to end."""
        return asyncio.run_coroutine_threadsafe(self._answer(), self._loop)

    async def close(self) -> None:
        """Only once the worker has ended."""
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    async def _answer(self) -> dict[str, Any] | None:
        task = self.start()
        await asyncio.wait([task], timeout=_ANSWER_SECONDS)
        if task.cancelled():
            raise RunError("the agent has ended. It reads the files when it next starts")
        return task.result()._asdict() if task.done() else None

    async def _reload(self) -> Taken:
        # A wrong file is refused at once, even while an earlier one waits for the boundary.
        async with self._reading:
            folder, tls = await asyncio.to_thread(self._read)
        async with self._taking, AsyncExitStack() as undo:
            before, feed = self._worker.folder, self._worker.feed
            _refuse_what_needs_a_restart(before, folder, is_fed=self._open_feed is None)
            if self._open_feed:
                feed = await asyncio.to_thread(self._open_feed, folder)
                undo.callback(feed.close)
            if folder.listen != before.listen:
                undo.push_async_callback(self._listen_as_before, before)
                try:
                    await self._connector.listen(folder.listen, 0)
                except RunError as error:
                    raise ConfigError(str(error)) from None
            edition = Edition(folder, feed)
            self._worker.offer(edition)
            taken = await asyncio.wrap_future(edition.taken)
            undo.pop_all()
            self._connector.take(folder, tls)
        return taken

    def _read(self) -> tuple[AgentFolder, Tls]:
        with naming_what_is_missing():
            folder = self._load()
        require_packages(folder)
        try:
            return folder, Tls(folder)
        except OSError:
            raise ConfigError(f"{folder.path}: the key changed as it was read. Try again") from None

    async def _listen_as_before(self, before: AgentFolder) -> None:
        try:
            await self._connector.listen(before.listen, 0)
        except RunError as error:
            log.error("%s, and restart it", error)

    def _log_outcome(self, task: asyncio.Task[Taken]) -> None:
        self._tasks.discard(task)
        with suppress(asyncio.CancelledError):
            try:
                step, relinks = task.result()
            except AgentdError as error:
                log.warning("not reloaded, and running as before: %s", error)
            else:
                log.info("reloaded, from step %d on%s", step, ", with new links" * relinks)


def _refuse_what_needs_a_restart(old: AgentFolder, new: AgentFolder, *, is_fed: bool) -> None:
    place = Place(new.path / AGENT_FILE)
    if new.program.name != old.program.name:
        raise place.at("name").error(
            f"this agent runs as {old.program.name}. Put that back: a new name needs a new folder"
        )
    if is_fed and _feeding(new) != _feeding(old):
        raise place.error(
            "a program feeds this agent, and the names, lengths or times of its readings have "
            "changed. Restart the agent with that program"
        )


def _feeding(folder: AgentFolder) -> tuple[object, ...]:
    return folder.program.source.inputs, folder.program.network.grid, folder.settings.delay
