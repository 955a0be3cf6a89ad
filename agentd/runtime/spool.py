"""Writes to a stream from a thread of its own, so a reader that stalls holds nobody up."""

import os
import threading
from queue import Full, Queue

MAX_UNREAD_LINES = 10_000
MAX_UNREAD_BYTES = 256 << 20  # a record with long lists takes megabytes
_PARTING_SECONDS = 5.0


class Spool:
    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._lines: Queue[bytes] = Queue(MAX_UNREAD_LINES)
        self._added = self._written = 0  # in bytes; each is counted by one thread
        self._thread = threading.Thread(target=self._write, name="agentd-spool", daemon=True)
        self._thread.start()

    def add(self, line: bytes) -> bool:
        """False if the reader has gone, or is too far behind."""
        if line and self._added - self._written > MAX_UNREAD_BYTES:
            return False
        try:
            self._lines.put_nowait(line)
        except Full:
            return False
        self._added += len(line)
        return self._thread.is_alive()

    def close(self) -> None:
        self.add(b"")
        self._thread.join(_PARTING_SECONDS)

    def _write(self) -> None:
        try:
            while line := self._lines.get():
                self._written += len(line)
                while line:
                    line = line[os.write(self._descriptor, line) :]
        except OSError:
            return  # `add` reports it
