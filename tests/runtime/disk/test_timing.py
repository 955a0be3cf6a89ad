"""A folder remembers the start and period with which it has run."""

from contextlib import closing

import pytest

from agentd.query.step import Record
from agentd.runtime.disk.journal import Journal
from tests.support.sites import Sites, scenario

START = "start = 2026-03-28 23:00:00+00:00"
CHANGES = {
    "start": (START, START.replace("23:00", "23:15")),
    "period": ("period = 900.0", "period = 60"),
    "no start": (START, ""),
}


@pytest.fixture
def site(tmp_path):
    return Sites(tmp_path, scenario("123", period=900, start="2026-03-28T23:00:00Z"))["1"]


def opened(site):
    return closing(Journal(site.folder, site.load().program))


def run_step(site, step, *, recorded=True):
    time = site.load().program.network.time_of(step)
    with opened(site) as journal:
        journal.spend(step)
        if recorded:
            journal.append(Record(step, "1", "ok", {"q": 0.0}, {"x": 2.0}, (), time=time))


@pytest.mark.parametrize("recorded", [True, False])
@pytest.mark.parametrize("change", CHANGES)
def test_a_change_is_refused_until_the_folder_begins_anew(site, refusal, change, recorded):
    run_step(site, 0, recorded=recorded)
    site.edit("network.toml", *CHANGES[change])
    for _ in range(2):
        assert "with start = 2026-03-28T23:00:00Z and period = 900" in refusal(opened, site)
    for name in ("results.jsonl", "spent.json"):
        (site.folder / name).unlink()
    run_step(site, 0)


def test_the_same_moment_spelled_otherwise_and_the_other_keys_may_change(site):
    run_step(site, 4)
    site.edit("network.toml", START, 'start = 2026-03-29\ntimezone = "Europe/Berlin"\ndelay = 9')
    with opened(site) as journal:
        assert journal.memory.recorded == 4


@pytest.mark.parametrize("change", CHANGES)
def test_a_folder_that_has_taken_no_step_takes_any(site, change):
    opened(site).thing.close()
    site.edit("network.toml", *CHANGES[change])
    run_step(site, 0)
    with opened(site) as journal:
        assert journal.memory.recorded == 0


def test_steps_that_had_no_time_cannot_be_given_one(site, refusal):
    site.edit("network.toml", START, "# none")
    run_step(site, 0)
    site.edit("network.toml", "# none", START)
    assert "has run with no start" in refusal(opened, site)


def test_with_a_mark_mended_by_hand_the_last_record_tells(site, refusal):
    run_step(site, 4)
    (site.folder / "spent.json").write_text('{"format": 1, "spent": 5}')
    site.edit("network.toml", *CHANGES["period"])
    assert "step 4 at 2026-03-29T00:00:00Z" in refusal(opened, site)
    site.edit("network.toml", *reversed(CHANGES["period"]))
    run_step(site, 6)
