"""Runs the released code, or today's, as a user would. Nothing here imports agentd."""

import io
import json
import os
import socket
import subprocess
import sys
import tarfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
RELEASED_COMMIT = "b896d9a"
PATIENCE = 240

# Python imports this as it starts, in the children of `up` too.
_WITNESS = """
import atexit, json, os, sys

@atexit.register
def testify():
    files = [module.__file__ for name, module in list(sys.modules.items())
             if name.partition(".")[0] == "agentd"]
    with open(os.path.join(os.path.dirname(__file__), f"{os.getpid()}.json"), "w") as file:
        json.dump({"arguments": sys.argv[1:], "files": files}, file)
"""


def unpack_release(folder):
    command = ["git", "-C", str(ROOT), "archive", RELEASED_COMMIT, "agentd"]
    try:
        done = subprocess.run(command, capture_output=True, check=False)
    except FileNotFoundError:
        pytest.skip("release 0.1.0 is taken from the repository's history, which needs git")
    if done.returncode:
        pytest.skip(f"this copy has no history with release 0.1.0 (commit {RELEASED_COMMIT})")
    with tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive:
        for member in filter(tarfile.TarInfo.isfile, archive):
            path = folder / member.name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(archive.extractfile(member).read())
    return folder


class Release:
    """The code under `source`, run in the folder `work`."""

    def __init__(self, source, work, witness):
        self._source, self._work, self._witness = source, work, witness
        (witness / "sitecustomize.py").write_text(_WITNESS)
        self._env = {**os.environ, "PYTHONPATH": os.pathsep.join(map(str, (source, witness)))}
        self._env.pop("PYTHONDONTWRITEBYTECODE", None)

    @contextmanager
    def _started(self, *arguments):
        with subprocess.Popen(
            [sys.executable, "-P", *map(str, arguments)],
            cwd=self._work,
            env=self._env,
            encoding="utf-8",
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
        ) as process:
            try:
                yield process
            finally:
                process.kill()

    def started(self, *arguments):
        return self._started("-m", "agentd", *arguments)

    def agentd(self, *arguments):
        return self.python("-m", "agentd", *arguments)

    def python(self, *arguments):
        with self._started(*arguments) as process:
            return output_of(process)

    def calls(self):
        """The arguments of each process that has ended. All must have run this code alone."""
        found = [json.loads(path.read_text()) for path in self._witness.glob("*.json")]
        for process in found:
            strays = [f for f in process["files"] if not Path(f).is_relative_to(self._source)]
            assert not strays, f"{process['arguments']} ran code from outside {self._source}"
        return [process["arguments"] for process in found if process["files"]]

    def daemons(self):
        """The names of the folders that this code has run as daemons."""
        return sorted(Path(call[1]).name for call in self.calls() if call[:1] == ["run"])


def output_of(process, status=0):
    output, log = process.communicate(timeout=PATIENCE)
    assert process.returncode == status, log
    assert "Traceback" not in log
    return output


def run_together(releases, *options, failing=()):
    """Runs each folder to its end, under the release given for it."""
    with ExitStack() as stack:
        daemons = {
            folder: stack.enter_context(release.started("run", folder, *options))
            for folder, release in releases.items()
        }
        for folder, daemon in daemons.items():
            output_of(daemon, status=1 if folder.name in failing else 0)


def records_in(path):
    return [json.loads(line) for line in path.read_text(encoding="utf-8").splitlines()]


def free_addresses(count):
    with ExitStack() as stack:
        sockets = [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)
        ]
        return [f"127.0.0.1:{each.getsockname()[1]}" for each in sockets]
