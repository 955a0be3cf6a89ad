"""Writes to a stream from a thread of its own, so a reader that stalls holds nobody up."""

import os
import threading
from queue import Full, Queue

MAX_UNREAD_LINES = 10_000
_PARTING_SECONDS = 5.0


class Spool:
    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._lines: Queue[bytes] = Queue(MAX_UNREAD_LINES)
        self._thread = threading.Thread(target=self._write, name="agentd-spool", daemon=True)
        self._thread.start()

    def add(self, line: bytes) -> bool:
        """False if the reader has gone, or is too far behind."""
        try:
            self._lines.put_nowait(line)
        except Full:
            return False
        return self._thread.is_alive()

    def close(self) -> None:
        self.add(b"")
        self._thread.join(_PARTING_SECONDS)

    def _write(self) -> None:
        try:
            while line := self._lines.get():
                while line:
                    line = line[os.write(self._descriptor, line) :]
        except OSError:
            return  # `add` reports it
