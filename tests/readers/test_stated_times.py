"""What a file says of its own times must not be passed over in silence."""

import pytest

from agentd.errors import ConfigError
from tests.support.meter_files import (
    BERLIN,
    START,
    UTC,
    Case,
    hourly,
    network,
    plain,
    series,
    table,
)

READINGS = [10, 20, 30, 40]
IN_TOKYO = f'{START}\ntimezone = "Asia/Tokyo"'
IN_BERLIN = f'{START}\ntimezone = "Europe/Berlin"'
# The four hours, on each zone's clock.
HOURS = {"UTC": (0, 1, 2, 3), "London": (0, 2, 3, 4), "Berlin": (1, 3, 4, 5), "+1": (1, 2, 3, 4)}


def export(header, clock, row="{time},{kwh}"):
    times = [f"2023-03-26 0{hour}:" for hour in HOURS[clock]]
    rows = zip(times, READINGS, strict=True)
    return table(header, *(row.format(time=f"{t}00", end=f"{t}59", kwh=kwh) for t, kwh in rows))


def read(folder, text, keys="", settings=START):
    scenario = network(folder, {"b": Case(text, keys)}, settings)
    return [row and row["kwh"] for row in series(scenario.inputs["b"])], scenario.warnings


@pytest.mark.parametrize(
    "text",
    [
        export("Time (Europe/London),kwh", "London"),
        export("Zeit (MEZ/MESZ),kwh", "Berlin"),
        export("datetimeutc,kwh", "UTC"),
        export("time [Z],kwh", "UTC"),
        export("time,kwh,Time zone", "London", "{time},{kwh},Europe/London"),
        export("start,end,kwh,tz", "UTC", "{time},{end},{kwh},UTC"),
        export("start,end,kwh,offset", "+1", "{time},{end},{kwh},+01:00"),
        export("time_utc,kwh,offset", "UTC", "{time},{kwh},+09:00"),
        table("time (CET),kwh", *hourly(*READINGS)),
        table("date,UTC 00:00,UTC 01:00,UTC 02:00,UTC 03:00", "2023-03-26,10,20,30,40"),
        table("date,00:00Z,01:00Z,02:00Z,03:00Z", "2023-03-26,10,20,30,40"),
    ],
)
def test_the_files_zone_comes_before_the_networks(tmp_path, text):
    assert read(tmp_path, text, settings=IN_TOKYO) == (READINGS, ())


@pytest.mark.parametrize(
    "text",
    [
        export("Time (CET),kwh", "Berlin"),
        export("time_cet,kwh", "Berlin"),
        export("time,kwh,tz", "Berlin", "{time},{kwh},Europe/Rome").replace("Rome", "Oslo", 1),
    ],
)
def test_a_zone_that_does_not_fit_the_networks_is_refused(tmp_path, text):
    with pytest.raises(ConfigError, match=r"does not fit.*Asia/Tokyo.*csv\.timezone"):
        read(tmp_path, text, settings=IN_TOKYO)
    assert read(tmp_path, text, BERLIN, IN_TOKYO) == (READINGS, ())


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        (export("Zeit (MEZ),kwh", "Berlin"), "MEZ may mean none"),
        (export("Time zone: UTC+1\ntime,kwh", "Berlin"), "Time zone: UTC+1"),
        (export("# all times in UTC\ntime,kwh", "Berlin"), "all times in UTC"),
        (export("Local standard time\ntime,kwh", "Berlin"), "Local standard time"),
        (export("time,kwh,utc_offset", "Berlin", "{time},{kwh},0"), "utc_offset 0"),
        (export("time,kwh,tz", "Berlin", "{time},{kwh},Romance Time"), "Romance Time"),
    ],
)
def test_a_zone_in_doubt_draws_a_warning(tmp_path, text, phrase):
    found, [warning] = read(tmp_path, text, settings=IN_BERLIN)
    assert found == READINGS
    assert phrase in warning and "csv.timezone" in warning
    assert read(tmp_path, text, BERLIN, IN_BERLIN) == (READINGS, ())


@pytest.mark.parametrize(
    "text",
    [
        export("Made at 09:00 UTC\nTime zone,Europe/Berlin\ntime,kwh", "Berlin"),
        export("time,kwh,utc_offset", "Berlin", "{time},{kwh},120").replace(",120", ",60", 1),
        export("time,kwh,offset", "Berlin", "{time},{kwh},0.25"),
    ],
)
def test_a_note_that_fits_the_networks_zone_draws_none(tmp_path, text):
    assert read(tmp_path, text, settings=IN_BERLIN) == (READINGS, ())


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("days", [1, 2])
@pytest.mark.parametrize("next_date", [0, 1])
def test_midnight_may_end_the_day_of_its_date_or_the_day_before(
    tmp_path, direction, days, next_date
):
    rows = [
        f"{26 + (n + next_date) // 24}.03.2023;{(n + 1) % 24:02}:00;{n}" for n in range(24 * days)
    ]
    text = table("date;time;kwh", *rows[::direction])
    assert read(tmp_path, text, f'{UTC}\ncsv.stamps = "end"') == (list(range(24 * days)), ())
    assert any("suggests ends" in said for said in read(tmp_path, text, UTC)[1]) != next_date


def test_a_register_that_drops_out_to_zero_draws_a_warning(tmp_path):
    text, keys = plain(*hourly(500, 510, 0, 560, 600)), "csv.cumulative = true"
    [warning] = read(tmp_path, text, keys)[1]
    assert "line 4" in warning and "csv.missing = [0]" in warning
    assert read(tmp_path, text, f"{keys}\ncsv.missing = [0]") == ([10, None, None, 40], ())
    new_meter = plain(*hourly(500, 510, 0, 30, 70))
    assert read(tmp_path, new_meter, keys) == ([10, None, 30, 40], ())
