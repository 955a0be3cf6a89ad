"""Numbers at their limits, and over a long run, between real daemons."""

from fractions import Fraction

import psutil
import pytest

from tests.runtime.rigs import Relay
from tests.support.sites import Sites

TRIANGLE = """
[network]
edges = [[1, 2], [1, 3], [2, 3]]
key_bits = 1024
"""


def test_a_long_run_tracks_plain_arithmetic_and_stays_flat(tmp_path):
    text = f"""{TRIANGLE}
        [bounds]
        x = [-100, 100]
        [defaults]
        query.mean = "sum(x[j] for j in neighbors)/len(neighbors)"
        update.x = "0.7*mean"
        [agents]
        1.state.x = 90
        2.state.x = -7.5
        3.state.x = 33
    """
    with Sites(tmp_path, text) as sites, Relay(sites) as relay:
        sites.start()
        site = sites["1"]

        def sample_at(step):
            site.until(lambda: site.step >= step)
            site.freeze()
            cpu = sum(psutil.Process(site.process.pid).cpu_times()[:2])
            sample = site.step, relay.bytes_passed, cpu
            site.thaw()
            return sample

        def costs_from(step):
            first, bytes_before, cpu_before = sample_at(step)
            last, size, cpu = sample_at(first + 150)
            steps = last - first
            return (size - bytes_before) / steps, (cpu - cpu_before) / steps, site.megabytes

        early_size, early_cpu, early_memory = costs_from(20)
        size, cpu, memory = costs_from(850)
        records = {name: site.records() for name, site in sites.items()}

    assert size < 1.1 * early_size
    # Loose, for a busy machine. A cost in proportion to the step would have grown tenfold.
    assert cpu < 4 * early_cpu
    assert memory < early_memory + 3
    x = {"1": Fraction(90), "2": Fraction(-15, 2), "3": Fraction(33)}
    for step in range(999):
        x = {name: Fraction(7, 20) * (sum(x.values()) - own) for name, own in x.items()}
        for name, own in records.items():
            assert (own[step]["step"], own[step]["status"]) == (step, "ok")
            assert own[step]["state"]["x"] == pytest.approx(float(x[name]), rel=0, abs=1e-9)


def test_values_at_their_bound_add_up_exactly_every_time(tmp_path):
    text = f"""{TRIANGLE}
        [bounds]
        x = [{-(2**31)}, {2**31}]
        [defaults]
        state.x = {2**31}
        [agents]
        1.query.total = "x[2] + x[3]"
    """
    with Sites(tmp_path, text) as sites:
        sites.run("--steps", 100)
    assert [record["results"] for record in sites["1"].records()] == [{"total": 2**32}] * 100


def test_a_bad_update_stops_its_agent_and_is_neither_sent_nor_recorded(tmp_path):
    text = """
        [network]
        edges = [[1, 2], [1, 3], [1, 4], [1, 5]]
        key_bits = 1024
        [bounds]
        x = [-8, 8]
        [agents]
        1.state.x = 0
        1.query.total = "sum(x[j] for j in neighbors)"
        2.state.x = 0.5
        3.state.x = 0.25
        4.state.x = 1
        4.update.x = "sqrt(x) - 2"
        5.state.x = 7
        5.update.x = "x + 1"
    """
    with Sites(tmp_path, text) as sites:
        sites.start("--steps", 4)
        assert [site.wait() for site in sites.values()] == [0, 0, 0, 1, 1]
    assert sites["4"].said(r"agent 4, step 1: update\.x is not a number: .*sqrt")
    assert sites["5"].said(r"agent 5, step 1: update\.x: .*9.*\[-8, 8\]")
    assert [record["state"] for record in sites["4"].records()] == [{"x": -1}]
    assert [record["state"] for record in sites["5"].records()] == [{"x": 8}]
    values = {"4": [1, -1], "5": [7, 8]}
    records = sites["1"].records()
    assert [(r["status"], r["absent"]) for r in records[2:]] == [("ok", ["4", "5"])] * 2
    for record in records:
        if record["results"]:
            present = [
                own[record["step"]] for n, own in values.items() if n not in record["absent"]
            ]
            assert record["results"] == {"total": 0.75 + sum(present)}
