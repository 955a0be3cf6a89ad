"""What an agent keeps on disk: its records, and the mark of the last step that is spent."""

import json
import logging
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from io import FileIO
from pathlib import Path

from filelock import FileLock, Timeout

from agentd.errors import ConfigError, RunError
from agentd.protocol.agent import Memory
from agentd.query.network import Values, length_of
from agentd.query.program import Program
from agentd.query.step import Record
from agentd.runtime.records import RECORDS_FILE, decode_record, encode_record

SPENT_FILE = "spent.json"
LOCK_FILE = "daemon.lock"
_SPENT_FORMAT = 1
# The mark is rewritten in place at one length: that needs no free space, and cannot tear.
_SPENT_BYTES = 64
_TAIL_CHUNK = 1 << 16

log = logging.getLogger(__name__)


class Journal:
    """Holds the folder's lock until closed. `memory` is where the agent resumes from."""

    def __init__(self, folder: Path, program: Program) -> None:
        self._records_path = folder / RECORDS_FILE
        self._spent_path = folder / SPENT_FILE
        with ExitStack() as stack, _writing(folder):
            stack.callback(_lock(folder).release)
            self._spent = stack.enter_context(_open(self._spent_path))
            spent = self._read_spent()
            if spent >= 0 and not self._records_path.exists():
                raise ConfigError(
                    f"{self._records_path} is missing, but this agent has run to step {spent}. "
                    f"Put the file back; or, to start again from step 0, remove {SPENT_FILE} too"
                )
            self._records = stack.enter_context(_open(self._records_path))
            last = self._last_record()
            self.memory = Memory(self._state(program, last), last.step if last else -1, spent)
            self.spend(spent)
            _sync_folder(folder)
            self.close = stack.pop_all().close

    def spend(self, step: int) -> None:
        mark = json.dumps({"format": _SPENT_FORMAT, "spent": step}).ljust(_SPENT_BYTES - 1) + "\n"
        with _writing(self._spent_path):
            self._spent.seek(0)
            _write_through(self._spent, mark.encode())

    def append(self, record: Record) -> None:
        with _writing(self._records_path):
            end = self._records.seek(0, os.SEEK_END)
            try:
                _write_through(self._records, encode_record(record))
            except OSError:
                with suppress(OSError):
                    self._records.truncate(end)
                raise

    def _read_spent(self) -> int:
        content = self._spent.read(4 * _SPENT_BYTES)
        with suppress(ValueError):
            # A mark that was never written whole was never relied on.
            match json.loads(content) if content.strip(b"\0") else None:
                case None:
                    return -1
                case {"format": int(version), "spent": int(step)} if version == _SPENT_FORMAT:
                    return step
        raise ConfigError(
            f"{self._spent_path} is damaged, or from a later release of agentd. Restore it; or "
            f'write {{"format": 1, "spent": N}} in it, with N one past the last recorded step'
        )

    def _last_record(self) -> Record | None:
        start, line = self._line_before(self._records.seek(0, os.SEEK_END))
        if line and not line.endswith(b"\n"):
            try:
                decode_record(line)
            except ValueError:
                log.warning("%s ended in a torn line, which is removed", self._records_path)
                self._records.truncate(start)
                start, line = self._line_before(start)
            else:
                self._records.seek(0, os.SEEK_END)
                _write_through(self._records, b"\n")
        while line and not line.strip():
            start, line = self._line_before(start)
        try:
            return decode_record(line) if line else None
        except ValueError as error:
            raise ConfigError(
                f"{self._records_path}: the last line {error}. Restore the file, or remove the line"
            ) from None

    def _line_before(self, end: int) -> tuple[int, bytes]:
        """Where the line that ends at offset `end` starts, and the line."""
        start = max(end - 1, 0)
        while start > 0:
            chunk_start = self._records.seek(max(start - _TAIL_CHUNK, 0))
            newline = self._records.read(start - chunk_start).rfind(b"\n")
            start = chunk_start + newline + 1
            if newline >= 0:
                break
        self._records.seek(start)
        return start, self._records.read(end - start)

    def _state(self, program: Program, last: Record | None) -> Values:
        initial = program.source.state
        if last is None:
            return initial
        remedy = f"Correct the files; or, to start again, move it and {SPENT_FILE} away"
        if last.agent != program.name:
            raise ConfigError(f"{self._records_path} is that of agent {last.agent!r}. {remedy}")
        state = {name: last.state.get(name, value) for name, value in initial.items()}
        for name, value in state.items():
            problem = program.out_of_bounds(name, value)
            if length_of(value) != length_of(initial[name]):
                problem = f"{name} has another length than in agent.toml"
            if problem:
                raise ConfigError(f"{self._records_path}: the recorded {problem}. {remedy}")
        return state


def _lock(folder: Path) -> FileLock:
    lock = FileLock(folder / LOCK_FILE, mode=0o600, thread_local=False)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise ConfigError(
            f"{folder} is in use by another agentd daemon. Stop that one first"
        ) from None
    return lock


def _open(path: Path) -> FileIO:
    return FileIO(path, "r+", opener=lambda name, flags: os.open(name, flags | os.O_CREAT, 0o600))


def _write_through(file: FileIO, data: bytes) -> None:
    while data:
        data = data[file.write(data) :]
    os.fsync(file.fileno())


def _sync_folder(folder: Path) -> None:
    """Makes the new files' names last too. Windows neither allows nor needs it."""
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RunError(
            f"cannot write to {path}: {error.strerror}. Free some space or correct the "
            "permissions, then run the agent again: it resumes from its records"
        ) from None
