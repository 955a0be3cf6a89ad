"""One series, written in random ways, gives its own totals or a refusal that names the cause."""

from datetime import UTC, datetime, timedelta
from random import Random
from zoneinfo import ZoneInfo

import pytest

from agentd.errors import ConfigError
from agentd.lab.simulate import simulate
from tests.support.meter_files import Case, network

HOUR = timedelta(hours=1)
STEPS = 8
ZONES = ["UTC", "Europe/Berlin", "America/New_York", "Australia/Sydney", "America/Santiago"]
# Each is a few hours before a change of clocks in one of the zones, or on a date like 02/01.
STARTS = [
    *("2025-03-29T21", "2025-10-25T21", "2025-03-09T03", "2025-11-02T02", "2025-04-05T12"),
    *("2025-10-04T12", "2025-04-05T23", "2025-09-07T00", "2025-02-01T09", "2024-12-31T19"),
]
LOCAL = [
    "%Y-%m-%d %H:%M",
    "%d.%m.%Y %H:%M:%S",
    "%m/%d/%Y %I:%M %p",
    "%d/%m/%y %H:%M",
    "%d %b %Y %R",
]
ABSOLUTE = ["%Y-%m-%dT%H:%M:%S%z", "%d/%m/%Y %H:%M %z", "seconds", "milliseconds"]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]


class Export:
    """The oracle: it knows each row's instant, and so never has to read one."""

    def __init__(self, seed):
        self.random = random = Random(seed)
        self.start = datetime.fromisoformat(random.choice(STARTS)).replace(tzinfo=UTC)
        self.zone = ZoneInfo(random.choice(ZONES))
        self.pattern = random.choice(LOCAL + ABSOLUTE)
        self.parts = random.choice([1, 1, 2, 4, 12])
        self.kind = random.choice(["start", "start", "end", "both", "register"])
        self.order = random.choice(["oldest", "oldest", "newest", "shuffled"])
        self.repeats = random.choice([0, 0, 1])
        self.keys = [f'csv.timezone = "{self.zone}"']
        # Quarters are exact in binary, so every way of adding them gives one number.
        self.rows = {n: random.randrange(40) / 4 for n in range(-self.parts, STEPS * self.parts)}
        self.lost = random.choice([None, random.randrange(self.parts, (STEPS - 2) * self.parts)])

    def readings(self):
        steps = [range(k * self.parts, (k + 1) * self.parts) for k in range(STEPS)]
        needed = [(s.start, s.stop) for s in steps] if self.kind == "register" else steps
        return [
            None if self.lost in rows else sum(self.rows[n] for n in step)
            for step, rows in zip(steps, needed, strict=True)
        ]

    def case(self):
        random, values = self.random, dict(self.rows)
        if self.kind == "register":
            last = STEPS * self.parts
            values = {n: sum(v for m, v in values.items() if m < n) for n in [*values, last]}
            self.keys.append("csv.cumulative = true")
        elif self.parts > 1:
            self.keys.append('csv.resample = "sum"')
        if self.kind == "end":
            self.keys.append('csv.stamps = "end"')
        if "%" in self.pattern and random.random() < 0.4:
            self.keys.append(f'csv.time_format = "{self.pattern}"')
        numbers = [n for n in values if n != self.lost]
        numbers = sorted([*numbers, *random.sample(numbers, self.repeats)])
        if self.order == "newest":
            numbers.reverse()
        elif self.order == "shuffled":
            random.shuffle(numbers)
        delimiter, mark = random.choice([",.", ";,", ";.", "\t.", "\t,"])
        titles = ["début", "fin"] if self.kind == "both" else ["Zeit"]
        shifts = {"end": [1], "both": [0, 1]}.get(self.kind, [0])
        lines = [[*titles, "kWh"]] + [
            [*(self._stamp(n + shift) for shift in shifts), f"{values[n]:.2f}".replace(".", mark)]
            for n in numbers
        ]
        text = random.choice(["\n", "\r\n"]).join(map(delimiter.join, lines))
        return Case(text.encode(random.choice(ENCODINGS)), "\n".join(self.keys))

    def excuses(self):
        """What a refusal may name, given how the file was written."""
        times = [self._time(n) for n in range(-self.parts - 1, STEPS * self.parts + 1)]
        is_whole = self.order != "shuffled" and self.lost is None and not self.repeats
        if self.pattern in LOCAL and not is_whole and any(time.fold for time in times):
            yield "occurs twice"
        if self.pattern[:2] in ("%d", "%m") and min(time.day for time in times) <= 12:
            yield "the day or the month may come first"

    def _time(self, number):
        return (self.start + number * HOUR / self.parts).astimezone(self.zone)

    def _stamp(self, number):
        time = self._time(number)
        if "%" in self.pattern:
            return time.strftime(self.pattern)
        return str(int(time.timestamp())) + "000" * (self.pattern == "milliseconds")


def is_accepted(seed, folder):
    export = Export(seed)
    others = dict.fromkeys("ac", Case("kwh\n" + "100\n" * STEPS, "csv.time = false"))
    settings = f"start = {export.start.isoformat()}\nperiod = 3600"
    try:
        scenario = network(folder, {**others, "b": export.case()}, settings)
    except ConfigError as error:
        assert any(excuse in str(error) for excuse in export.excuses()), (seed, error)
        return False
    found = [record.results["total"] for record in simulate(scenario) if record.agent == "hub"]
    assert found == [200 + (reading or 0) for reading in export.readings()], seed
    return True


@pytest.mark.parametrize("first", [0, 100])
def test_the_totals_are_right_or_the_file_is_refused_for_a_true_cause(tmp_path, first):
    assert sum(is_accepted(seed, tmp_path) for seed in range(first, first + 100)) >= 75
