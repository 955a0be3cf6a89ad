"""Draws a run's history. Only this module imports matplotlib."""

import io
import warnings as python_warnings
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, tzinfo
from math import ceil
from typing import Any, NamedTuple

import matplotlib.style
import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from agentd import phrases
from agentd.errors import ConfigError
from agentd.readers.place import printable
from agentd.report.plot.history import AgentHistory, History, Quantity, Series
from agentd.report.plot.time_axis import label_with_times

_MOST_PANELS = 12
_MOST_IN_ONE_COLUMN = 4
_LONGEST_SPLIT_LIST = 3
_MOST_NAMED = 40
_CROSSES_ACROSS = 70
_LABELS_ABOVE_ONE_ANOTHER = 16
_LONGEST_LABEL = 28
# Axes are worked out in doubles, with margins.
_LARGEST_VALUE = 1e300
_PANEL_INCHES, _ROW_INCHES = 2.1, 0.19
_INK, _SKIPPED, _MISSED = "#333333", "#ee8a84", "#c3c8ce"
# The first six are Okabe and Ito's, which colour-blind readers can tell apart.
_PALETTE = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#6a4c93", "#8c6d31")
_STYLE: dict[Any, Any] = {
    "text.parse_math": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "agentd",
    "agg.path.chunksize": 10_000,
    "font.size": 9.5,
    "axes.titlesize": 10.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#888888",
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#ebebeb",
    "legend.frameon": False,
}


class _Panel(NamedTuple):
    title: str
    quantity: Quantity
    positions: Sequence[int | None]


def render(
    history: History,
    quantities: Sequence[Quantity],
    form: str,
    warnings: list[str],
    zone: tzinfo = UTC,
) -> bytes:
    """The picture as a file's content. `form` is "png" or "svg"."""
    content = io.BytesIO()
    with (
        # The default first, since a user's own settings might send names through TeX.
        matplotlib.style.context(["default", _STYLE]),
        python_warnings.catch_warnings(record=True) as caught,
    ):
        python_warnings.simplefilter("always")
        figure = draw(history, quantities, warnings, zone)
        figure.savefig(content, format=form, dpi=150, metadata={"Date": None})
    # An SVG holds text, for which its viewer picks the fonts.
    if form == "png" and any("missing from font" in str(each.message) for each in caught):
        warnings.append("the font lacks some letters of the names. An SVG file would show them")
    return content.getvalue()


def draw(
    history: History, quantities: Sequence[Quantity], warnings: list[str], zone: tzinfo = UTC
) -> Figure:
    panels = [panel for quantity in quantities for panel in _panels(history, quantity)]
    if left_out := dict.fromkeys(panel.quantity.name for panel in panels[_MOST_PANELS:]):
        warnings.append(f"there is no room for {phrases.listed(left_out)}. Choose with --only")
        del panels[_MOST_PANELS:]
    troubled = {name: a for name, a in history.agents.items() if a.skipped or a.missed}
    columns = 1 if len(panels) <= _MOST_IN_ONE_COLUMN else 2
    heights = [_PANEL_INCHES if len(panels) > 1 else 3.4] * ceil(len(panels) / columns)
    if troubled or not panels:
        heights.append(0.1 + _ROW_INCHES * min(len(troubled), _MOST_NAMED))
    height = max(sum(heights) + 0.35 * len(heights) + 0.4, 3)
    figure = Figure((9 if columns == 1 else 13, height), layout="constrained")
    grid = figure.subplots(len(heights), columns, squeeze=False, sharex=True, height_ratios=heights)
    shown = {panel.quantity for panel in panels}
    colors = _colors([name for name, a in history.agents.items() if shown & a.series.keys()])
    spare = list(grid.flat)
    for panel in panels:
        _draw_panel(spare.pop(0), panel, history, colors)
    if troubled or not panels:
        for _ in range(columns):
            _draw_outages(spare.pop(), troubled)
    for axes in spare:
        axes.set_visible(False)
        grid[-2, -1].tick_params(labelbottom=not troubled)
    margin = max(0.5, len(history.steps) / 100)
    for axes in grid[-1]:
        axes.set_xlabel("step")
        axes.set_xlim(history.steps[0] - margin, history.steps[-1] + margin)
        axes.xaxis.set_major_locator(
            MaxNLocator("auto", steps=[1, 2, 5], integer=True, min_n_ticks=1)
        )
        if history.times:
            label_with_times(axes, history.times, zone)
    _draw_legend(figure, colors)
    _explain_marks(figure, list(troubled.values()))
    return figure


def _panels(history: History, quantity: Quantity) -> Iterator[_Panel]:
    """A short list, such as a position, gets a panel for each element."""
    held = (agent.series.get(quantity, ()) for agent in history.agents.values())
    positions = list(dict.fromkeys(position for elements in held for position in elements))
    title = f"{quantity.kind} {_label(quantity.name)}"
    if len(positions) > _LONGEST_SPLIT_LIST:
        yield _Panel(f"{title}, all {len(positions)} elements", quantity, positions)
        return
    for position in positions:
        suffix = "" if position is None else f", element {position}"
        yield _Panel(title + suffix, quantity, [position])


def _draw_panel(axes: Axes, panel: _Panel, history: History, colors: Mapping[str, str]) -> None:
    axes.set_title(panel.title, loc="left")
    lines = [
        (name, series)
        for name, agent in history.agents.items()
        for position, series in agent.series.get(panel.quantity, {}).items()
        if position in panel.positions
    ]
    for name, series in lines:
        if max(map(abs, series.values)) > _LARGEST_VALUE:
            raise ConfigError(
                f"{panel.title} of agent {name} is too large to draw. Choose others with --only"
            )
        style = {"color": colors[name], "linewidth": 1.6 if len(lines) <= 10 else 1.0}
        _draw_values(axes, series, style)
        if panel.quantity.kind == "state":
            _mark_missed(axes, series, style)
            _mark_skipped(axes, series, history.agents[name].skipped, history.steps, style)
    if len(colors) > len(_PALETTE) and len(panel.positions) == 1:
        _name_lines(axes, lines, history.steps)


def _draw_values(axes: Axes, series: Series, style: dict[str, Any]) -> None:
    steps, values = np.asarray(series.steps), np.asarray(series.values)
    after_gaps = np.flatnonzero(np.diff(steps) > 1) + 1
    axes.plot(np.insert(steps, after_gaps, np.nan), np.insert(values, after_gaps, np.nan), **style)
    # A value with none at the step before or after has no line to show it.
    ends = np.concatenate([[0], after_gaps, [len(steps)]])
    if len(alone := ends[:-1][np.diff(ends) == 1]):
        axes.plot(steps[alone], values[alone], "o", markersize=4, **style)


def _mark_missed(axes: Axes, series: Series, style: dict[str, Any]) -> None:
    """A dotted line, level up to the return, since an agent that is away keeps its state."""
    steps, values = np.asarray(series.steps), np.asarray(series.values)
    if len(last := np.flatnonzero(np.diff(steps) > 1)):
        back, breaks = last + 1, np.full(len(last), np.nan)
        across = np.column_stack([steps[last], steps[back] - 1, steps[back], breaks])
        up = np.column_stack([values[last], values[last], values[back], breaks])
        axes.plot(across.ravel(), up.ravel(), ":", **style)


def _mark_skipped(
    axes: Axes, series: Series, skipped: Sequence[range], whole: range, style: dict[str, Any]
) -> None:
    """Crosses, thinned out where they would merge."""
    steps, values = np.asarray(series.steps), np.asarray(series.values)
    spacing = ceil(len(whole) / _CROSSES_ACROSS)
    chosen: list[int] = []
    for step in (step for span in skipped for step in span):
        if not chosen or step - chosen[-1] >= spacing:
            chosen.append(step)
    if (crossed := np.isin(steps, chosen)).any():
        axes.plot(steps[crossed], values[crossed], "x", markersize=5, zorder=3, **style)


def _name_lines(axes: Axes, lines: Sequence[tuple[str, Series]], whole: range) -> None:
    """Colours are too alike among many agents, so lines that end apart get their name there."""
    low, high = axes.get_ylim()
    bunches: list[list[tuple[float, str]]] = []
    for end in sorted((s.values[-1], name) for name, s in lines if s.steps[-1] == whole[-1]):
        if not bunches or end[0] - bunches[-1][-1][0] > (high - low) / _LABELS_ABOVE_ONE_ANOTHER:
            bunches.append([])
        bunches[-1].append(end)
    for bunch in bunches:
        if len(bunch) <= 2:
            axes.annotate(
                ", ".join(_label(name) for _, name in reversed(bunch)),
                (1.005, (bunch[0][0] + bunch[-1][0]) / 2),
                xycoords=("axes fraction", "data"),
                verticalalignment="center",
                fontsize=8,
                color=_INK,
            )


def _draw_outages(axes: Axes, agents: Mapping[str, AgentHistory]) -> None:
    axes.set_title("skipped and missed steps" if agents else "nothing to show", loc="left")
    for row, agent in enumerate(agents.values()):
        for spans, color in ((agent.missed, _MISSED), (agent.skipped, _SKIPPED)):
            bars = [(span.start - 0.5, len(span)) for span in spans]
            # The edge keeps one step in a million visible.
            axes.broken_barh(bars, (row - 0.3, 0.6), color=color, linewidth=0.6)
    every = max(1, ceil(len(agents) / _MOST_NAMED))
    axes.set_yticks(range(len(agents))[::every], [_label(name) for name in agents][::every])
    axes.set_ylim(len(agents) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0, labelsize=8.5)


def _draw_legend(figure: Figure, colors: Mapping[str, str]) -> None:
    every = 1 if len(colors) <= _MOST_NAMED else ceil(len(colors) / 10)
    rows = int((figure.get_figheight() - 1.1) / 0.21)
    if agents := list(colors)[::every]:
        figure.legend(
            [Line2D([], [], color=colors[name], linewidth=2.5) for name in agents],
            [_label(name) for name in agents],
            loc="outside right upper",
            title="agent" if every == 1 else f"{len(colors)} agents,\nin order",
            alignment="left",
            ncols=ceil(len(agents) / rows),
            handlelength=1.4,
            columnspacing=1,
        )


def _explain_marks(figure: Figure, agents: Sequence[AgentHistory]) -> None:
    marks: dict[str, Any] = {}
    if any(agent.skipped for agent in agents):
        cross = Line2D([], [], color=_INK, marker="x", markersize=5, linestyle="")
        marks["skipped"] = (Patch(color=_SKIPPED), cross)
    if any(agent.missed for agent in agents):
        marks["missed"] = (Patch(color=_MISSED), Line2D([], [], color=_INK, linestyle=":"))
    if marks:
        figure.legend(marks.values(), marks, loc="outside right lower", handlelength=1.4)


def _colors(agents: Sequence[str]) -> dict[str, str]:
    """Few agents get colours that are easy to tell apart; many get a scale, in their order."""
    if len(agents) <= len(_PALETTE):
        return dict(zip(agents, _PALETTE, strict=False))
    scale = colormaps["turbo"](np.linspace(0.03, 0.97, len(agents)))
    return dict(zip(agents, map(to_hex, scale), strict=True))


def _label(name: str) -> str:
    """Long names lose their middle, since they often differ only at the end."""
    text, half = printable(name), _LONGEST_LABEL // 2
    return text if len(text) <= _LONGEST_LABEL else f"{text[:half]}…{text[-half:]}"
