"""A daemon as a process's one job: signals, standard streams and metrics."""

import asyncio
import logging
import os
import signal
import threading
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from functools import partial
from pathlib import Path

from agentd.config.address import Address
from agentd.config.folder import AgentFolder
from agentd.query.step import Record
from agentd.runtime.daemon import Daemon, run_loop
from agentd.runtime.monitoring.sampling import Sampler
from agentd.runtime.monitoring.status import NeighborStatus, Status, publish_status
from agentd.runtime.spool import Spool

log = logging.getLogger(__name__)


def run_daemon(
    folder: AgentFolder,
    *,
    steps: int | None = None,
    stay: bool = False,
    stop_with_parent: bool = False,
    readings_from: int | None = None,
    print_records: bool = False,
    metrics: Address | None = None,
    usage_file: Path | None = None,
    load: Callable[[], AgentFolder] | None = None,
) -> None:
    """Runs an agent until it finishes, or gets SIGTERM or SIGINT. SIGHUP reloads it.

    With `stop_with_parent`, the end of standard input stops it too. With `stay`, one that has
    finished waits to be stopped. `readings_from` is the descriptor of a stream of JSON lines.
    """
    if readings_from is not None or print_records:
        from agentd.runtime.feeds.stdio import feed_from, print_record

    with ExitStack() as stack:
        feed = None if readings_from is None else feed_from(readings_from, folder)
        output = stack.enter_context(closing(Spool(1))) if print_records else None
        sampler = stack.enter_context(closing(Sampler(usage_file))) if usage_file else None

        def on_record(record: Record) -> None:
            if output:
                print_record(output, record)
            if sampler:
                sampler.step_ended(daemon.monitor.last_step_seconds, daemon.monitor.traffic.sent)

        daemon = Daemon(
            folder,
            steps=steps,
            feed=feed,
            on_record=on_record,
            metrics=metrics,
            load=load,
        )
        run_loop(_serve(daemon, stay, stop_with_parent))


async def _serve(daemon: Daemon, stay: bool, stop_with_parent: bool) -> None:
    task, loop = asyncio.current_task(), asyncio.get_running_loop()
    assert task is not None

    def stop(*_: object) -> None:
        # A second signal must not interrupt the tidying that the first began.
        with suppress(RuntimeError):  # the loop has closed already
            loop.call_soon_threadsafe(lambda: task.cancelling() or task.cancel())

    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, stop)
    hung_up = asyncio.Event()

    def note_hang_up(*_: object) -> None:
        with suppress(RuntimeError):
            loop.call_soon_threadsafe(hung_up.set)

    if hasattr(signal, "SIGHUP"):
        signal.signal(signal.SIGHUP, note_hang_up)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGHUP])
    if stop_with_parent:
        threading.Thread(target=_at_end_of_input, args=(stop,), daemon=True).start()
    try:
        async with daemon:
            reloading = asyncio.create_task(_reload_whenever(hung_up, daemon))
            try:
                await daemon.wait()
            finally:
                reloading.cancel()
        log.info("finished")
        if stay:
            await publish_status(daemon.folder.path, partial(_when_finished, daemon))
    except asyncio.CancelledError:
        log.info("stopped")


async def _reload_whenever(wanted: asyncio.Event, daemon: Daemon) -> None:
    while await wanted.wait():
        wanted.clear()
        daemon.reloader.start()


def _when_finished(daemon: Daemon) -> Status:
    status = daemon.monitor.status()
    gone = {name: NeighborStatus(absences=n.absences) for name, n in status.neighbors.items()}
    return status.model_copy(update={"stage": "nothing", "waiting_for": [], "neighbors": gone})


def _at_end_of_input(then: Callable[[], None]) -> None:
    with suppress(OSError):
        while os.read(0, 4096):
            pass
    then()
