"""An agent's readings from a CSV file, step by step."""

from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass
from itertools import count, islice
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from agentd.errors import ConfigError, RunError
from agentd.query.network import Value, Values
from agentd.readers.readings.cells import NO_READING

if TYPE_CHECKING:
    from agentd.readers.readings.header import Header

EMPTY = "input {name} is empty on line {line} of the input file"


class StepRow(NamedTuple):
    step: int
    line: int
    numbers: tuple[float, ...]  # one for each label
    lack: str = EMPTY  # what to say of one that is NO_READING


def labels_of(name: str, length: int | None) -> list[str]:
    """A name for each column of a reading."""
    return [name] if length is None else [f"{name}@{index}" for index in range(length)]


@dataclass(frozen=True)
class InputFile(ABC):
    """A file that has been read through once, and found sound."""

    header: "Header"
    lengths: Mapping[str, int | None]
    step_count: int  # up to its last row

    @property
    def path(self) -> Path:
        return self.header.path

    @property
    def labels(self) -> list[str]:
        return [label for name, length in self.lengths.items() for label in labels_of(name, length)]

    def open(self) -> "InputReader":
        return InputReader(self)

    @abstractmethod
    def rows(self) -> Generator[StepRow, None, None]:
        """The steps that have rows, in order. Raises ConfigError if the file is no longer sound."""

    def steps(self) -> Iterator[tuple[int, Values | str]]:
        """Every step up to the last row, with what `InputReader.readings` gives for it."""
        with closing(self.open()) as reader:
            for step in count():
                if (readings := reader.readings(step)) is None:
                    return
                yield step, readings

    def readings(self, row: StepRow) -> Values | str:
        """The step's values, or a sentence on why it has none."""
        if NO_READING in row.numbers:
            return row.lack.format(name=self.labels[row.numbers.index(NO_READING)], line=row.line)
        numbers = iter(row.numbers)
        values: dict[str, Value] = {}
        for name, length in self.lengths.items():
            values[name] = next(numbers) if length is None else tuple(islice(numbers, length))
        return values


class InputReader:
    def __init__(self, file: InputFile) -> None:
        self._file = file
        self._rows = file.rows()
        self._asked = 0
        # The first that is not before the step last asked for.
        self._row: StepRow | None = StepRow(-1, 0, ())

    def readings(self, step: int) -> Values | str | None:
        """The step's values, or a sentence on why it has none, or None past the last row.

        Steps may jump but not go back. Raises RunError if the file has changed for the worse.
        """
        if step < self._asked:
            raise ValueError(f"step {step} was asked for after step {self._asked}")
        self._asked = step
        try:
            while self._row is not None and self._row.step < step:
                self._row = next(self._rows, None)
        except ConfigError as error:
            raise RunError(f"{error} (the file has changed since the start)") from None
        if self._row is None:
            return None
        if self._row.step > step:
            return "the input file has no row for this step"
        return self._file.readings(self._row)

    def close(self) -> None:
        self._rows.close()
