"""Labels an axis of steps with the times that they stand for."""

# mypy: allow-untyped-calls

import re
from datetime import datetime, tzinfo

from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, num2date

# By the unit that ticks differ in: years, months, days, hours, minutes, seconds.
_TICKS = ["%Y", "%b", "%d", "%H:%M", "%H:%M", "%H:%M:%S.%f"]
_ROUND_TICKS = ["", "%Y", "%b", "%d %b", "%H:%M", "%H:%M:%S.%f"]


def label_with_times(axes: Axes, times: dict[int, datetime], zone: tzinfo) -> None:
    """`times` has those of the first and the last step. Ticks fall on round times in `zone`."""
    (first, begin), (last, end) = min(times.items()), max(times.items())
    day, until = (f"{time.astimezone(zone):%Y-%m-%d}" for time in (begin, end))
    axes.set_xlabel(f"time ({zone}), {day}" + f" to {until}" * (until != day))
    if first == last:
        axes.set_xticks([first], [f"{begin.astimezone(zone):%H:%M:%S}"])
        return
    period = (end - begin) / (last - first)
    low, high = axes.get_xlim()
    locator = AutoDateLocator(zone, minticks=3, maxticks=9)
    edges = [(begin + (edge - first) * period).astimezone(zone) for edge in (low, high)]
    ticks = locator.tick_values(*edges)
    steps = {tick: first + (num2date(tick) - begin) / period for tick in ticks}
    steps = {tick: step for tick, step in steps.items() if low <= step <= high}
    formatter = ConciseDateFormatter(locator, zone, _TICKS, zero_formats=_ROUND_TICKS)
    labels = formatter.format_ticks(list(steps))
    axes.set_xticks(list(steps.values()), [re.sub(r"\.0*$", "", label) for label in labels])
