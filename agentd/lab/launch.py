"""Starts an `agentd` command in a process of its own."""

import gc
import logging
import os
import signal
import subprocess
import sys
import time
import traceback
from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import BinaryIO, NoReturn, TypeAlias

Main: TypeAlias = Callable[[], None]
_POLL_SECONDS = 0.01


class Fork:
    """A forked child, with as much of `subprocess.Popen` as a network needs."""

    def __init__(self, pid: int) -> None:
        self._pid = pid
        self._status: int | None = None

    def poll(self) -> int | None:
        if self._status is None:
            pid, status = os.waitpid(self._pid, os.WNOHANG)
            self._status = os.waitstatus_to_exitcode(status) if pid else None
        return self._status

    def wait(self, timeout: float = float("inf")) -> int:
        deadline = time.monotonic() + timeout
        while (status := self.poll()) is None:
            if time.monotonic() >= deadline:
                raise subprocess.TimeoutExpired("agentd", timeout)
            time.sleep(_POLL_SECONDS)
        return status

    def terminate(self) -> None:
        self._signal(signal.SIGTERM)

    def kill(self) -> None:
        self._signal(signal.SIGKILL)

    def _signal(self, number: int) -> None:
        if self.poll() is None:
            os.kill(self._pid, number)


def launch(
    arguments: Sequence[str], stdin: int, log: BinaryIO, pipes: Sequence[int], main: Main | None
) -> subprocess.Popen[bytes] | Fork:
    """In a session of its own, so that Ctrl-C reaches this process alone.

    `main` is the program's entry, if that is what this process runs. A fork then spares the child
    the imports, which are most of its start and of its memory.
    """
    if main is not None and len(_own("task")) == 1:  # threads do not survive a fork
        import_module("agentd.runtime.process")
        sys.stdout.flush()
        if pid := os.fork():
            return Fork(pid)
        _run_forked(main, arguments, (stdin, log.fileno(), log.fileno()), pipes)
    # -P keeps files in the working directory from standing in for modules.
    command = [sys.executable, "-P", "-m", "agentd", *arguments]
    return subprocess.Popen(
        command, stdin=stdin, stdout=log, stderr=log, pass_fds=pipes, start_new_session=True
    )


def _own(kind: str) -> set[int]:
    """This process's threads or descriptors; none where the system does not list them."""
    return {int(entry.name) for entry in Path("/proc/self", kind).glob("*")}


def _run_forked(
    main: Main, arguments: Sequence[str], streams: Sequence[int], pipes: Sequence[int]
) -> NoReturn:
    """Never unwinds or collects what the parent holds, whose files must not be closed twice."""
    status = 1
    try:
        gc.freeze()
        os.setsid()
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, signal.SIG_DFL)
        for standard, stream in enumerate(streams):
            os.dup2(stream, standard)
        for descriptor in _own("fd") - {0, 1, 2, *pipes}:
            with suppress(OSError):  # the listing's own
                os.close(descriptor)
        sys.stderr, sys.argv[1:] = sys.__stderr__, arguments
        main()
    except SystemExit as end:
        status = end.code if isinstance(end.code, int) else int(end.code is not None)
    except BaseException:
        traceback.print_exc()
    finally:
        try:
            logging.shutdown()
        finally:
            os._exit(status)
