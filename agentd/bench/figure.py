"""CPU for a step against the number of neighbours, for each contender."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullLocator

from agentd.bench.campaign import NEIGHBORS, QUERIES
from agentd.bench.measurement import Measurement
from agentd.bench.workload import Case

_TITLES = {"gradient": "The case study's gradient", "sum": "A weighted sum"}
_KEY_COLORS = {1024: "#6baed6", 2048: "#2171b5", 3072: "#08306b"}
_MPYC_COLORS = {"MPyC plain": "#d94801", "MPyC tuned": "#fd8d3c"}
_OT_COLOR = "#238b45"


def draw(measurements: Sequence[Measurement], path: Path) -> None:
    figure = Figure(figsize=(9, 4), dpi=110, layout="constrained")
    panels = figure.subplots(1, len(QUERIES), sharey=True)
    for panel, query in zip(panels, QUERIES, strict=True):
        lines: dict[tuple[str, str, int], dict[int, float]] = defaultdict(dict)
        for found in measurements:
            case = found.case
            plain = Case(query, case.neighbors, case.key_bits, engine=case.engine)
            if case == plain and case.neighbors in NEIGHBORS:
                line = lines[found.contender, case.engine, case.key_bits]
                line[case.neighbors] = 1000 * found.cpu
        for (contender, engine, bits), points in sorted(lines.items()):
            if contender in _MPYC_COLORS:
                style, color, label = "s--", _MPYC_COLORS[contender], contender
            elif engine == "ot":
                style, color, label = "o-", _OT_COLOR, "agentd, ot"
            elif contender == "agentd":
                style, color, label = "o-", _KEY_COLORS[bits], f"agentd, Paillier {bits}"
            else:
                style, color, label = "x", _KEY_COLORS[bits], f"textbook, Paillier {bits}"
            panel.plot(list(points), list(points.values()), style, color=color, label=label)
        panel.set(xscale="log", yscale="log", xlabel="neighbours", title=_TITLES[query])
        panel.set_xticks(NEIGHBORS, [str(count) for count in NEIGHBORS])
        panel.xaxis.set_minor_locator(NullLocator())
        panel.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}"))
        panel.grid(alpha=0.3)
    panels[0].set_ylabel("CPU for a step, all parties (ms)")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.savefig(path)
