"""Readings from a stream of JSON lines, and records to standard output.

Each has a thread of its own, so a program that is slow to write or to read holds nobody up.
"""

import threading
from collections.abc import Collection, Iterator
from typing import BinaryIO

from agentd.errors import RunError
from agentd.query.step import Record
from agentd.readers.readings.live import MAX_LINE_BYTES, parse_line
from agentd.runtime.disk.records import encode_record
from agentd.runtime.feeds.live_feed import LiveFeed
from agentd.runtime.spool import Spool


def feed_from(descriptor: int, names: Collection[str]) -> LiveFeed:
    """One line for each step. The agent finishes at the end of the stream."""
    feed = LiveFeed()

    def pump() -> None:
        try:
            # Not sys.stdin, whose lock this thread would hold as the interpreter exits.
            with open(descriptor, "rb", closefd=False) as stream:
                for line in _lines(stream):
                    if feed.offer(*parse_line(line, names)).result() is None:
                        return
        finally:
            feed.end()

    threading.Thread(target=pump, name="agentd-input", daemon=True).start()
    return feed


def print_record(output: Spool, record: Record) -> None:
    if not output.add(encode_record(record)):
        raise RunError(
            "nothing reads the records on standard output. They are all in results.jsonl; "
            "restart the program that reads them, or leave out --stdout"
        )


def _lines(stream: BinaryIO) -> Iterator[bytes]:
    """Lines that are not blank. Of one that is too long, only enough to show that it is."""
    while line := stream.readline(MAX_LINE_BYTES + 1):
        rest = line
        while rest and not rest.endswith(b"\n"):
            rest = stream.readline(MAX_LINE_BYTES)
        if line.strip():
            yield line
