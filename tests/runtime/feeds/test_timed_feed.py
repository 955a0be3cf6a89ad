"""Which step a live reading goes to, where steps have times. The wall clock here is the test's."""

import json
import threading
import time
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from agentd.query.grid import Grid
from agentd.query.step import Record
from agentd.readers.readings.live import parse_timed_line, step_named
from agentd.runtime import wall_clock
from agentd.runtime.feeds import timed_feed
from agentd.runtime.feeds.feed import Waiting
from agentd.runtime.feeds.stdio import offer_on_arrival
from agentd.runtime.feeds.timed_feed import TimedFeed

START = datetime(2026, 3, 28, 23, tzinfo=UTC)
GRID = Grid(START, timedelta(seconds=900), ZoneInfo("Europe/Berlin"))
DELAY = 930


class Time:
    """`passed` is in seconds since the start, and `error` is that of the wall clock."""

    passed = error = 0.0

    def monotonic(self):
        return self.passed

    def epoch(self):
        return START.timestamp() + self.error


@pytest.fixture
def clock(monkeypatch):
    clock = Time()
    monkeypatch.setattr(timed_feed, "time", clock)
    monkeypatch.setattr(wall_clock, "epoch", clock.epoch)
    return clock


@pytest.fixture
def feed(clock):
    return TimedFeed(GRID, DELAY)


def take(feed, step):
    readings = feed.readings(step)
    feed.recorded(Record(step, "a", "ok", {}, {}, ()))
    return readings


@pytest.mark.parametrize(
    "moment",
    [
        "2026-03-29T01:15:00Z",
        "2026-03-29T03:29:59.999+02:00",
        "2026-03-29 03:15",
        1774746900,
        1774746900123,
        1774747799.9999,
        datetime(2026, 3, 29, 3, 15),
        datetime(2026, 3, 29, 3, 15, tzinfo=ZoneInfo("Europe/Berlin")),
        np.datetime64("2026-03-29T03:15:00.000000000"),
        np.float64(1774746900),
    ],
    ids=repr,
)
def test_each_spelling_of_a_time_after_the_clocks_change_names_the_same_step(moment):
    assert step_named(None, moment, GRID) == step_named(9, moment, GRID) == 9


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"time": "2026-03-29 02:30"}, "does not exist"),
        ({"time": "2026-10-25 02:30"}, "occurs twice"),
        ({"time": "2026-03-29T01:15:00Z", "step": 8}, "step 9, not 8"),
        ({"step": 2**52}, "too far off"),
        *(({"time": t}, "the time ") for t in ("noon", 7.25, True, None, [7.25], "03/04/2026")),
    ],
    ids=str,
)
def test_a_line_whose_time_is_in_doubt_goes_to_no_step(feed, refusal, caplog, keys, cause):
    line = json.dumps({"load": 7.25, **keys}).encode()
    assert cause in refusal(parse_timed_line, line, ["load"], GRID)
    offer_on_arrival(iter([line]), ["load"], feed)
    assert feed.first_step() is None
    assert cause in caplog.text
    assert "7.25" not in caplog.text


def test_readings_go_by_their_arrival_less_the_delay_also_while_catching_up(clock, feed):
    for clock.passed in (DELAY - 1, DELAY + 1800, DELAY + 3599, DELAY + 4500):
        feed.offer({"at": clock.passed - DELAY})
    assert feed.first_step() == 2
    assert [take(feed, step) for step in range(1, 6)] == [
        "the next readings are for step 2",
        {"at": 1800},
        {"at": 3599},
        "the next readings are for step 5",
        {"at": 4500},
    ]
    assert feed.readings(6) is Waiting.NOT_YET


def test_a_second_or_late_reading_is_dropped_at_once_and_says_why(feed):
    first, second = feed.offer({"x": 1}, 4), feed.offer({"x": 2}, 4)
    assert "not the first" in second.result(0).reason
    assert take(feed, 4) == {"x": 1}
    assert first.result(0).status == "ok"
    late = feed.offer({"x": 3}, 4).result(0)
    assert (late.status, late.time) == ("skipped", START + timedelta(hours=1))
    assert "before the network's start" in feed.offer({"x": 4}, -1).result(0).reason
    assert [feed.readings(5), feed.readings(5)] == [Waiting.TOO_LATE, Waiting.NOT_YET]


def test_a_reading_from_the_far_future_blocks_nothing(feed):
    far = feed.offer({"x": 1}, 10**6)
    feed.offer({"x": 2}, 0)
    assert take(feed, feed.first_step()) == {"x": 2}
    assert feed.readings(1) is Waiting.NOT_YET
    feed.close()
    assert far.result(0) is None


@pytest.mark.parametrize("error", [3600, -3600])
def test_readings_placed_by_a_wrong_clock_are_dropped_when_it_is_set(clock, error):
    clock.passed, clock.error = 9000 + DELAY, error
    feed = TimedFeed(GRID, DELAY)
    misplaced = feed.offer({"x": 1})
    feed.offer({"x": 2}, 20)
    clock.error = 0
    assert feed.first_step() == 20
    assert "before the clock was set" in misplaced.result(0).reason


def test_a_full_feed_pauses_the_stream_and_does_not_guess_arrivals(clock, feed, monkeypatch):
    monkeypatch.setattr(timed_feed, "MAX_HELD_STEPS", 2)
    monkeypatch.setattr(time, "monotonic", lambda real=time.monotonic: real() / 1000)
    clock.passed, read = DELAY + 3 * 900, []
    lines = [b'{"step": 0, "x": 0}', b'{"step": 1, "x": 1}', b'{"x": 9}', b'{"step": 2, "x": 2}']
    stream = (read.append(line) or line for line in lines)
    pump = threading.Thread(target=offer_on_arrival, args=(stream, ["x"], feed), daemon=True)
    pump.start()
    pump.join(0.2)
    assert len(read) == 2
    assert [take(feed, 0), take(feed, 1)] == [{"x": 0}, {"x": 1}]
    pump.join(60)
    assert [take(feed, 2), feed.readings(3)] == [{"x": 2}, Waiting.NOT_YET]
