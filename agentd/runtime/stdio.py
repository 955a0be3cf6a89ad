"""Readings from a stream of JSON lines, and records to standard output.

Each has a thread of its own, so a program that is slow to write or to read holds nobody up.
"""

import os
import threading
from collections.abc import Collection, Iterator
from queue import Full, Queue
from typing import BinaryIO

from agentd.config.live import MAX_LINE_BYTES, parse_line
from agentd.errors import RunError
from agentd.query.step import Record
from agentd.runtime.feeds import LiveFeed
from agentd.runtime.records import encode_record

MAX_UNREAD_RECORDS = 10_000
_PARTING_SECONDS = 10.0


def feed_from(descriptor: int, names: Collection[str]) -> LiveFeed:
    """One line for each step. The agent finishes at the end of the stream."""
    feed = LiveFeed()

    def pump() -> None:
        try:
            # Not sys.stdin, whose lock this thread would hold as the interpreter exits.
            with open(descriptor, "rb", closefd=False) as stream:
                for line in _lines(stream):
                    if feed.offer(parse_line(line, names)).result() is None:
                        return
        finally:
            feed.end()

    threading.Thread(target=pump, name="agentd-input", daemon=True).start()
    return feed


class RecordPrinter:
    def __init__(self) -> None:
        self._lines: Queue[bytes] = Queue(MAX_UNREAD_RECORDS)
        self._thread = threading.Thread(target=self._print, name="agentd-output", daemon=True)
        self._thread.start()

    def add(self, record: Record) -> None:
        try:
            if self._thread.is_alive():
                return self._lines.put_nowait(encode_record(record))
        except Full:
            pass
        raise RunError(
            "nothing reads the records on standard output. They are all in results.jsonl; "
            "restart the program that reads them, or leave out --stdout"
        )

    def close(self) -> None:
        if not self._lines.full():
            self._lines.put(b"")
        self._thread.join(_PARTING_SECONDS)

    def _print(self) -> None:
        try:
            while line := self._lines.get():
                while line:
                    line = line[os.write(1, line) :]
        except OSError:
            return  # `add` reports it


def _lines(stream: BinaryIO) -> Iterator[bytes]:
    """Lines that are not blank. Of one that is too long, only enough to show that it is."""
    while line := stream.readline(MAX_LINE_BYTES + 1):
        rest = line
        while rest and not rest.endswith(b"\n"):
            rest = stream.readline(MAX_LINE_BYTES)
        if line.strip():
            yield line
