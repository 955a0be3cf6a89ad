"""The keys that tie steps to times, from a scenario to its folders and records."""

from datetime import UTC, datetime, timedelta

import pytest

from agentd.config.folder import load_folder
from agentd.deploy.folders import write_folders
from agentd.lab.simulate import simulate
from agentd.runtime.disk.records import decode_record, encode_record

MIDNIGHT = datetime(2026, 3, 28, 23, tzinfo=UTC)
BERLIN = 'period = 900\ntimezone = "Europe/Berlin"\n'
TIMED = BERLIN + "start = 2026-03-29T00:00:00+01:00\n"


@pytest.mark.parametrize(
    "start",
    ["2026-03-28T23:00:00Z", "2026-03-29 00:00:00", "2026-03-29", '"2026-03-29T00:00+01:00"'],
)
def test_each_spelling_of_start_is_the_same_moment(triangle, start):
    assert triangle(network=f"{BERLIN}start = {start}").network.grid.start == MIDNIGHT


@pytest.mark.parametrize(
    ("keys", "key", "cause"),
    [
        ("start = 2026-01-01T00:00:00Z", "period", "above 0"),
        ("start = 2026-01-01T00:00:00Z\nperiod = 0.3333333333", "period", "six decimals"),
        ("start = 2026-01-01T00:00:00\nperiod = 1", "start", "set network.timezone"),
        (BERLIN + "start = 2026-03-29T02:30:00", "start", "does not exist in Europe/Berlin"),
        (BERLIN + "start = 2026-10-25T02:30:00", "start", "occurs twice in Europe/Berlin"),
        (BERLIN + "start = 0001-01-01T00:00:00", "start", "out of range"),
        (BERLIN + "start = 12:00:00", "start", "not a date and time"),
        (BERLIN + "start = 20260329", "start", "not a date and time"),
        ('timezone = "Berlin"', "timezone", "IANA"),
        ('timezone = "Europe"', "timezone", "IANA"),
        ('timezone = "../zoneinfo/UTC"', "timezone", "IANA"),
        ('timezone = "localtime"', "timezone", "IANA"),
        ("delay = 5", "delay", "without network.start"),
        ("catch_up = false", "catch_up", "without network.start"),
        ("deadline = 0", "deadline", "more than 0"),
    ],
)
def test_a_wrong_key_is_refused_with_its_remedy(triangle, refusal, keys, key, cause):
    message = refusal(triangle, network=keys)
    assert f"network.{key}" in message
    assert cause in message


def test_time_is_an_ordinary_name_only_without_start(triangle, refusal):
    live = 'readings = ["time"]'
    assert "time" in triangle(defaults=live).programs["1"].source.inputs
    assert "no reading can have that name" in refusal(triangle, network=TIMED, defaults=live)


def test_a_time_belongs_to_the_step_that_holds_it_exactly(triangle):
    grid = triangle(network="start = 2026-03-28T23:00:00Z\nperiod = 0.1").network.grid
    tick = timedelta(microseconds=1)
    for step in (-1, 0, 3, 7, 10**9 + 3):
        time = MIDNIGHT + timedelta(milliseconds=100 * step)
        assert grid.time_of(step) == time
        assert [grid.step_of(time - tick), grid.step_of(time)] == [step - 1, step]


def test_simulated_records_carry_their_time_across_a_change_of_clocks(triangle):
    future = TIMED.replace("2026-03-29", "2099-03-29")  # and so nothing waited for it
    last = list(simulate(triangle(network=future), steps=13))[-1]
    assert last.time == datetime(2099, 3, 29, 2, tzinfo=UTC)
    assert last.to_json()["time"] == "2099-03-29T02:00:00Z"
    assert decode_record(encode_record(last)) == last
    assert "time" not in next(simulate(triangle())).to_json()


def test_folders_get_the_keys_and_the_fingerprint_covers_each(triangle, tmp_path):
    scenario = triangle(network=TIMED + "delay = 930\ncatch_up = false\ndeadline = 20")
    path = write_folders(scenario, tmp_path / "out")["1"]
    folder, text = load_folder(path), (path / "network.toml").read_text()
    settings = folder.settings
    assert folder.program.network == scenario.network
    assert (settings.delay, settings.catch_up, settings.deadline) == (930, False, 20)

    def changed(old, new):
        assert old in text
        (path / "network.toml").write_text(text.replace(old, new))
        return load_folder(path).settings

    assert changed("2026-03-28 23:00:00+00:00", "2026-03-29T00:00:00") == settings
    assert changed("deadline = 20.0", "").deadline == 900
    for old, new in (" 23:00", " 22:00"), ("Berlin", "Paris"), ("930.0", "931"), ("false", "true"):
        assert changed(old, new).fingerprint != settings.fingerprint
