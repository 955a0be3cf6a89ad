"""An agent's own copy of its readings: only the columns that it reads, a row for each step."""

from collections.abc import Iterator
from typing import Any

from agentd.query.grid import Grid, time_text
from agentd.readers.readings.by_time.file import TimedFile
from agentd.readers.readings.cells import NO_READING
from agentd.readers.readings.input_file import InputFile, labels_of


def copy_lines(file: InputFile) -> Iterator[str]:
    # No reading's name has a space. With its end, a row's interval is plain whatever is missing.
    grid = file.grid if isinstance(file, TimedFile) else None
    yield ",".join(["start time,end time" if grid else "step number", *file.labels]) + "\n"
    for step, _, numbers, _ in file.rows():
        when = [time_text(grid.time_of(step + later)) for later in (0, 1)] if grid else [str(step)]
        yield ",".join([*when, *("" if n == NO_READING else repr(n) for n in numbers)]) + "\n"


def copy_keys(file: InputFile, grid: Grid | None) -> dict[str, Any]:
    """The `csv` table by which the copy is read."""
    keys: dict[str, Any] = {}
    if grid and not isinstance(file, TimedFile):
        keys["time"] = False
    if lists := {name: labels_of(name, n) for name, n in file.lengths.items() if n is not None}:
        keys["columns"] = lists
    return keys
