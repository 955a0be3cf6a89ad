"""What an agent keeps on disk: its records, a copy of the last, and the last step that is spent."""

import json
import logging
import math
import time
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from pathlib import Path

from filelock import FileLock, Timeout

from agentd.config.tables import RotateTable
from agentd.errors import ConfigError, RunError
from agentd.query.network import Values
from agentd.query.program import Program
from agentd.query.step import Record, thinned
from agentd.runtime.disk.changes import CHANGES_FILE, Changes, changeable
from agentd.runtime.disk.files import open_private, sync, write_all, write_through, writing
from agentd.runtime.disk.omitted_states import OmittedStates
from agentd.runtime.disk.records import RECORDS_FILE, encode_record, with_checksum
from agentd.runtime.disk.records_file import RecordsFile
from agentd.runtime.disk.resumption import (
    COPY_FILE,
    SPENT_FILE,
    SPENT_FORMAT,
    find_resumption,
    timing_of,
)

LOCK_FILE = "daemon.lock"
# The mark is rewritten in place at one length: that needs no free space, and cannot tear.
_SPENT_BYTES, _TIMING_BYTES = 128, 128
# `agentd set` holds the lock for a moment, which must not turn a starting daemon away.
_LOCK_SECONDS = 1.0
# A second wait for the disk at every step would slow quick steps. The records are there already,
# so it takes a move and a power cut within this time to lose one.
_COPY_SYNC_SECONDS = 1.0

log = logging.getLogger(__name__)


class Journal:
    """Holds the folder's lock until closed. `memory` is where the agent resumes from.

    `changes` are new values for states, which stand in for the recorded ones.
    """

    def __init__(
        self,
        folder: Path,
        program: Program,
        rotation: RotateTable | None = None,
        changes: Values | None = None,
    ) -> None:
        self._folder = folder
        self._go_by(program)
        with ExitStack() as stack, writing(folder):
            if (lock := _lock(folder, _LOCK_SECONDS)) is None:
                raise ConfigError(
                    f"{folder} is in use by another agentd daemon. Stop that one first"
                )
            stack.callback(lock.release)
            found = find_resumption(folder, program, changes)
            self.memory, self._recorded = found.memory, found.memory.recorded
            if found.has_lost_records:
                log.warning(
                    "%s has lost its records after step %d; going on from that step's state",
                    folder / RECORDS_FILE,
                    self._recorded,
                )
            self._omitted = OmittedStates(folder, found.state_file)
            # The mark comes last of the three, since it vouches for the others.
            self._changes = Changes(folder / CHANGES_FILE, self._recorded + 1, found.changes)
            self._copy = stack.enter_context(open_private(folder / COPY_FILE))
            self._copy_synced = -math.inf
            self._last_line = encode_record(found.last) if found.last else b"\n"
            self._write_copy(self._last_line)
            self._sync_copy()
            self._spent = stack.enter_context(open_private(folder / SPENT_FILE))
            self.spend(self.memory.spent)
            self._spent.truncate()
            records = RecordsFile(folder / RECORDS_FILE, rotation, found.torn_at)
            self._records = stack.enter_context(closing(records))
            if found.lacks_last_record:
                self._store(self._last_line)
                log.warning(
                    "%s lacked the record of step %d, which is put back from its copy",
                    records.path,
                    self._recorded,
                )
            self.close = stack.pop_all().close

    def take(self, program: Program, rotation: RotateTable | None) -> None:
        """Between two steps, as a restart would. After a ConfigError nothing has changed."""
        found = find_resumption(self._folder, program)
        self._go_by(program)
        self.memory, self._records.rotation = found.memory, rotation
        with writing(self._folder):
            self._changes = Changes(self._folder / CHANGES_FILE, self._recorded + 1, found.changes)
            self.spend(self.memory.spent)
            self._spent.truncate()

    def spend(self, step: int) -> None:
        # With "recorded", records that were emptied cannot pass for those of a first step.
        fields = {"format": SPENT_FORMAT, "spent": step, "recorded": self._recorded, "copy": True}
        length = _SPENT_BYTES + (_TIMING_BYTES if self._timing else 0)
        mark = json.dumps(fields | self._timing).ljust(length - 1) + "\n"
        with writing(self._folder / SPENT_FILE):
            self._spent.seek(0)
            write_through(self._spent, mark.encode())

    def append(self, record: Record) -> Record:
        """Returns the record as written: thinned, and with what was set by hand before its step."""
        if changed := self.changes_due_at(record.step):
            record = replace(record, set=changed)
        state, record = record.state, thinned(record, self._to_record)
        if omitted := {name: state[name] for name in record.omitted if name in self._updated}:
            self._omitted.keep(record, omitted)
        self._store(encode_record(record))
        self._recorded = record.step
        with writing(self._folder):
            self._sync_copy()
            self._changes.recorded(record.step)
        return record

    def change(self, step: int, values: Values) -> None:
        """These states take these values as that step, or else a later one, begins."""
        with writing(self._folder / CHANGES_FILE):
            self._changes.add(step, values)

    def changes_due_at(self, step: int) -> Values:
        return self._changes.due_at(step)

    def _go_by(self, program: Program) -> None:
        self._timing = timing_of(program)
        self._to_record, self._updated = program.source.record, changeable(program)

    def _store(self, line: bytes) -> None:
        """The copy does not wait for the disk: most kills fall there, and would leave it stale."""
        records = self._records
        try:
            with writing(records.path), records.appending(line), writing(self._folder / COPY_FILE):
                self._write_copy(line)
        except RunError:
            with suppress(OSError):
                self._write_copy(self._last_line)
            raise
        self._last_line = line

    def _write_copy(self, line: bytes) -> None:
        self._copy.seek(0)
        write_all(self._copy, with_checksum(line))

    def _sync_copy(self) -> None:
        if (now := time.monotonic()) - self._copy_synced >= _COPY_SYNC_SECONDS:
            self._copy.truncate()
            sync(self._copy.fileno())
            self._copy_synced = now


def is_in_use(folder: Path) -> bool:
    with writing(folder):
        if lock := _lock(folder, 0):
            lock.release()
    return lock is None


def _lock(folder: Path, patience: float) -> FileLock | None:
    lock = FileLock(folder / LOCK_FILE, mode=0o600, thread_local=False)
    try:
        lock.acquire(timeout=patience)
    except Timeout:
        return None
    return lock
