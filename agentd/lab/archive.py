"""A run's folder of records: one file NAME.jsonl for each agent."""

import time
from collections import defaultdict
from collections.abc import Collection
from itertools import count
from pathlib import Path

from agentd.errors import ConfigError, RunError
from agentd.query.step import Record
from agentd.runtime.disk.records import encode_record

_RUNS = Path("runs")
_FLUSH_SECONDS = 0.5


class Archive:
    """Never overwrites. It holds no file open, since a network may have more agents than a
    process may have open files."""

    def __init__(self, folder: Path | None, agents: Collection[str], title: str) -> None:
        """With no `folder`, makes a new one under runs/, named after `title` and the time."""
        self._paths: dict[str, Path] = {}
        self._pending: defaultdict[str, list[bytes]] = defaultdict(list)
        self._flush_due = 0.0
        self.is_empty = True
        try:
            self._is_new = folder is None or not folder.exists()
            self.folder = folder or _new_folder(title)
            self.folder.mkdir(parents=True, exist_ok=True)
            for name in agents:
                path = self.folder / f"{name}.jsonl"
                # Records hold private states.
                path.touch(mode=0o600, exist_ok=False)
                self._paths[name] = path
        except OSError as error:
            self._remove_files()
            if isinstance(error, FileExistsError):
                problem = f"{error.filename} exists already, and is never overwritten"
            else:
                problem = f"cannot write {error.filename}: {error.strerror}"
            raise ConfigError(f"{problem}. Name another folder with --out") from None

    def add(self, record: Record) -> None:
        self.is_empty = False
        self._pending[record.agent].append(encode_record(record))

    def flush_if_due(self) -> None:
        if time.monotonic() >= self._flush_due:
            self._flush()

    def close(self) -> None:
        """A run that came to nothing leaves nothing in the way of the next try."""
        self._flush()
        if self.is_empty:
            self._remove_files()
            if self._is_new and not any(self.folder.iterdir()):
                self.folder.rmdir()

    def _flush(self) -> None:
        while self._pending:
            name, lines = self._pending.popitem()
            try:
                with self._paths[name].open("ab") as file:
                    file.writelines(lines)
            except OSError as error:
                raise RunError(
                    f"cannot write to {self._paths[name]}: {error.strerror}. "
                    "Free some space, or name another folder with --out"
                ) from None
        self._flush_due = time.monotonic() + _FLUSH_SECONDS

    def _remove_files(self) -> None:
        for path in self._paths.values():
            path.unlink(missing_ok=True)


def _new_folder(title: str) -> Path:
    stem = f"{title}-{time.strftime('%Y%m%d-%H%M%S')}"
    _RUNS.mkdir(exist_ok=True)
    attempts = count(2)
    folder = _RUNS / stem
    while True:
        try:
            folder.mkdir()
        except FileExistsError:
            folder = _RUNS / f"{stem}-{next(attempts)}"
        else:
            return folder
