"""Which step a live reading is used for."""

from types import SimpleNamespace

import pytest

from agentd.query.step import Record
from agentd.runtime.feeds import live_feed
from agentd.runtime.feeds.feed import Waiting


@pytest.fixture
def feed(monkeypatch):
    """It has fed step 0. Its clock moves only when the test says so."""
    feed = live_feed.LiveFeed()
    feed.now = 0
    monkeypatch.setattr(live_feed, "time", SimpleNamespace(monotonic=lambda: feed.now))
    feed.attach(lambda: None, "a", {})
    assert used(feed, 0, at_step=0) == {"load": 0}
    return feed


def used(feed, load, at_step):
    feed.offer({"load": load})
    readings = feed.readings(at_step)
    if readings is not Waiting.TOO_LATE:
        feed.recorded(Record(at_step, "a", "ok", {}, {}, ()))
    return readings


def test_a_backlog_is_dropped_up_to_the_step_that_has_been_reached(feed):
    outcomes = [used(feed, load, at_step=4) for load in range(1, 5)]
    assert outcomes == [Waiting.TOO_LATE] * 3 + [{"load": 4}]


def test_a_source_that_lost_samples_comes_back(feed):
    assert used(feed, 99, at_step=100) is Waiting.TOO_LATE
    feed.now += 1
    assert used(feed, 100, at_step=100) == {"load": 100}
    assert used(feed, 101, at_step=101) == {"load": 101}
