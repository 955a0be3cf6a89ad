"""That the benchmark counts rightly and computes the right thing. No test asserts a speed."""

import json
import socket
import time

import pytest

from agentd.bench import workload
from agentd.bench.baseline import measure_baseline
from agentd.bench.campaign import jobs
from agentd.bench.daemons import measure_daemons
from agentd.bench.delay import delaying
from agentd.bench.measurement import Measurement, summarize
from agentd.bench.targets import TARGETS, outcomes
from agentd.bench.workload import Case
from agentd.errors import RunError
from agentd.report.bench import measure_and_report
from agentd.runtime.monitoring.sampling import Sample, Usage
from tests.support.commands import agentd


def party(set_up, cpu, sent, begins_at, peak_memory):
    """Five steps of one second each, of which three are the warm-up."""
    samples = [Sample(k + begins_at, k + 1, set_up + cpu * k, sent * k) for k in range(5)]
    return Usage(samples, peak_memory)


def test_a_step_is_summed_over_parties_with_set_up_apart():
    parties = [party(100, 2, 10, 0.25, 7), party(200, 3, 20, 0.75, 9)]
    found = summarize("agentd", Case("sum"), parties, launched=-4)
    assert (found.steps, found.cpu, found.querier_cpu, found.traffic) == (2, 5, 2, 30)
    assert (found.wall, found.delay, found.peak_memory) == (1, 0.25, 9)
    assert (found.ready, found.setup_wall, found.setup_cpu) == (4.75, 7, 310)


@pytest.mark.parametrize("measure", [measure_baseline, measure_daemons])
def test_a_wrong_result_is_not_timed(monkeypatch, measure):
    right = workload.expected
    monkeypatch.setattr(workload, "expected", lambda *arguments: right(*arguments) + 1e-3)
    with pytest.raises(RunError, match="is right"):
        measure(Case("gradient", key_bits=1024), 0)


def test_a_delayed_link_holds_every_round_back():
    found = measure_daemons(Case("sum", key_bits=1024, elements=3, link_delay=0.05), 0)
    # Ready, request and reply follow one another; a lower limit holds however slow the machine.
    assert found.wall > 2 * 0.05


def test_a_thin_link_takes_its_time_over_every_byte():
    with delaying(1, 0, 8e4) as [(near, far)], socket.create_server(far) as server:
        while (sender := socket.socket()).connect_ex(near):
            sender.close()
        began = time.monotonic()
        with sender:
            for part in (b"a", b"b"):
                sender.sendall(part * 1000)
        with server.accept()[0] as receiver, receiver.makefile("rb") as stream:
            assert stream.read(2000) == b"a" * 1000 + b"b" * 1000
    assert time.monotonic() - began >= 0.2


def test_targets_are_ratios_to_the_right_measurements():
    def measured(contender, case, cpu, **others):
        return Measurement(contender, case, 1, cpu, 0, **others)

    found = [
        measured("agentd", Case("total"), 3, unit=120),
        measured("MPyC tuned", Case("sum"), 4),
        measured("MPyC plain", Case("sum"), 40),
        measured("agentd", Case("gradient", 9, engine="ot"), 1),  # its rival is missing
        measured("agentd", Case("total", 10), 10, querier_setup_cpu=2),
        measured("agentd", Case("total", 100), 120, querier_setup_cpu=5),
        measured("agentd", Case("total", 300), 600, querier_setup_cpu=9),
    ]
    assert [(each.target.work, each.reached) for each in outcomes(found)] == [
        ("total", 0.75),
        ("total", 0.025),
        ("total, each member", 2),
        ("the hub's start", 2.5),
    ]


def test_the_usual_run_covers_every_target():
    planned = [
        Measurement(*job[:2], 1, 1, 1, unit=1, querier_setup_cpu=1) for job in jobs(quick=False)
    ]
    assert [each.target for each in outcomes(planned)] == list(TARGETS)


def test_the_full_run_covers_the_papers_figure():
    cases = {job.case for job in jobs(quick=False, everything=True) if job.contender == "agentd"}
    assert cases >= {
        Case(query, neighbors, bits)
        for query in ("gradient", "sum")
        for neighbors in (3, 9, 27)
        for bits in (1024, 2048, 3072)
    }


def test_the_quick_run_measures_every_contender(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("agentd.bench.campaign.QUICK_SECONDS", 0)
    monkeypatch.setenv("COLUMNS", "80")
    measure_and_report(quick=True, out=tmp_path)
    printed = capsys.readouterr().out
    measurements = json.loads((tmp_path / "bench.json").read_text())["measurements"]
    contenders = {found["contender"] for found in measurements}
    assert contenders == {"agentd", "baseline", "MPyC plain", "MPyC tuned"}
    assert all(found["cpu"] > 0 and found["unit"] > 0 for found in measurements)
    assert max(map(len, printed.splitlines())) <= 80
    assert (tmp_path / "bench.png").read_bytes().startswith(b"\x89PNG")
    assert "earlier measurements" in agentd("bench", "--out", tmp_path, status=2).stderr
