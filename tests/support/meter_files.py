"""One site's four hours, 10, 20, 30 and 40 kWh, in the forms that meters and portals export.

The hours begin at midnight UTC on 26 March 2023. In them, clocks went forward in Berlin and back
in Asunción, and the day ended in New York.
"""

from typing import NamedTuple

from agentd.config.scenario import load_scenario
from agentd.lab.simulate import simulate

START = "start = 2023-03-26T00:00:00Z\nperiod = 3600"
CLEAN_TOTALS = [111, 222, 333, 444]
WITHOUT_SECOND = [111, 202, 333, 444]
MARKS = ["?", "-", "--", "n/e", "NaN", "Null", "unknown", "unavailable"]
UTC = 'csv.timezone = "UTC"'
BERLIN = 'csv.timezone = "Europe/Berlin"'
ASUNCION = 'csv.timezone = "America/Asuncion"'
NEW_YORK = 'csv.timezone = "America/New_York"'


class Case(NamedTuple):
    text: str
    keys: str = ""
    totals: list = CLEAN_TOTALS


def at(hour, minute=0):
    return f"2023-03-26T{hour:02}:{minute:02}:00Z"


def table(header, *rows):
    return "".join(f"{line}\n" for line in (header, *rows))


def hourly(*readings):
    return [f"{at(hour)},{reading}" for hour, reading in enumerate(readings)]


def plain(*rows):
    return table("time,kwh", *rows)


ROWS = hourly(10, 20, 30, 40)
QUARTERS = [f"{at(h, 15 * q)},{(h + 1) * (q + 1)}" for h in range(4) for q in range(4)]
REGISTERS = table(
    "time,register,kwh",
    *(f"{at(h)},{r},{v}" for h in range(4) for r, v in (("import", 10 * h + 10), ("export", h))),
)
TWO_TITLES = table("time,kwh,kwh", *(f"{at(h)},7,{10 * h + 10}" for h in range(4)))
SPRING = [f"2023-03-26 {hour:02}:00,{v}" for hour, v in ((1, 10), (3, 20), (4, 30), (5, 40))]
AUTUMN = [f"2023-03-25 {hour}:00,{v}" for hour, v in ((21, 10), (22, 20), (23, 30), (23, 40))]

CASES = {
    "early": Case(plain("2023-03-25T23:00:00Z,5", *ROWS)),
    "gap": Case(plain(ROWS[0], *ROWS[2:]), totals=WITHOUT_SECOND),
    "newest_first": Case(plain(*reversed(ROWS))),
    "spring": Case(plain(*SPRING), BERLIN),
    "autumn": Case(plain(*AUTUMN), ASUNCION),
    "quarters": Case(plain(*QUARTERS), 'csv.resample = "sum"'),
    "overlap": Case(plain(*ROWS[:3], *ROWS[1:])),
    "registers": Case(REGISTERS, 'csv.where.register = "import"'),
    "marked": Case(plain(*hourly(10, "n/e", 30, 40)), totals=WITHOUT_SECOND),
    "units": Case(plain("UTC,[kWh]", *ROWS)),
    "two_titles": Case(TWO_TITLES, "csv.columns.kwh = 3"),
    "day": Case(table("date,00:00,01:00,02:00,03:00", "2023-03-26,10,20,30,40"), UTC),
    "ends": Case(
        table("date;time;kwh", *(f"25.03.2023;{21 + h}:00;{10 * h + 10}" for h in range(4))),
        f'{NEW_YORK}\ncsv.stamps = "end"',
    ),
    "register": Case(plain(*hourly(1000, 1010, 1030, 1060, 1100)), "csv.cumulative = true"),
}


def network(folder, cases, settings=START):
    """A hub that sums a, c and each of `cases`. Every site's state shows its last reading."""
    sites = {
        "a": Case(plain(*hourly(1, 2, 3, 4))),
        "c": Case(plain(*hourly(100, 200, 300, 400))),
        **cases,
    }
    text = f"""
        [network]
        edges = {[["hub", name] for name in sites]}
        {settings}
        [bounds]
        kwh = [0, 1000]
        [agents.hub]
        public = ["total"]
        query.total = "sum(kwh[j] for j in neighbors)"
        """
    for name, case in sites.items():
        content = case.text if isinstance(case.text, bytes) else case.text.encode()
        (folder / f"{name}.csv").write_bytes(content)
        text += f'[agents.{name}]\ninput = "{name}.csv"\nstate.own = 0\nupdate.own = "kwh"\n'
        text += f"{case.keys}\n"
    (folder / "scenario.toml").write_text(text, encoding="utf-8")
    return load_scenario(folder / "scenario.toml")


def totals(scenario):
    return [r.results["total"] for r in simulate(scenario, steps=4) if r.agent == "hub"]


def series(file):
    """Each step's readings, with None for a step that is sat out."""
    reader, found = file.open(), []
    while (row := reader.readings(len(found))) is not None:
        found.append(None if isinstance(row, str) else row)
    return found
