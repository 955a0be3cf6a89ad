"""Times `agentd check` on years of one-minute rows, and shows its peak memory."""

import argparse
import os
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory
from zoneinfo import ZoneInfo

START = datetime(2015, 1, 1, tzinfo=UTC)
BERLIN = ZoneInfo("Europe/Berlin")
FORMS = ["utc", "local", "newest-first", "shuffled", "by-position"]
SCENARIO = """
[network]
edges = [["hub", "meter"], ["hub", "second"], ["hub", "third"]]
{clock}
[bounds]
kwh = [0, 1000]
[agents]
hub.query.total = "sum(kwh[j] for j in neighbors)"
second.state.kwh = 1
third.state.kwh = 1
meter.input = "meter.csv"
{keys}
"""


def write_files(folder, form, minutes):
    """The local form has a date and a time in Berlin, decimal commas, and steps of 15 rows."""
    random, numbers = Random(0), range(minutes)
    if form == "shuffled":
        numbers = random.sample(numbers, minutes)
    with (folder / "meter.csv").open("w") as file:
        file.write("Datum;Zeit;kWh\n" if form == "local" else "time,kwh\n")
        for number in reversed(numbers) if form == "newest-first" else numbers:
            time, kwh = START + timedelta(minutes=number), f"{random.random() * 9:.4f}"
            if form == "local":
                file.write(f"{time.astimezone(BERLIN):%d.%m.%Y;%H:%M};{kwh.replace('.', ',')}\n")
            else:
                file.write(f"{time.isoformat()},{kwh}\n")
    clock, keys = f"start = {START.isoformat()}\nperiod = 60", ""
    if form == "local":
        clock = f'start = {START.isoformat()}\nperiod = 900\ntimezone = "{BERLIN}"'
        keys = 'meter.csv.resample = "sum"'
    text = SCENARIO.format(clock="" if form == "by-position" else clock, keys=keys)
    (folder / "scenario.toml").write_text(text)


def measure(form, years):
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        # In a process of its own, since a child's peak memory starts from its parent's.
        if (writer := os.fork()) == 0:
            write_files(folder, form, years * 525_600)
            os._exit(0)
        os.waitpid(writer, 0)
        command = [sys.executable, "-m", "agentd", "check", folder / "scenario.toml"]
        check = subprocess.Popen(command, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(check.pid, 0)
    if status:
        sys.exit(f"check failed on the form {form}")
    seconds, memory = usage.ru_utime + usage.ru_stime, usage.ru_maxrss >> 10
    print(f"{form:13} {years * 525_600:,} rows: {seconds:.1f} s of CPU, {memory} MiB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--years", type=int, default=1)
    parser.add_argument("--form", choices=FORMS, action="append")
    arguments = parser.parse_args()
    for form in arguments.form or FORMS:
        measure(form, arguments.years)
