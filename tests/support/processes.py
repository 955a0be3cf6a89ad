"""Starts `agentd` as a process of its own. Imports are most of what a short one costs, so tests
fork it from a server that has done them.
"""

import json
import os
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path
from select import POLLIN, poll

_STREAMS = {
    "stdin": subprocess.DEVNULL,
    "stdout": subprocess.PIPE,
    "stderr": subprocess.PIPE,
    "text": True,
}


def _python_settings():
    return {name: value for name, value in os.environ.items() if name.startswith("PYTHON")}


_USUAL_SETTINGS = _python_settings()


def start(arguments, cwd=None, env=None, **options):
    """With no input, and both outputs piped as text. `env` adds to the environment."""
    arguments = list(map(str, arguments))
    environment = {**os.environ, "COLUMNS": "80", **(env or {})}
    if _can_fork(env) and options in ({}, {"stdin": subprocess.PIPE}):
        return _Forked(arguments, cwd, environment, has_input=bool(options))
    command = [sys.executable, "-m", "agentd", *arguments]
    return subprocess.Popen(command, cwd=cwd, env=environment, **_STREAMS | options)


def _can_fork(env):
    """Not if a test sets variables, which may act at start-up, nor in scripts, which measure."""
    is_test = "PYTEST_CURRENT_TEST" in os.environ
    return is_test and sys.platform == "linux" and not env and _python_settings() == _USUAL_SETTINGS


@cache
def _server():
    """It ends when this process does, since its socket then closes."""
    ours, theirs = socket.socketpair()
    with theirs:
        process = subprocess.Popen(
            [sys.executable, "-m", "tests.support.fork_server", str(theirs.fileno())],
            cwd=Path(__file__).parents[2],
            pass_fds=[theirs.fileno()],
            **_STREAMS
            | {"stdin": subprocess.PIPE},  # Python notes at start-up which streams are pipes
        )
    return ours, process


class _Forked:
    """As much of `subprocess.Popen` as the tests use."""

    def __init__(self, args, cwd, env, has_input):
        self.args, self.returncode = args, None
        requests, server = _server()
        self._channel, theirs = socket.socketpair()
        stdin, stdout, stderr = os.pipe(), os.pipe(), os.pipe()
        self.stdin = os.fdopen(stdin[1], "w")
        self.stdout, self.stderr = os.fdopen(stdout[0]), os.fdopen(stderr[0])
        their_ends = [stdin[0], stdout[1], stderr[1]]
        if not has_input:
            self.stdin.close()
        command = [args, str(Path(cwd or ".").absolute()), env]
        try:
            with theirs:
                socket.send_fds(requests, [b"."], [theirs.fileno(), *their_ends])
            self._channel.sendall(json.dumps(command).encode())
            self._channel.shutdown(socket.SHUT_WR)
            self.pid = self._next_number()
        except ConnectionError as error:
            error.add_note(f"The fork server said: {server.communicate(timeout=10)[1]}")
            raise
        finally:
            for end in their_ends:
                os.close(end)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stdout.close()
        self.stderr.close()
        self._end_input()
        self.wait()

    def poll(self):
        with suppress(subprocess.TimeoutExpired):
            return self.wait(0)

    def wait(self, timeout=None):
        if self.returncode is None:
            watch = poll()
            watch.register(self._channel, POLLIN)
            if not watch.poll(timeout and timeout * 1000):
                raise subprocess.TimeoutExpired(self.args, timeout)
            with self._channel:
                self.returncode = self._next_number()
        return self.returncode

    def communicate(self, timeout=None):
        self._end_input()
        with ThreadPoolExecutor() as readers:
            outputs = [readers.submit(stream.read) for stream in (self.stdout, self.stderr)]
            try:
                self.wait(timeout)
            finally:
                self.kill()
        return tuple(output.result() for output in outputs)

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)

    def _end_input(self):
        with suppress(BrokenPipeError):
            self.stdin.close()

    def _next_number(self):
        if not (data := self._channel.recv(4, socket.MSG_WAITALL)):
            raise ConnectionError("the fork server has gone")
        return int.from_bytes(data, signed=True)
