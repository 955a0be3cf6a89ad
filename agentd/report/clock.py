"""What `check` says of a network whose steps have times."""

from datetime import timedelta

from agentd.query.grid import Grid, time_text
from agentd.readers.times.units import span_text
from agentd.report.terminal import heading, item


def explain_clock(grid: Grid | None, delay: float, *, catch_up: bool) -> None:
    if grid is None:
        return
    heading("Clock")
    item("steps", f"one every {_span(grid.period)}, from {time_text(grid.start)}")
    item("each runs", f"{_span(timedelta(seconds=delay))} after its time" if delay else "on time")
    item("if overdue", "they run in order" if catch_up else "only the last of them runs")


def _span(length: timedelta) -> str:
    return span_text(length // timedelta(microseconds=1))
