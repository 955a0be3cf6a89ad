"""A file of lines that are rewritten where they stand, so that it grows only with new ones.

A line that outgrows its room is written again at the end, and a reader keeps the later of the two.
Every write outlasts a kill. Only new lines are forced out to disk, and at most once a second.
"""

import math
import time
from collections.abc import Hashable, Mapping
from io import FileIO
from pathlib import Path

from agentd.runtime.disk.files import open_private, replace_file, sync, write_all, writing

_ROOM_TO_GROW = 64
_SYNC_SECONDS = 1.0
_WASTE_BYTES = 1 << 16


class Slots:
    """The file is left as it is until the first `put`, which writes it afresh with `lines`."""

    def __init__(self, path: Path, lines: Mapping[Hashable, bytes]) -> None:
        self._path = path
        self._lines = {key: _padded(line) for key, line in lines.items()}
        self._offsets: dict[Hashable, int] = {}
        self._file: FileIO | None = None
        self._size = self._wasted = 0
        self._synced = -math.inf
        self._owes_sync = False

    def put(self, key: Hashable, line: bytes) -> None:
        room = len(self._lines.get(key, b""))
        fits = len(line) < room
        self._lines[key] = padded = line.ljust(room - 1) + b"\n" if fits else _padded(line)
        with writing(self._path):
            if self._file is None or 2 * self._wasted > self._size + _WASTE_BYTES:
                return self._rewrite()
            if not fits:
                self._offsets[key] = self._size
                self._size += len(padded)
                self._wasted += room
                self._owes_sync = True
            self._file.seek(self._offsets[key])
            write_all(self._file, padded)
            if self._owes_sync and (now := time.monotonic()) - self._synced >= _SYNC_SECONDS:
                sync(self._file.fileno())
                self._synced, self._owes_sync = now, False

    def close(self) -> None:
        file, self._file = self._file, None
        if file is not None:
            with file, writing(self._path):
                sync(file.fileno())

    def _rewrite(self) -> None:
        self.close()
        replace_file(self._path, b"".join(self._lines.values()))
        self._file = open_private(self._path)
        self._size = self._wasted = 0
        for key, line in self._lines.items():
            self._offsets[key] = self._size
            self._size += len(line)


def _padded(line: bytes) -> bytes:
    return line + b" " * _ROOM_TO_GROW + b"\n"
