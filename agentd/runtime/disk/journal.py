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
from agentd.query.program import LAST_STEP, Program
from agentd.query.step import Record
from agentd.runtime.disk.records import RECORDS_FILE, decode_record, encode_record

SPENT_FILE = "spent.json"
LOCK_FILE = "daemon.lock"
_SPENT_FORMAT = 1
# The mark is rewritten in place at one length: that needs no free space, and cannot tear.
_SPENT_BYTES = 128
_TAIL_CHUNK = 1 << 16
_RECORD_START = b'{"step": '
_RESET_ALL = "An agent that starts again alone could get two results for one step, which leaks"

log = logging.getLogger(__name__)


class Journal:
    """Holds the folder's lock until closed. `memory` is where the agent resumes from."""

    def __init__(self, folder: Path, program: Program) -> None:
        self._records_path = folder / RECORDS_FILE
        self._spent_path = folder / SPENT_FILE
        with ExitStack() as stack, _writing(folder):
            stack.callback(_lock(folder).release)
            self._spent = stack.enter_context(_open(self._spent_path))
            spent, was_recorded = self._read_spent()
            if spent >= 0 and not self._records_path.exists():
                raise self._records_lost("missing", spent)
            self._records = stack.enter_context(_open(self._records_path))
            last = self._last_record()
            if last is None and was_recorded >= 0:
                raise self._records_lost("empty", spent)
            self._recorded = last.step if last else -1
            self.memory = Memory(self._state(program, last), self._recorded, spent)
            if self._recorded < was_recorded:
                log.warning(
                    "%s has lost its records after step %d; going on from that step's state",
                    self._records_path,
                    self._recorded,
                )
            self.spend(spent)
            self._spent.truncate()
            _sync_folder(folder)
            self.close = stack.pop_all().close

    def spend(self, step: int) -> None:
        # With "recorded", records that were emptied cannot pass for those of a first step.
        fields = {"format": _SPENT_FORMAT, "spent": step, "recorded": self._recorded}
        mark = json.dumps(fields).ljust(_SPENT_BYTES - 1) + "\n"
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
        self._recorded = record.step

    def _records_lost(self, how: str, spent: int) -> ConfigError:
        return ConfigError(
            f"{self._records_path} is {how}, but this agent has run to step {spent}. "
            f"Put the file back; or, to start again from step 0, stop every agent and remove "
            f"{SPENT_FILE} too. {_RESET_ALL}"
        )

    def _read_spent(self) -> tuple[int, int]:
        """The last step that is spent, and the last that was recorded by then."""
        content = self._spent.read(4 * _SPENT_BYTES)
        if not content.strip(b"\0"):
            return -1, -1  # a mark that was never written was never relied on
        with suppress(ValueError, TypeError, RecursionError):
            match {"recorded": -1, **json.loads(content)}:
                case {"format": version, "spent": int(step), "recorded": int(recorded)}:
                    if version == _SPENT_FORMAT and -1 <= step < LAST_STEP:
                        return step, recorded
        raise ConfigError(
            f"{self._spent_path} is damaged, or from a later release of agentd. Upgrade; or "
            f'write {{"format": 1, "spent": N}} in it, with N one past the last recorded step. '
            "Never put back an older copy"
        )

    def _last_record(self) -> Record | None:
        """Mends the end of the file, but only once the rest is known to end in a record."""
        size = self._records.seek(0, os.SEEK_END)
        start, line = self._line_before(size)
        torn_at = start if _is_torn(line) else None
        lacks_newline = bool(line) and not line.endswith(b"\n")
        if torn_at is not None:
            start, line = self._line_before(start)
        while line and not line.strip():
            start, line = self._line_before(start)
        try:
            record = decode_record(line) if line else None
        except ValueError as error:
            raise ConfigError(
                f"{self._records_path}: the last line {error}. Mend the line, or remove it"
            ) from None
        if torn_at is not None:
            log.warning("%s ended in a torn line, which is removed", self._records_path)
            self._records.truncate(torn_at)
        elif lacks_newline:
            self._records.seek(size)
            _write_through(self._records, b"\n")
        return record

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
        remedy = (
            f"Correct the files; or, to start again, stop every agent and move it and {SPENT_FILE} "
            f"away. {_RESET_ALL}"
        )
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


def _is_torn(line: bytes) -> bool:
    """Whether a crash can have left this: the start of one record, or one with blocks of zeros."""
    written, zero, _ = line.partition(b"\0")
    if not _RECORD_START.startswith(written[: len(_RECORD_START)]) or b"\r" in line:
        return False
    return bool(zero) or (bool(line) and not line.endswith(b"\n") and not _is_json(line))


def _is_json(line: bytes) -> bool:
    try:
        json.loads(line)
    except (ValueError, RecursionError):
        return False
    return True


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
    # Where there is fdatasync, it spares a second write, of the file's times.
    getattr(os, "fdatasync", os.fsync)(file.fileno())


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
