"""Readings from a stream of JSON lines, and records to standard output.

Each has a thread of its own, so a program that is slow to write or to read holds nobody up.
"""

import threading
import time
from collections.abc import Collection, Iterator
from typing import BinaryIO

from agentd.config.folder import AgentFolder
from agentd.errors import ConfigError, RunError
from agentd.query.step import Record
from agentd.readers.readings.live import longest_line, parse_line, parse_timed_line
from agentd.runtime.disk.records import encode_record
from agentd.runtime.feeds.feed import Feed
from agentd.runtime.feeds.live_feed import BACKLOG_SECONDS, LiveFeed
from agentd.runtime.feeds.timed_feed import TimedFeed, live_feed_for
from agentd.runtime.spool import Spool


def feed_from(descriptor: int, folder: AgentFolder) -> Feed:
    """One line for each step. The agent finishes at the end of the stream."""
    feed, names = live_feed_for(folder), folder.program.source.inputs

    def pump() -> None:
        try:
            # Not sys.stdin, whose lock this thread would hold as the interpreter exits.
            with open(descriptor, "rb", closefd=False) as stream:
                if isinstance(feed, TimedFeed):
                    offer_on_arrival(_lines(stream, longest_line(names)), names, feed)
                else:
                    _offer_in_turn(_lines(stream, longest_line(names)), names, feed)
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


def offer_on_arrival(lines: Iterator[bytes], names: Collection[str], feed: TimedFeed) -> None:
    has_queued, reading_since = False, time.monotonic()
    for line in lines:
        # Once a line had to be waited for, no more are left from when reading paused.
        has_queued = has_queued and time.monotonic() - reading_since < BACKLOG_SECONDS
        try:
            readings, step = parse_timed_line(line, names, feed.grid)
        except ConfigError as error:
            feed.pass_over(str(error))
        else:
            if step is None and has_queued:
                feed.pass_over("it names no time, and arrived while the agent could hold no more")
            elif (outcome := feed.offer(readings, step)).done() and outcome.result() is None:
                return
        has_queued = feed.wait_for_room() or has_queued
        reading_since = time.monotonic()


def _offer_in_turn(lines: Iterator[bytes], names: Collection[str], feed: LiveFeed) -> None:
    for line in lines:
        if feed.offer(*parse_line(line, names)).result() is None:
            return


def _lines(stream: BinaryIO, longest: int) -> Iterator[bytes]:
    """Lines that are not blank. Of one that is too long, only enough to show that it is."""
    while line := stream.readline(longest + 1):
        rest = line
        while rest and not rest.endswith(b"\n"):
            rest = stream.readline(longest)
        if line.strip():
            yield line
