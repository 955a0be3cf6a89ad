"""Rows that find their steps by time, in the files that meters and portals write."""

import tracemalloc
from datetime import datetime, timedelta

import pytest

from agentd.config.folder import load_folder
from agentd.deploy.folders import write_folders
from agentd.errors import RunError
from agentd.lab.simulate import simulate
from agentd.readers.readings.by_time import order
from agentd.report.readings import explain_readings
from tests.support.commands import unwrapped
from tests.support.meter_files import (
    ASUNCION,
    AUTUMN,
    BERLIN,
    CASES,
    CLEAN_TOTALS,
    MARKS,
    NEW_YORK,
    QUARTERS,
    REGISTERS,
    ROWS,
    SPRING,
    START,
    TWO_TITLES,
    UTC,
    WITHOUT_SECOND,
    Case,
    at,
    hourly,
    network,
    plain,
    series,
    table,
    totals,
)

SUM, LAST, REGISTER = 'csv.resample = "sum"', 'csv.resample = "last"', "csv.cumulative = true"
HOURS = list(enumerate([10, 20, 30, 40]))
HALVES = [(hour, minute, kwh // 2) for hour, kwh in HOURS for minute in (0, 30)]
# Each hour's start and end on a clock in Berlin.
IN_BERLIN = [(1, 3, 10), (3, 4, 20), (4, 5, 30), (5, 6, 40)]


def column(title, *more):
    return "\n".join([f'csv.columns.kwh = "{title}"', *more])


def spelled(pattern, keys=UTC):
    return Case(plain(*(f'"{datetime(2023, 3, 26, h):{pattern}}",{v}' for h, v in HOURS)), keys)


def after(hour, minute, minutes):
    return datetime(2023, 3, 26, hour, minute) + timedelta(minutes=minutes)


EXPORTS = {
    "Home Assistant": Case(
        table(
            "entity_id,state,last_changed",
            *(
                f"sensor.heat,{state},2023-03-26T0{h}:{minute}:1{h}.{h}07Z"
                for h, v in HOURS
                for minute, state in (("03", "unavailable"), (f"1{h}", 1), (f"5{2 * h}", v))
            ),
            *(f"sensor.door,on,{at(h)}" for h, _ in HOURS),
        ),
        column("state", 'csv.where.entity_id = "sensor.heat"', LAST),
    ),
    "UCI household power": Case(
        table(
            "Date;Time;Global_active_power;Global_reactive_power",
            *(
                f"26/3/2023;0{h}:{m:02}:00;{v + m % 2 - 0.5:.3f};0.418"
                for h, v in HOURS
                for m in range(60)
            ),
        ),
        column("Global_active_power", UTC, 'csv.resample = "mean"'),
    ),
    "London smart meters": Case(
        table(
            "LCLid,stdorToU,DateTime,KWH/hh (per half hour) ",
            *(f"MAC7,Std,2023-03-26 0{h}:{m:02}:00.0000000, {v} " for h, m, v in HALVES[:3]),
            "MAC7,Std,2023-03-26 01:13:41.0000000,Null",
            *(f"MAC7,Std,2023-03-26 0{h}:{m:02}:00.0000000, {v} " for h, m, v in HALVES[2:]),
            "MAC8,Std,2023-03-26 00:00:00.0000000, 3 ",
        ),
        column("KWH/hh (per half hour)", UTC, SUM, 'csv.where.LCLid = "MAC7"'),
    ),
    "ENTSO-E, with the skipped hour left empty": Case(
        table(
            '"Time (CET/CEST)","Load [MW]"',
            *(
                f'"26.03.2023 0{h}:00 - 26.03.2023 0{h + 1}:00","{v}"'
                for h, v in ((1, 10), (2, ""), (3, 20), (4, 30), (5, 40))
            ),
        ),
        column("Load [MW]"),
    ),
    "ENTSO-E, with names of zones": Case(
        table(
            "MTU (CET/CEST),Area,kwh",
            "26/03/2023 01:00:00 (CET) - 26/03/2023 03:00:00 (CEST),BZN|NL,10",
            *(
                f"26/03/2023 0{s}:00:00 - 26/03/2023 0{e}:00:00,BZN|NL,{v}"
                for s, e, v in IN_BERLIN[1:]
            ),
        )
    ),
    "Green Button": Case(
        table(
            'Name,A CUSTOMER\nAddress,"1 Quay St, Albany"\nAccount Number,1234567890\n',
            "TYPE,DATE,START TIME,END TIME,USAGE (kWh),COST,NOTES",
            *(
                f"Electric usage,2023-03-25,2{h}:{m:02},2{h}:{m + 29},{v},$0.15"
                for h, m, v in HALVES
            ),
        ),
        column("USAGE (kWh)", NEW_YORK, SUM),
    ),
    "SMARD": Case(
        table(
            "\ufeffDatum von;Datum bis;Netzlast [MWh];Kernenergie [MWh]",
            *(f"26.03.2023 0{s}:00;26.03.2023 0{e}:00;{v},00;-" for s, e, v in IN_BERLIN),
        ),
        column("Netzlast [MWh]", BERLIN),
    ),
    "SMARD in English": Case(
        table(
            "Date;Start;End;kwh",
            *(f"Mar 26, 2023;{s}:00 AM;{e}:00 AM;{v}" for s, e, v in IN_BERLIN),
        ),
        BERLIN,
    ),
    "Enedis": Case(
        table(
            "Identifiant PRM;Type de donnees;Date de debut;Date de fin;Unite",
            "30001234567890;Courbe de charge;26/03/2023;27/03/2023;W",
            "Horodate;Valeur",
            *(f"{after(h, m, 150):%Y-%m-%dT%H:%M:%S}+02:00;{2 * v}" for h, m, v in HALVES),
        ),
        column("Valeur", 'csv.stamps = "end"', 'csv.resample = "mean"'),
    ),
    "Enedis, with the export's own dates in each row": Case(
        table(
            "PRM;Date de début;Date de fin;Horodate;Valeur",
            *(f"3000123456;{at(0)};{at(9)};{at(h + 1)};{v}" for h, v in HOURS),
        ).encode("cp1252"),
        column("Valeur", 'csv.stamps = "end"'),
    ),
    "Octopus": Case(
        table(
            "Consumption (kWh), Start, End",
            *(f"{v}, {at(h, m)}, {after(h, m, 90):%FT%T}+01:00" for h, m, v in HALVES),
        ),
        column("Consumption (kWh)", SUM),
    ),
    "an interval that changes": Case(
        table(
            "from,to,kwh",
            f"{at(0)},{at(1)},10",
            *(f"{at(h, m)},{after(h, m, 30):%FT%TZ},{v}" for h, m, v in HALVES[2:]),
        ),
        SUM,
    ),
    "a span of the day": Case(
        table("date,interval,kwh", *(f"25.03.2023,2{h}:00-2{h + 1}:00,{v}" for h, v in HOURS)),
        NEW_YORK,
    ),
    "days of half hours that end at 00:00": Case(
        table(
            "Meter,1200023305967\n",
            "MPAN,Date,kWh," + ",".join(f"{after(0, 0, 30 * n):%H:%M}" for n in range(1, 49)),
            "12,26/03/2023,100," + ",".join([*(str(v) for *_, v in HALVES), *"0" * 40]),
            "12,25/03/2023,48," + ",".join("1" * 48),
        ),
        f"{UTC}\n{SUM}",
    ),
    "days of numbered hours": Case(
        table("day," + ",".join(f"H{n}" for n in range(1, 25)), "20230326,10,20,30,40" + ",0" * 20),
        UTC,
    ),
    "days with titles in words": Case(
        table("date,8 PM,9 PM,10 PM,11 PM", "2023-03-25,10,20,30,40"), NEW_YORK
    ),
    **{
        f"days with titles like {title.format(1, 2)}": Case(
            table(
                "date," + ",".join(title.format(h, h + 1) for h, _ in HOURS), "20230326,10,20,30,40"
            ),
            UTC,
        )
        for title in ("{:02}00", "{:02}.00", "{}h", "{:02}h00", "{:02}-{:02}")
    },
    "days with titles that name ends": Case(
        table(
            "date" + "".join(f",Hour ending {h + 1}:00" for h, _ in HOURS), "20230326,10,20,30,40"
        ),
        UTC,
    ),
    "days that end at 23:59": Case(
        table(
            "date," + "".join(f"{h}:00," for h in range(1, 24)) + "23:59",
            "2023-03-25," + "0," * 20 + "10,20,30,40",
        ),
        NEW_YORK,
    ),
    "a day with the skipped hour left empty": Case(
        table("Datum;01:00;02:00;03:00;04:00;05:00", "26.03.2023;10;;20;30;40"), BERLIN
    ),
    "days with the repeated hour twice": Case(
        table("date,21:00,22:00,23:00,23:00", "2023-03-25,10,20,30,40", "2023-03-24,1,2,3,"),
        ASUNCION,
    ),
    "Excel": Case(
        table("Time\tkWh", *(f"3/25/23 {8 + h}:00\u202fPM\t{v}" for h, v in HOURS)).encode(
            "utf-16"
        ),
        NEW_YORK,
    ),
    "Excel, with midnight after each date": Case(
        table("Date,Time,kwh", *(f"3/26/2023 0:00,{h}:00,{v}" for h, v in HOURS)), UTC
    ),
    "month names": spelled("%d-%b-%y %H:%M"),
    "weekdays": spelled("%a, %d %b %Y %H:%M:%S GMT", ""),
    "digits alone": spelled("%Y%m%d%H%M"),
    "a pattern": spelled("%j of %Y, %Hh", f'{UTC}\ncsv.time_format = "%j of %Y, %Hh"'),
    "a pattern that ends in Z": spelled("%FT%TZ", f'{BERLIN}\ncsv.time_format = "%FT%TZ"'),
    "a pattern for the date alone": Case(
        table("date,time,kwh", *(f"23/03/26,0{h}:00:00,{v}" for h, v in HOURS)),
        f'{UTC}\ncsv.time_format = "%y/%m/%d"',
    ),
    "hours numbered by their ends": Case(
        table("date,hour,kwh", *(f"2023-03-25,{21 + h},{v}" for h, v in HOURS)),
        f'{NEW_YORK}\ncsv.time = ["date", 2]\ncsv.time_format = "%F %H"\ncsv.stamps = "end"',
    ),
    "Unix seconds beside a meter's number": Case(
        table("meter,at,kwh", *(f"1234567890,{1679788800 + 3600 * h},{v}" for h, v in HOURS))
    ),
    "Unix milliseconds": Case(plain(*(f"{1679788800 + 3600 * h}000,{v}" for h, v in HOURS))),
    "UTC beside local time": Case(
        table(
            "HourDK,HourUTC,kwh",
            *(f"2023-03-26 0{s}:00,2023-03-26 0{v // 10 - 1}:00,{v}" for s, _, v in IN_BERLIN),
        )
    ),
    "a column of offsets": Case(
        table("time,kwh,UTC offset", *(f"2023-03-26 0{h + 2}:00,{v},+02:00" for h, v in HOURS)), UTC
    ),
    "a zone among the units": Case(spelled("%F %R").text.replace("\n", "\nUTC,kWh\n", 1)),
    "a logger that is a moment late": Case(
        plain(*(f"2023-03-26T0{h}:00:0{h * h % 5}Z,{v}" for h, v in HOURS))
    ),
    "a logger that is ever later": Case(
        plain(*(f"2023-03-26T0{h}:00:0{h}Z,{v}" for h, v in HOURS))
    ),
    "two exports joined": Case(plain(*ROWS[:3], "", "time,kwh", *ROWS[2:])),
    "two exports joined, with units": Case(plain(",kWh", *ROWS[:3]) + plain(",kWh", *ROWS[2:])),
    "autumn, newest first": Case(plain(*reversed(AUTUMN)), ASUNCION),
    "autumn, with a row repeated": Case(plain(*AUTUMN[:3], *AUTUMN[2:]), ASUNCION),
    "autumn, in half hours": Case(
        plain(*(f"2023-03-25 {min(21 + h, 23)}:{m:02},{v}" for h, m, v in HALVES)),
        f"{ASUNCION}\n{SUM}",
    ),
    "autumn, with ends on the old clock": Case(
        plain(*(f"2023-03-25 {min(22 + h, 24)}:00,{v}" for h, v in HOURS)),
        f'{ASUNCION}\ncsv.stamps = "end"',
    ),
    "spring, with ends on the old clock": Case(
        plain(*(f"2023-03-26 0{e}:00,{v}" for e, v in ((2, 10), (4, 20), (5, 30), (6, 40)))),
        f'{BERLIN}\ncsv.stamps = "end"',
    ),
    "a register in quarter hours": Case(
        plain(*(f"{after(0, 0, 15 * n):%FT%TZ},{5 * n * (n + 4) / 16}" for n in range(17))),
        REGISTER,
    ),
    "no times": Case("kwh\n10\n20\n30\n40\n", "csv.time = false"),
}
SOUND = CASES | EXPORTS

EVERY_TWO = [f"{after(0, 0, 120 * n):%FT%TZ},1" for n in range(2, 10)]
REFUSED = {
    "quarter hours": (plain(*QUARTERS), "", "line 3", "csv.resample"),
    "two registers": (REGISTERS, "", "line 3", "line 2", "csv.where"),
    "two registers, by another title": (
        REGISTERS.replace("register", "Read type").replace("import", "1.8.0"),
        "",
        'csv.where."Read type" = "1.8.0"',
    ),
    "two registers, one after the other": (plain(*ROWS, *hourly(1, 2)), "", "line 6", "csv.where"),
    "a filter that keeps nothing": (REGISTERS, 'csv.where.register = "in"', '"import", "export"'),
    "a filter on no column": (REGISTERS, 'csv.where.meter = "7"', "csv.where", '"register"'),
    "a day's total": (plain(*ROWS, "2023-03-26,100"), "", "line 6", "total"),
    "a total on the next day": (plain(*ROWS, "2023-03-27,100"), UTC, "line 6", "total"),
    "a total in words": (plain(*ROWS, "Summe,100"), "", "line 6", "summary"),
    "a total with no label": (plain(*ROWS, ",100"), "", "line 6", "no time"),
    "a title twice": (TWO_TITLES, "", "columns 2, 3", "csv.columns"),
    "a column past the last": (TWO_TITLES, "csv.columns.kwh = 4", "has 3"),
    "a column's number and no header": ("\n".join(ROWS), "csv.columns.kwh = 2", "Add a header"),
    "day or month": (
        plain(*(f"01/02/2026 0{h}:00,1" for h in range(4))),
        UTC,
        'csv.time_format = "%d/%m/%Y %H:%M"',
    ),
    "both orders": (plain("26/03/2023 00:00,1", "03/27/2023 00:00,1"), UTC, "line 3", "order"),
    "hours or Unix seconds": (spelled("%Y%m%d%H").text, UTC, "csv.time_format"),
    "another pattern": (plain(*ROWS), 'csv.time_format = "%d.%m.%Y"', "line 2", "does not fit"),
    "no zone": (plain(*SPRING), "", "line 2", "csv.timezone"),
    "a zone's name with two meanings": (spelled("%F %R CST").text, "", "csv.timezone"),
    "a skipped time": (plain(*SPRING, "2023-03-26 02:00,5"), BERLIN, "line 6", "does not exist"),
    "the repeated hour once": (plain(*AUTUMN[:3]), ASUNCION, "line 4", "occurs twice"),
    "the repeated hour thrice": (plain(*AUTUMN, "2023-03-25 23:00,5"), ASUNCION, "occurs twice"),
    "the repeated hour alone": (plain(*AUTUMN[2:]), ASUNCION, "which way"),
    "the repeated hour unsorted": (plain(*AUTUMN[1:], AUTUMN[0]), ASUNCION, "not sorted"),
    "rows that are too long": (plain(*EVERY_TWO[:3]), "", "every 2 h", "longer than"),
    "rows that become too long": (plain(*ROWS, *EVERY_TWO), "", "line 7", "longer than"),
    "a row that says it is too long": (f"start,end,kwh\n{at(0)},{at(2)},1", "", "longer than"),
    "one day's reading": (plain("2023-03-26,100"), UTC, "every 1 d", "longer than"),
    "rows that straddle": (plain(*(f"{at(h, 30)},1" for h in range(4))), "", "straddles"),
    "quarters that straddle": (
        plain(*(f"{after(0, 5, 15 * n):%FT%TZ},1" for n in range(8))),
        SUM,
        "line 5",
        "straddles",
    ),
    "rows that overlap": (
        table("start,end,kwh", f"{at(0)},{at(0, 30)},1", f"{at(0, 15)},{at(0, 45)},1"),
        SUM,
        "line 3",
        "begins before",
    ),
    "a sum of uneven rows": (plain(*(f"{at(0, m)},1" for m in (0, 7, 30, 41))), SUM, "steady"),
    "rows before the run": (plain("2023-03-25T22:00Z,1", "2023-03-25T23:00Z,1"), "", "within"),
    "rows after the run": (plain(f"{at(4)},1", f"{at(5)},1"), "", "within the run", "4 steps"),
    "no times": ("kwh\n10\n20\n", "", "csv.time = false"),
    "hours in a column of numbers": ("date,h,kwh\n2023-03-26,0,1\n2023-03-26,1,2", UTC, "csv.time"),
    "no dates": (plain("00:00,1", "01:00,2"), "", "no column has their dates"),
    "a spreadsheet's day numbers": (plain("45011.0,1", "45011.0417,2"), "", "save them as dates"),
    "two columns of times": (
        table("read,sent,kwh", *(f"{at(h)},{at(h + 2)},1" for h in range(4))),
        "",
        'csv.time = "read"',
    ),
    "days with years for titles": ("date,2010,2020,2030,2040\n20230326,1,2,3,4", UTC, "for kwh"),
    "a logger that drifts too far": (
        plain(*(f"2023-03-26T0{h}:00:{15 * h:02}Z,1" for h in range(4))),
        "",
        "line 5",
        "straddles",
    ),
    "days with no times of day": (plain(*ROWS), 'csv.layout = "day"', "csv.layout"),
    "a register by position": (plain(*ROWS), f"{REGISTER}\ncsv.time = false", "csv.cumulative"),
}


@pytest.fixture
def site(tmp_path):
    def site(text, keys="", settings=START):
        return network(tmp_path, {"b": Case(text, keys)}, settings)

    return site


def kwh(scenario):
    return [row and row["kwh"] for row in series(scenario.inputs["b"])]


@pytest.mark.parametrize("name", SOUND)
def test_each_file_gives_the_right_totals_and_so_does_its_copy(site, tmp_path, name):
    text, keys, expected = SOUND[name]
    scenario = site(text, keys)
    assert (totals(scenario), scenario.warnings) == (expected, ())
    folder = load_folder(write_folders(scenario, tmp_path / "sites")["b"])
    assert (series(folder.input), folder.warnings) == (series(scenario.inputs["b"]), ())


@pytest.mark.parametrize("name", REFUSED)
def test_a_file_with_no_single_meaning_is_refused(site, refusal, name):
    text, keys, *phrases = REFUSED[name]
    message = refusal(site, text, keys, f"{START}\nsteps = 4")
    assert [phrase for phrase in phrases if phrase not in message] == [], message


def test_a_step_with_no_row_is_sat_out_and_the_agent_ends_with_its_file(site):
    records = list(simulate(site(plain(ROWS[1], f"{at(2)},30"))))
    assert [r.status for r in records if r.agent == "b"] == ["skipped", "ok", "ok"]
    assert [r.absent for r in records if r.agent == "hub"] == [("b",), (), (), ("b",)]


@pytest.mark.parametrize("settings", [START, ""])
@pytest.mark.parametrize("mark", [*MARKS, "-9999.0", "ERR"])
def test_a_mark_for_no_reading_keeps_its_step(site, settings, mark):
    scenario = site(plain(*hourly(10, mark, 30, 40)), 'csv.missing = [-9999, "err"]', settings)
    assert totals(scenario) == WITHOUT_SECOND


@pytest.mark.parametrize("settings", [START, ""])
@pytest.mark.parametrize(
    "units",
    [
        ",kWh",
        "-,kWh",
        ",-",
        "UTC,kWh",
        "dd.mm.yy hh:mm,(kWh)",
        ",Kilowattstunden",
        "TS,kWh\n,Tot",
        "ISO 8601,kWh",
        "UTC+01:00,W/m^2",
        "24h,1000 Wh",
    ],
)
def test_a_row_of_units_is_no_step(site, settings, units):
    scenario = site(plain(units, *ROWS), settings=settings)
    assert (totals(scenario), scenario.warnings) == (CLEAN_TOTALS, ())


@pytest.mark.parametrize("units", ["kWh (15 min)", "kilowatt-hours", "in kW·h", "Nm3 per hour"])
def test_units_may_stand_above_steps_that_have_no_time_and_no_reading(site, units):
    assert kwh(site(f"kwh\n{units}\n-\n20\n", settings="")) == [None, 20]


def test_a_faulty_first_reading_does_not_pass_for_units(site, refusal):
    assert 'line 2: kwh: "fault"' in refusal(site, "kwh\nfault\n20\n", settings="")
    assert 'line 2: kwh: "10 kWh"' in refusal(site, plain(*hourly("10 kWh", 20)))
    assert kwh(site("kwh,unit\n,kWh\n20,kWh\n", settings="")) == [None, 20]


@pytest.mark.parametrize(("how", "whole"), [("sum", 10), ("mean", 2.5)])
def test_a_sum_or_mean_with_a_row_missing_is_no_reading(site, how, whole):
    rows = [*QUARTERS[:5], *QUARTERS[6:11], f"{at(2, 45)},?", *QUARTERS[12:]]
    assert kwh(site(plain(*rows), f'csv.resample = "{how}"')) == [whole, None, None, 4 * whole]


def test_a_register_that_falls_or_lacks_a_boundary_is_no_reading(site):
    assert kwh(site(plain(*hourly(1000.1, 1000.3, 5, 6)), REGISTER)) == [0.2, None, 1]
    rows = hourly(1, 2, 4, 8, 16)
    assert kwh(site(plain(*rows[:2], *rows[3:]), REGISTER)) == [1, None, None, 8]
    reset = [f"{at(0)},5", f"{at(0, 30)},0", f"{at(1)},7", f"{at(1, 30)},8", f"{at(2)},9"]
    assert kwh(site(plain(*reset), REGISTER)) == [None, 2]


def test_a_late_row_settles_the_order_of_day_and_month(site):
    settings = "start = 2023-03-01T00:00:00Z\nperiod = 3600"
    times = [datetime(2023, 3, 1) + timedelta(hours=n) for n in range(300)]
    for pattern in ("%d/%m/%Y %R", "%m/%d/%Y %R"):
        rows = (f"{time:{pattern}},{n}" for n, time in enumerate(times))
        assert kwh(site(plain(*rows), UTC, settings)) == list(range(300))


def test_a_title_that_names_utc_outranks_the_networks_zone_but_not_the_files(site):
    text, settings = spelled("%F %R").text, f'{START}\ntimezone = "Asia/Tokyo"'
    text = text.replace("time", "Time (UTC)")
    assert kwh(site(text, "", settings)) == [10, 20, 30, 40]
    assert kwh(site(text, 'csv.timezone = "Etc/GMT-1"', settings)) == [20, 30, 40]


@pytest.mark.parametrize(
    ("text", "keys", "phrase"),
    [
        (CASES["ends"].text, NEW_YORK, "csv.stamps"),
        (table("IntervalEnd,kwh", *ROWS), "", "csv.stamps"),
        (plain(*(f"{at(h, 7)},{h}" for h in range(5))), REGISTER, "only 0 of the 1"),
    ],
)
def test_a_likely_mistake_draws_a_warning(site, text, keys, phrase):
    [warning] = site(text, keys).warnings
    assert phrase in warning


def test_check_tells_what_each_file_covers(site, capsys):
    explain_readings(site(plain(*QUARTERS[1:12]), SUM, f"{START}\nsteps = 4").inputs)
    text = unwrapped(capsys.readouterr().out)
    assert f"a.csv: {at(0)} to {at(3)}, every 1 h; 0 of 4 steps have no reading" in text
    assert (
        f"b.csv: {at(0, 15)} to {at(2, 45)}, every 15 min; 2 of 4 steps have no reading, "
        "and the agent finishes after step 2"
    ) in text


@pytest.mark.parametrize("settings", [START, ""])
def test_a_list_comes_from_several_columns_and_no_others_are_copied(
    triangle, refusal, tmp_path, settings
):
    rows = [f"{at(0)},1,2,777,3", f"{at(1)},4,,777,6", f"{at(2)},7,8,777,9"]
    (tmp_path / "1.csv").write_text(table("time,L1,L2,other,L3", *rows))
    keys = '[agents.1]\ninput = "1.csv"\nreadings = ["p"]\ncsv.columns.p = ["L3", 2, "L2"]\n'
    scenario = triangle(keys, network=settings)
    folder = load_folder(write_folders(scenario, tmp_path / "sites")["1"])
    expected = [{"p": (3, 1, 2)}, None, {"p": (9, 7, 8)}]
    assert series(scenario.inputs["1"]) == series(folder.input) == expected
    copy = folder.input.path.read_text()
    assert "777" not in copy
    assert (at(2) in copy) == bool(settings)
    assert "lists 3" in refusal(triangle, keys + "lengths.p = 2", network=settings)
    assert "no column for p@2" in refusal(triangle, keys.replace("L2", "L9"), network=settings)


def test_agents_share_a_file_by_their_names(tmp_path):
    text = table("time,site,kwh", *(f"{at(h)},{s},{v + ord(s)}" for h, v in HOURS for s in "bd"))
    scenario = network(tmp_path, dict.fromkeys("bd", Case(text, 'csv.where.site = "{name}"')))
    assert [series(scenario.inputs[name])[0] for name in "bd"] == [{"kwh": 108}, {"kwh": 110}]


def test_only_an_unsorted_file_has_a_limit(site, refusal, monkeypatch):
    monkeypatch.setattr(order, "MAX_UNSORTED_READINGS", 3)
    assert kwh(site(plain(*ROWS))) == kwh(site(plain(*reversed(ROWS)))) == [10, 20, 30, 40]
    assert "Sort it" in refusal(site, plain(*ROWS[1:], ROWS[0]))


@pytest.mark.parametrize("direction", [1, -1])
def test_memory_does_not_grow_with_a_sorted_file(site, tmp_path, monkeypatch, direction):
    monkeypatch.setattr(order, "_BYTES_IN_MEMORY", 1000)
    monkeypatch.setattr(order, "_BLOCK_BYTES", 1000)

    def peak(count):
        rows = [f"{after(0, 0, 60 * n):%FT%TZ},{n % 7}" for n in range(count)]
        text = plain(*rows[::direction]).encode()
        tracemalloc.start()
        try:
            assert site(text).inputs["b"].open().readings(count - 1) == {"kwh": (count - 1) % 7}
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(10)
    # The first 1,440 stamps are held. Keeping the others, even packed, would take 290 kB more.
    assert peak(5500) < peak(1500) + 60_000


def test_a_file_that_loses_its_order_after_the_check_stops_the_run(site):
    file = site(plain(*ROWS)).inputs["b"]
    file.path.write_text(plain(ROWS[0], ROWS[2], ROWS[1], ROWS[3]))
    with pytest.raises(RunError, match=r"line 4.*has changed"):
        series(file)


@pytest.mark.parametrize(
    ("text", "phrases"),
    [
        (CASES["early"].text, ["b.csv, line 2", "shares a step with", "a.csv"]),
        (CASES["gap"].text, ["b.csv, line 3"]),
        (plain(*ROWS[:2], ROWS[3]), ["b.csv, line 4", "2 h after"]),
        (CASES["newest_first"].text, ["b.csv, line 2"]),
        (plain(*ROWS[:2], ROWS[3], ROWS[2]), ["b.csv, line 4"]),
        (CASES["spring"].text, ["b.csv, line 2"]),
        (CASES["quarters"].text, ["b.csv, line 3", "csv.resample"]),
        (CASES["overlap"].text, ["b.csv, line 5", "out of order"]),
        (REGISTERS, ["b.csv, line 3", "repeats", "csv.where"]),
        (plain(*ROWS, "2023-03-26,100"), ["b.csv, line 6"]),
        (plain("00:00,1", "01:00,2", "03:00,3"), ["b.csv, line 4", "2 h after"]),
    ],
)
def test_without_start_rows_pair_by_position_with_a_warning(site, text, phrases):
    scenario = site(text, settings="")
    assert kwh(scenario) == [float(row.split(",")[-1]) for row in text.splitlines()[1:]]
    [warning] = scenario.warnings
    assert [p for p in [*phrases, "network.start"] if p not in warning] == [], warning
    assert site(text, "csv.time = false", "").warnings == ()


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (plain(*SPRING), BERLIN),
        (plain(*AUTUMN), ASUNCION),
        (REGISTERS, 'csv.where.register = "import"'),
        (plain(*(f"{n % 24}:00,1" for n in range(30))), ""),
        (EXPORTS["a logger that is a moment late"].text, ""),
    ],
)
def test_without_start_stamps_that_agree_draw_no_warning(site, text, keys):
    assert site(text, keys, "").warnings == ()


@pytest.mark.parametrize("name", ["quarters", "ends", "register", "day"])
def test_without_start_what_needs_times_is_refused(site, refusal, name):
    assert "network.start" in refusal(site, *CASES[name][:2], "")
