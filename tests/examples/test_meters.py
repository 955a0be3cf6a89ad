"""configs/meters.toml against NumPy on the same files."""

import numpy as np
import pytest

from tests.examples.runs import Example
from tests.support.commands import CONFIGS

EXAMPLE = Example("meters")


def hourly(meter):
    """By the order of rows alone, with what the example's page says of each file."""
    lines = (CONFIGS / "meters" / f"{meter}.csv").read_text().splitlines()[1:]
    cells = [line.split(";" if meter == "flat" else ",")[-1] for line in lines]
    kw = np.array([cell.replace(",", ".") for cell in cells], float)
    return {"house": kw[::-1], "workshop": np.insert(kw, GAP, np.nan)}.get(meter, kw)


GAP = 15
READINGS = {path.stem: hourly(path.stem) for path in (CONFIGS / "meters").glob("*.csv")}


def substation(*absences):
    records = EXAMPLE.simulate(*absences).records
    return [record for record in records if record.agent == "substation"]


def assert_statistics(record, meters):
    kw = np.array([READINGS[meter][record.step] for meter in meters])
    kw = kw[~np.isnan(kw)]
    assert record.results["total"] == pytest.approx(kw.sum(), abs=1e-10)
    assert record.state == pytest.approx({"meters": len(kw), "variance": kw.var()}, abs=1e-10)


def figures(record):
    total, state = record.results["total"], record.state
    return f"| {state['meters']:.0f} | {total:.2f} | {state['variance']:.2f} |"


def test_every_hour_has_the_right_total_and_variance():
    records = substation()
    assert (len(records), len(READINGS)) == (24, 5)
    for record in records:
        assert_statistics(record, READINGS)
    EXAMPLE.says(figures(records[10]))


def test_an_absent_meter_is_left_out_of_those_hours_alone():
    records = substation(("school", 9, 11))
    for record in records:
        away = {"school"} if 9 <= record.step <= 11 else set()
        assert set(record.absent) == away | ({"workshop"} if record.step == GAP else set())
        assert_statistics(record, READINGS.keys() - away)
    EXAMPLE.says(figures(records[10]))


def test_two_absent_meters_leave_no_result():
    before, during, after = substation(("school", 10, 10), ("flat", 10, 10))[9:12]
    assert (during.status, during.results, during.state) == ("skipped", {}, before.state)
    assert_statistics(after, READINGS)
