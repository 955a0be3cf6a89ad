import time

import pytest

from agentd.runtime.links.complaints import Complaints


@pytest.fixture
def clock(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    return now


def test_a_fault_that_repeats_is_logged_once_a_minute(clock, caplog):
    complaints = Complaints()
    for clock[0] in range(150):
        complaints.about("2", "the same again")
    assert caplog.messages == ["the same again"] * 3


def test_strangers_and_a_noisy_neighbour_cannot_hide_another(clock, caplog):
    complaints = Complaints()
    for number in range(200):
        complaints.refused_caller(f"192.0.2.{number}", None, None)
        complaints.about("2", f"fault {number}")
    complaints.about("3", "news")
    assert len(caplog.messages) == 21
    assert caplog.messages[-1] == "news"


def test_only_a_neighbour_that_keeps_hanging_up_casts_doubt_on_the_certificate(clock, caplog):
    complaints = Complaints()
    for clock[0] in (0, 100):
        # As after a freeze: calls that were given up long ago arrive together.
        for _ in range(5):
            complaints.refused_caller("192.0.2.2", "2", ConnectionResetError())
        complaints.spoke("2")
    assert caplog.messages == []
    for clock[0] in (200, 202):
        complaints.hung_up("2")
    assert "agent 2 keeps hanging up" in caplog.text
