"""`agentd plot`: what is drawn, and what is refused."""

import json
import stat
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from xml.etree import ElementTree
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from agentd.errors import ConfigError
from agentd.report.plot.figure import draw, render
from agentd.report.plot.history import read_history
from tests.support.commands import FOUR_FRIENDS, agentd, records_in, write_scenario


@pytest.fixture(scope="module")
def outage(tmp_path_factory):
    """Agent 4 misses steps 2 to 6 and agent 3 misses 4 and 5, which the other two then skip."""
    root = tmp_path_factory.mktemp("plot")
    absences = ["--absent", "4:2-6", "--absent", "3:4-5"]
    scenario = write_scenario(root, FOUR_FRIENDS)
    agentd("simulate", scenario, "--steps", 10, *absences, "--out", root / "run")
    return root / "run"


def write_records(path, agent, steps, absent=(), **state):
    record = {"agent": agent, "status": "ok", "results": {}, "state": state, "absent": absent}
    path.parent.mkdir(exist_ok=True)
    path.write_text("".join(json.dumps({"step": step, **record}) + "\n" for step in steps))


def drawn(folder, warnings=None):
    history = read_history(folder)
    figure = draw(history, history.quantities, [] if warnings is None else warnings)
    return {axes.get_title("left"): axes for axes in figure.axes if axes.get_visible()}


def points(axes, style, marker="None"):
    lines = [n for n in axes.lines if (n.get_linestyle(), n.get_marker()) == (style, marker)]
    return [[(x, y) for x, y in line.get_xydata() if not np.isnan(x)] for line in lines]


def texts_in(svg):
    return [text.text for text in ElementTree.fromstring(svg).findall(".//{*}text")]


def test_lines_hold_the_records_and_marks_the_outages(outage):
    records, panels = sorted(records_in(outage).items()), drawn(outage)
    states = [[(r["step"], r["state"]["x"]) for r in own] for _, own in records]
    gaps = [[(r["step"], r["results"]["gap"]) for r in own if r["results"]] for _, own in records]
    assert points(panels["state x"], "-") == states
    assert points(panels["result gap"], "-") == gaps
    assert all(np.isnan(line.get_xdata()).sum() == 1 for line in panels["result gap"].lines)
    assert points(panels["state x"], "None", "x") == [states[0][4:6], states[1][4:6]]
    assert [[x for x, _ in line] for line in points(panels["state x"], ":")] == [
        [3, 5, 6],
        [1, 6, 7],
    ]
    bars = [
        p.get_extents()
        for c in panels["skipped and missed steps"].collections
        for p in c.get_paths()
    ]
    assert [(bar.x0, bar.x1) for bar in bars] == [(3.5, 5.5)] * 3 + [(1.5, 6.5)]


def test_it_writes_a_private_png_or_svg_and_overwrites_only_when_asked(outage, tmp_path):
    png, svg = tmp_path / "new/run.PNG", tmp_path / "run.svg"
    agentd("plot", outage, "--out", png)
    assert png.read_bytes().startswith(b"\x89PNG") and stat.S_IMODE(png.stat().st_mode) == 0o600
    svg.write_text("mine")
    assert "--force" in agentd("plot", outage, "--out", svg, status=2).stderr
    assert svg.read_text() == "mine"
    agentd("plot", outage, "--out", svg, "--force", "--only", "gap")
    texts = texts_in(svg.read_text())
    assert "result gap" in texts and "state x" not in texts


def test_a_wrong_call_says_what_would_be_right(outage, tmp_path):
    assert ".png or .svg" in agentd("plot", outage, "--out", tmp_path / "a.pdf", status=2).stderr
    done = agentd("plot", outage, "--out", tmp_path / "a.png", "--only", "y", status=2)
    assert "Choose from x and gap" in done.stderr
    assert not any(tmp_path.iterdir())


def test_it_reads_agents_folders_or_one_of_them(tmp_path):
    write_records(tmp_path / "a/results.jsonl", "a", range(6), absent=["b"], x=1)
    write_records(tmp_path / "b/results.jsonl", "b", [1, 2], x=2)
    write_records(tmp_path / "c/results.jsonl", "c", range(5), x=3)
    (tmp_path / "d").mkdir()
    for name in "abcd":
        (tmp_path / name / "agent.toml").touch()
    missed = {name: agent.missed for name, agent in read_history(tmp_path).agents.items()}
    # Nobody says that c was absent: it may just be a step behind.
    assert missed == {"a": [], "b": [range(1), range(3, 6)], "c": [], "d": [range(6)]}
    assert list(read_history(tmp_path / "a").agents) == ["a"]


def test_a_short_list_gets_a_panel_for_each_element_and_a_long_one_shares(tmp_path):
    write_records(tmp_path / "a.jsonl", "a", [0], p=[1, 2], v=list(range(9)))
    panels = drawn(tmp_path)
    assert points(panels["state p, element 1"], "None", "o") == [[(0, 2)]]
    assert points(panels["state v, all 9 elements"], "-") == [[(0, n)] for n in range(9)]


def test_what_finds_no_room_is_named(tmp_path):
    write_records(tmp_path / "a.jsonl", "a", [0], **{f"s{n}": n for n in range(14)})
    warnings = []
    assert len(drawn(tmp_path, warnings)) == 12
    assert warnings == ["there is no room for s12 and s13. Choose with --only"]


def test_names_stay_text(tmp_path):
    for number, name in enumerate(["$\\frac{$", "_under", "<b>&\x1b", "西"]):
        write_records(tmp_path / f"{number}.jsonl", name, [0, 2], **{"$x^$": number})
    history, warnings = read_history(tmp_path), []
    texts = texts_in(render(history, history.quantities, "svg", warnings))
    assert {"$\\frac{$", "_under", "<b>&\\x1b", "西", "state $x^$"} <= set(texts) and not warnings
    render(history, history.quantities, "png", warnings)
    assert "SVG" in warnings[0]


def test_records_that_would_give_a_false_picture_are_refused(tmp_path):
    with pytest.raises(ConfigError, match="no records here"):
        drawn(tmp_path)
    write_records(tmp_path / "a.jsonl", "a", [0, 1], x=1.7e308)
    with pytest.raises(ConfigError, match="too large to draw"):
        drawn(tmp_path)
    write_records(tmp_path / "a copy.jsonl", "a", [0, 1], x=1)
    with pytest.raises(ConfigError, match="step 0 of agent a comes again"):
        drawn(tmp_path)


def test_other_commands_do_not_load_matplotlib():
    code = "import sys, agentd.cli.main, agentd.runtime.process; exit('matplotlib' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def write_timed(path, steps, seconds):
    start = datetime(2026, 3, 28, 23, tzinfo=UTC)
    record = {"agent": path.stem, "status": "ok", "results": {}, "state": {"x": 1}, "absent": []}
    times = {step: (start + timedelta(seconds=step * seconds)).isoformat() for step in steps}
    path.write_text(
        "".join(json.dumps({"step": k, "time": t, **record}) + "\n" for k, t in times.items())
    )


def time_ticks(folder, zone=UTC):
    history = read_history(folder)
    axes = draw(history, history.quantities, [], zone).axes[-1]
    labels = [label.get_text() for label in axes.get_xticklabels()]
    return axes.get_xlabel(), dict(zip(labels, axes.get_xticks().round(3), strict=True))


def test_the_axis_shows_times_in_the_zone_asked_for_across_a_change_of_clocks(tmp_path):
    write_timed(tmp_path / "a.jsonl", range(92), 900)
    title, ticks = time_ticks(tmp_path, ZoneInfo("Europe/Berlin"))
    assert title == "time (Europe/Berlin), 2026-03-29"
    assert (ticks["29 Mar"], ticks["06:00"], ticks["12:00"]) == (0, 20, 44)
    title, ticks = time_ticks(tmp_path)
    assert (title, ticks["06:00"]) == ("time (UTC), 2026-03-28 to 2026-03-29", 28)


@pytest.mark.parametrize(
    ("steps", "seconds", "tick", "at"),
    [
        ([4], 900, "00:00:00", 4),
        (range(40), 1, "23:00:20", 20),
        (range(8), 0.1, "23:00:00.5", 5),
        (range(200), 86400, "Jun", 64.042),
    ],
)
def test_the_time_axis_suits_any_length_of_run(tmp_path, steps, seconds, tick, at):
    write_timed(tmp_path / "a.jsonl", steps, seconds)
    assert time_ticks(tmp_path)[1][tick] == at


def test_records_that_disagree_on_times_are_refused(tmp_path):
    write_timed(tmp_path / "a.jsonl", range(5), 900)
    write_timed(tmp_path / "b.jsonl", range(3), 60)
    with pytest.raises(ConfigError, match="disagree on the times"):
        read_history(tmp_path)
