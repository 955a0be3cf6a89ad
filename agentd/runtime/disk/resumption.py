"""Where an agent would resume, and whether it can. This only reads, so `check` asks it too."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

from agentd.errors import ConfigError
from agentd.protocol.agent import Memory
from agentd.query.grid import time_text
from agentd.query.network import Values, length_of
from agentd.query.program import LAST_STEP, Program
from agentd.query.step import Record
from agentd.readers.place import printable
from agentd.runtime.disk.changes import CHANGES_FILE, changeable, read_changes
from agentd.runtime.disk.omitted_states import STATE_FILES, find_omitted
from agentd.runtime.disk.records import RECORDS_FILE, decode_record, read_checked

SPENT_FILE = "spent.json"
COPY_FILE = "resume.dat"
SPENT_FORMAT = 1
_LONGEST_MARK = 512
_TAIL_CHUNK = 1 << 16
_RECORD_START = b'{"step": '
_RESET_ALL = "An agent that starts again alone could get two results for one step, which leaks"


@dataclass(frozen=True)
class Resumption:
    memory: Memory
    last: Record | None
    changes: Values  # made by hand since the last record, and part of the memory's state
    torn_at: int | None  # where a torn last line of the records begins
    has_lost_records: bool
    lacks_last_record: bool  # there are records, and they end before the copy
    state_file: Path | None  # it has the states that the last record omits


@dataclass(frozen=True)
class _Mark:
    is_written: bool = False
    spent: int = -1
    recorded: int = -1  # by the time of writing
    # Release 0.1 keeps no copy, so one that lies beside its mark is from some other run.
    has_copy: bool = False
    timing: dict[str, object] = field(default_factory=dict)


def find_resumption(folder: Path, program: Program, changes: Values | None = None) -> Resumption:
    """Raises ConfigError if the agent could not resume, even with these further `changes`."""
    path = folder / RECORDS_FILE
    with _reading():
        mark = _read_mark(folder / SPENT_FILE)
        copy = read_checked(folder / COPY_FILE) if mark.has_copy else None
        last, torn_at = _last_record(path)
        lacks_last = False
        if copy and (last is None or (last.step < copy.step and last.agent == copy.agent)):
            lacks_last = last is not None
            last = copy
        if last is None and (mark.recorded if path.exists() else mark.spent) >= 0:
            raise ConfigError(
                f"{path} is {'empty' if path.exists() else 'missing'}, but this agent has run to "
                f"step {mark.spent}. Put the file back; or, to start again from step 0, stop every "
                f"agent and remove {SPENT_FILE} too. {_RESET_ALL}"
            )
        _refuse_other_timing(folder, program, mark, last)
        recorded = last.step if last else -1
        # With no mark the agent starts over, and leaves the changes of its last run behind.
        waiting = read_changes(folder / CHANGES_FILE, recorded) if mark.is_written else {}
        state_file, omitted = find_omitted(folder, last)
    updated = changeable(program)
    changed = {name: v for name, v in {**waiting, **(changes or {})}.items() if name in updated}
    memory = Memory(_state(path, program, last, {**omitted, **changed}), recorded, mark.spent)
    has_lost = recorded < mark.recorded
    return Resumption(memory, last, changed, torn_at, has_lost, lacks_last, state_file)


def timing_of(program: Program) -> dict[str, object]:
    """The keys of the mark that say what time its steps stand for."""
    grid = program.network.grid
    if grid is None:
        return {}
    return {"start": time_text(grid.start), "period": grid.period.total_seconds()}


def _refuse_other_timing(folder: Path, program: Program, mark: _Mark, last: Record | None) -> None:
    """Other times would give new numbers to moments that were answered for already."""
    if last is None and mark.spent < 0:
        return
    # A mark that was mended by hand has no timing, and then the last record tells.
    if (mark.timing or last is None) and mark.timing != timing_of(program):
        before = " and ".join(f"{key} = {value}" for key, value in mark.timing.items())
    elif last and last.time != program.network.time_of(last.step):
        before = f"step {last.step} at {time_text(last.time)}" if last.time else ""
    else:
        return
    raise ConfigError(
        f"{folder} has run with {printable(before) or 'no start'}, and another start or period "
        f"would renumber steps that are spent. Put network.toml back; or, to begin anew, stop "
        f"every agent, move {RECORDS_FILE} and {SPENT_FILE} out of every folder, and choose a "
        "start after the last step that was taken"
    )


def _read_mark(path: Path) -> _Mark:
    content = b""
    with suppress(FileNotFoundError), path.open("rb") as file:
        content = file.read(_LONGEST_MARK)
    if not content.strip(b"\0"):
        return _Mark()  # a mark that was never written was never relied on
    with suppress(ValueError, TypeError, RecursionError):
        match {"recorded": -1, **json.loads(content)}:
            case {"format": version, "spent": int(step), "recorded": int(recorded), **rest}:
                if version == SPENT_FORMAT and -1 <= step < LAST_STEP:
                    timing = {key: rest[key] for key in ("start", "period") if key in rest}
                    return _Mark(True, step, recorded, rest.get("copy") is True, timing)
    raise ConfigError(
        f"{path} is damaged, or from a later release of agentd. Upgrade; or "
        f'write {{"format": 1, "spent": N}} in it, with N one past the last recorded step. '
        "Never put back an older copy"
    )


def _last_record(path: Path) -> tuple[Record | None, int | None]:
    """And where a torn line begins, if one follows it."""
    try:
        file = path.open("rb")
    except FileNotFoundError:
        return None, None
    with file:
        start, line = _line_before(file, file.seek(0, os.SEEK_END))
        torn_at = start if _is_torn(line) else None
        if torn_at is not None:
            start, line = _line_before(file, start)
        while line and not line.strip():
            start, line = _line_before(file, start)
    try:
        return decode_record(line) if line else None, torn_at
    except ValueError as error:
        raise ConfigError(f"{path}: the last line {error}. Mend the line, or remove it") from None


def _line_before(file: BinaryIO, end: int) -> tuple[int, bytes]:
    """Where the line that ends at offset `end` starts, and the line."""
    start = max(end - 1, 0)
    while start > 0:
        chunk_start = file.seek(max(start - _TAIL_CHUNK, 0))
        newline = file.read(start - chunk_start).rfind(b"\n")
        start = chunk_start + newline + 1
        if newline >= 0:
            break
    file.seek(start)
    return start, file.read(end - start)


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


def _state(path: Path, program: Program, last: Record | None, beside: Values) -> Values:
    """agent.toml wins for a state with no update, and the records for the others.

    `beside` has those that the last record omits, and those that were changed by hand.
    """
    start_again = f"to start again, stop every agent and move it and {SPENT_FILE} away"
    if last and last.agent != program.name:
        raise ConfigError(
            f"{path} is that of agent {last.agent!r}. Correct the files; or, {start_again}. "
            f"{_RESET_ALL}"
        )
    initial, updated = program.source.state, changeable(program)
    stored = {**(last.state if last else {}), **beside}
    for name in last.omitted if last else ():
        if name in updated and name not in stored:
            raise ConfigError(
                f"{path}: the last record omits {name}, and neither {' nor '.join(STATE_FILES)} "
                "has it for that step. Put those files back, or give it a value with agentd set; "
                f"or, {start_again}. {_RESET_ALL}"
            )
    kept = {name: value for name, value in stored.items() if name in updated}
    for name, value in kept.items():
        problem = program.out_of_bounds(name, value)
        if length_of(value) != length_of(initial[name]):
            problem = f"{name} has another length than in agent.toml"
        if problem:
            raise ConfigError(
                f"{path}: the recorded {problem}. Correct the files, or give it a value with "
                f"agentd set; or, {start_again}. {_RESET_ALL}"
            )
    return {**initial, **kept}


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ConfigError(
            f"cannot read {error.filename}: {error.strerror}. Do this as the user that runs the "
            "agent, or correct the permissions"
        ) from None
