"""results.jsonl as a daemon appends to it: rotated by the daemon, or moved by anybody."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from agentd.config.tables import RotateTable
from agentd.runtime.disk.files import open_private, sync, sync_folder, write_all, write_through

log = logging.getLogger(__name__)


class RecordsFile:
    def __init__(self, path: Path, rotation: RotateTable | None, torn_at: int | None) -> None:
        self.path = path
        self.rotation = rotation
        self._open(torn_at)

    def close(self) -> None:
        self._file.close()

    @contextmanager
    def appending(self, line: bytes) -> Iterator[None]:
        """The block runs between the write and the wait for the disk, and cannot undo either."""
        self._follow()
        end = self._file.seek(0, os.SEEK_END)
        if self.rotation and end and end + len(line) > self.rotation.megabytes * 1e6:
            self._rotate(self.rotation.keep)
            end = 0
        with self._or_cut_at(end):
            write_all(self._file, line)
        try:
            yield
        finally:
            with self._or_cut_at(end):
                sync(self._file.fileno())

    @contextmanager
    def _or_cut_at(self, end: int) -> Iterator[None]:
        try:
            yield
        except OSError:
            with suppress(OSError):
                self._file.truncate(end)
            raise

    def _open(self, torn_at: int | None = None) -> None:
        # Appending leaves no hole in a file that somebody empties at the wrong moment.
        self._file = file = open_private(self.path, os.O_APPEND)
        if torn_at is not None:
            log.warning("%s ended in a torn line, which is removed", self.path)
            file.truncate(torn_at)
        file.seek(max(file.seek(0, os.SEEK_END) - 1, 0))
        if file.read(1) not in (b"", b"\n"):
            write_through(file, b"\n")
        sync_folder(self.path.parent)

    def _follow(self) -> None:
        with suppress(FileNotFoundError):
            if os.path.samestat(self.path.stat(), os.fstat(self._file.fileno())):
                return
        log.info("%s was moved or replaced; going on in the file that now has its name", self.path)
        self.close()
        self._open()

    def _rotate(self, keep: int) -> None:
        """Parts are numbered as logrotate numbers them: 1 is the newest."""
        self.close()
        prefix = f"{self.path.name}."
        endings = (part.name.removeprefix(prefix) for part in self.path.parent.glob(f"{prefix}*"))
        numbers = [int(end) for end in endings if end.isdecimal() and end == str(int(end))]
        for number in sorted(numbers, reverse=True):
            part = self.path.with_name(f"{prefix}{number}")
            if number >= keep:
                part.unlink()
            else:
                part.replace(part.with_suffix(f".{number + 1}"))
        self.path.replace(self.path.with_name(f"{prefix}1"))
        self._open()
