"""Where a daemon's readings come from."""

from collections.abc import Callable
from enum import Enum, auto

from agentd.query.network import Values
from agentd.query.step import Record
from agentd.readers.readings.input_file import InputFile


class Waiting(Enum):
    NOT_YET = auto()
    TOO_LATE = auto()  # readings came, but for an earlier step; ask again


class Feed:
    """No readings, for an agent without inputs. The worker thread calls these methods."""

    is_timed = False  # readings come live, and are placed by their time

    def attach(self, wake: Callable[[], None], agent: str, state: Values) -> None:
        """`wake` makes the worker ask for readings again."""

    @property
    def is_exhausted(self) -> bool:
        """Whether it is known, before the next step is due, that there will be no more readings."""
        return False

    def first_step(self) -> int | None:
        """Of a timed feed, until the agent has a record: the earliest step that has readings."""
        return None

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
