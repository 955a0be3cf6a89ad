"""Where a daemon's readings come from."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from enum import Enum, auto

from agentd.config.inputs import InputFile
from agentd.query.network import Values
from agentd.query.step import Record


class Waiting(Enum):
    NOT_YET = auto()


class Feed:
    """No readings, for an agent without inputs. The worker thread calls these methods."""

    def attach(self, wake: Callable[[], None]) -> None:
        """`wake` makes the worker ask for readings again."""

    def readings(self, step: int) -> Values | str | Waiting | None:
        """The step's values; or why there are none; or None if there will be no more."""
        return {}

    def recorded(self, record: Record) -> None:
        """The record is on disk."""

    def close(self) -> None:
        """The daemon has stopped."""


class FileFeed(Feed):
    def __init__(self, file: InputFile) -> None:
        self._reader = file.open()

    def readings(self, step: int) -> Values | str | None:
        return self._reader.readings(step)

    def close(self) -> None:
        self._reader.close()


@dataclass
class _Offer:
    readings: Values | str
    outcome: Future[Record | None]
    step: int | None = None  # once the agent has taken it


class LiveFeed(Feed):
    """Readings that another thread offers, one step at a time, for whichever step comes next."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._wake: Callable[[], None] = lambda: None
        self._offer: _Offer | None = None
        self._ended = False

    def offer(self, readings: Values | str) -> Future[Record | None]:
        """Resolves to the record of the step that used them, or None if the daemon stops first."""
        outcome: Future[Record | None] = Future()
        # Once offered, readings may have reached a neighbour, so there is no taking them back.
        outcome.set_running_or_notify_cancel()
        with self._lock:
            if self._offer is not None:
                raise RuntimeError("the previous step has not ended; await it first")
            if self._ended:
                outcome.set_result(None)
            else:
                self._offer = _Offer(readings, outcome)
        self._wake()
        return outcome

    def end(self) -> None:
        """There will be no more readings."""
        with self._lock:
            self._ended = True
        self._wake()

    def attach(self, wake: Callable[[], None]) -> None:
        self._wake = wake

    def readings(self, step: int) -> Values | str | Waiting | None:
        with self._lock:
            if self._offer is None:
                return None if self._ended else Waiting.NOT_YET
            self._offer.step = step
            return self._offer.readings

    def recorded(self, record: Record) -> None:
        if self._offer is not None and self._offer.step == record.step:
            self._settle(record)

    def close(self) -> None:
        self.end()
        self._settle(None)

    def _settle(self, record: Record | None) -> None:
        with self._lock:
            offer, self._offer = self._offer, None
        if offer is not None:
            offer.outcome.set_result(record)
