"""Readings that another thread offers, and the step that each belongs to."""

import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass

from agentd.errors import ConfigError
from agentd.query.network import Values
from agentd.query.step import Record
from agentd.runtime.feeds.feed import Feed, Waiting

# Readings that follow a late one this closely had queued up behind it.
BACKLOG_SECONDS = 0.05
TOO_LATE = "the readings came after their step was over"

log = logging.getLogger(__name__)


def promise() -> Future[Record | None]:
    """Once offered, readings may have reached a neighbour, so there is no cancelling this."""
    outcome: Future[Record | None] = Future()
    outcome.set_running_or_notify_cancel()
    return outcome


@dataclass
class _Offer:
    readings: Values | str
    step: int | None
    made: float
    outcome: Future[Record | None]
    taken_at: int | None = None


class LiveFeed(Feed):
    """Readings that name no step count off the steps one by one, so a late one is never used.

    A source that has lost samples would then be late for ever. So once a backlog has been dropped,
    the count starts afresh at the step that the agent has reached.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._wake: Callable[[], None] = lambda: None
        self._offer: _Offer | None = None
        self._ended = False
        self._counted: int | None = None  # the step that the next readings are for, by count
        self._dropped_at: float | None = None  # unless readings have been used since

    @property
    def pending(self) -> Future[Record | None] | None:
        offer = self._offer
        return None if offer is None else offer.outcome

    def offer(self, readings: Values | str, step: int | None = None) -> Future[Record | None]:
        """Resolves to the record of the readings' step, or None if the daemon stops first."""
        outcome = promise()
        with self._lock:
            if self._offer is not None:
                raise ConfigError("the previous step has not ended. Take one step at a time")
            if self._ended:
                outcome.set_result(None)
            else:
                self._offer = _Offer(readings, step, time.monotonic(), outcome)
        self._wake()
        return outcome

    def end(self) -> None:
        """There will be no more readings."""
        with self._lock:
            self._ended = True
        self._wake()

    def attach(self, wake: Callable[[], None], agent: str, state: Values) -> None:
        self._wake, self._agent, self._state = wake, agent, state

    def readings(self, step: int) -> Values | str | Waiting | None:
        with self._lock:
            offer = self._offer
            if offer is None:
                return None if self._ended else Waiting.NOT_YET
        meant_for = self._count(offer, step) if offer.step is None else offer.step
        if meant_for < step:
            self._drop(meant_for)
            return Waiting.TOO_LATE
        if meant_for > step:
            return f"the next readings are for step {meant_for}"
        offer.taken_at = step
        return offer.readings

    def recorded(self, record: Record) -> None:
        self._state = record.state
        if self._offer is not None and self._offer.taken_at == record.step:
            self._counted, self._dropped_at = record.step + 1, None
            self._settle(record)

    def close(self) -> None:
        self.end()
        self._settle(None)

    def _count(self, offer: _Offer, step: int) -> int:
        backlog_is_over = (
            self._dropped_at is not None and offer.made - self._dropped_at > BACKLOG_SECONDS
        )
        return step if self._counted is None or backlog_is_over else self._counted

    def _drop(self, step: int) -> None:
        if self._dropped_at is None:
            log.warning("step %d: %s, and are not used", step, TOO_LATE)
        self._counted, self._dropped_at = max(self._counted or 0, step + 1), time.monotonic()
        self._settle(Record(step, self._agent, "skipped", {}, self._state, (), TOO_LATE))

    def _settle(self, record: Record | None) -> None:
        with self._lock:
            offer, self._offer = self._offer, None
        if offer is not None:
            offer.outcome.set_result(record)
