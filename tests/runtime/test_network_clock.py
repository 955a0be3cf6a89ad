"""Real daemons whose steps have times."""

import asyncio
import json
import re
import subprocess
import time
from contextlib import AsyncExitStack, ExitStack
from datetime import UTC, datetime, timedelta

import pytest

import agentd
from agentd.config.scenario import load_scenario
from agentd.deploy.folders import write_folders
from agentd.report import status as status_report
from agentd.runtime import wall_clock
from agentd.runtime.monitoring.status import read_status
from tests.support.commands import running, unwrapped, wait_until, write_scenario
from tests.support.live import meter_folders

START = datetime(2025, 1, 1, tzinfo=UTC)
SCENARIO = """
[network]
edges = [["a", "b"], ["b", "c"], ["c", "a"]]
key_bits = 1024
timeout = 60
start = 2025-01-01T00:00:00Z
{keys}
[bounds]
load = [0, 1e6]
[defaults]
readings = ["load"]
query.total = "load + sum(load[j] for j in neighbors)"
"""
WEIGHTS = {"a": 1, "b": 100, "c": 10_000}


def scenario_file(folder, keys):
    return write_scenario(folder, SCENARIO.format(keys=keys))


def folders_for(folder, keys):
    return write_folders(load_scenario(scenario_file(folder, keys)), folder / "sites")


def records_of(folder):
    return [json.loads(line) for line in (folder / "results.jsonl").read_text().splitlines()]


def test_daemons_started_late_and_fed_late_put_the_same_time_in_the_same_step(tmp_path):
    """Each load is its sample's number times the site's weight, so a total shows all three."""
    folders, period = folders_for(tmp_path, "period = 0.25"), timedelta(seconds=0.25)
    with ExitStack() as stack:

        def start(name):
            run = running("run", folders[name], "--stdin", stdin=subprocess.PIPE)
            processes[name] = stack.enter_context(run)
            wait_until((folders[name] / "status.json").exists)

        def send(name, sample):
            stamp = START + (first + sample) * period
            line = {"time": stamp.isoformat(), "load": sample * WEIGHTS[name]}
            print(json.dumps(line), file=processes[name].stdin, flush=True)

        processes = {}
        start("a")
        start("b")
        first = (datetime.now(UTC) - START) // period
        for sample in range(15):
            wait_until(lambda k=first + sample: datetime.now(UTC) >= START + k * period)
            if sample == 4:
                start("c")
            for name, its in {"a": sample, "b": sample - 3, "c": sample}.items():
                if name in processes and 0 <= its < 12:
                    send(name, its)
        for process in processes.values():
            process.stdin.close()
        assert [process.wait(90) for process in processes.values()] == [0] * 3
    for name, folder in folders.items():
        records = records_of(folder)
        totals = {r["step"] - first: r["results"]["total"] for r in records if r["results"]}
        assert totals == {sample: sample * 10_101 for sample in range(4, 12)}
        assert records[0]["step"] == first + (4 if name == "c" else 0)
        for record in records:
            assert datetime.fromisoformat(record["time"]) == START + record["step"] * period


async def open_all(stack, folders):
    return [await stack.enter_async_context(agentd.Agent(path)) for path in folders.values()]


async def test_a_program_names_a_time_and_its_step_waits_for_it(tmp_path):
    async with AsyncExitStack() as stack:
        agents = await open_all(stack, folders_for(tmp_path, "period = 0.5\ndelay = 0.75"))
        soon = datetime.fromtimestamp(int(time.time()) + 1, UTC)
        spellings = (soon, soon.isoformat(), soon.timestamp() + 0.4)
        steps = [a.step({"load": 2}, time=t) for a, t in zip(agents, spellings, strict=True)]
        records = await asyncio.gather(*steps)
        assert time.time() >= soon.timestamp() + 0.75
        assert [(r.time, r.results) for r in records] == [(soon, {"total": 6})] * 3
        with pytest.raises(agentd.ConfigError, match="time is not a reading"):
            await agents[0].step({"load": 2, "time": soon})
        with pytest.raises(agentd.ConfigError, match="has no offset"):
            await agents[0].step({"load": 2}, time=datetime(2026, 1, 1))


async def test_a_reading_with_no_time_goes_by_its_arrival_and_the_agent_ends_at_once(tmp_path):
    day = timedelta(days=1)
    # Whenever this runs, the present step has half a day to go.
    delay = (datetime.now(UTC) - START + day / 2) % day + day
    async with AsyncExitStack() as stack:
        keys = f"period = 86400\ndelay = {delay.total_seconds()}"
        agents = await open_all(stack, folders_for(tmp_path, keys))
        records = await asyncio.gather(*(agent.step({"load": 1}) for agent in agents))
        again = await agents[0].step({"load": 5})
    expected = (datetime.now(UTC) - delay - START) // day
    assert [(r.step, r.results) for r in records] == [(expected, {"total": 3})] * 3
    assert (again.step, again.status) == (expected, "skipped")


async def test_a_time_is_refused_where_steps_have_none(tmp_path):
    async with agentd.Agent(meter_folders(tmp_path)["a"]) as agent:
        with pytest.raises(agentd.ConfigError, match=r"without network\.start"):
            await agent.step({"load": 1}, time=START)


async def test_status_and_log_name_a_neighbour_whose_clock_is_off(
    tmp_path, monkeypatch, caplog, capsys
):
    folders, true_epoch, error = folders_for(tmp_path, "period = 900"), wall_clock.epoch, [-3600]
    monkeypatch.setattr(wall_clock, "epoch", lambda: true_epoch() + error[0])
    caplog.set_level("INFO")

    def ahead():
        return read_status(folders["a"]).neighbors["b"].clock_ahead_seconds

    with running("run", folders["b"], "--stdin", stdin=subprocess.PIPE) as other:
        async with agentd.Agent(folders["a"]):
            wait_until((folders["a"] / "status.json").exists)
            wait_until(lambda: ahead() == pytest.approx(3600, abs=10))
            status_report.show(read_status(folders["a"]))
            wait_until(lambda: "ahead of this one" in caplog.text)
            error[0] = 0
            wait_until(lambda: "agent b agrees with this one again" in caplog.text)
            wait_until(lambda: ahead() is None)
        other.terminate()
        its_log = unwrapped(other.stderr.read())
    for text in (caplog.text, unwrapped(capsys.readouterr().out)):
        assert re.search(r"the clock of agent b is 3,(59|60)\d\.\d s ahead of this one", text)
    assert re.search(r"the clock of agent a is 3,(59|60)\d\.\d s behind this one", its_log)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_private_run_of_given_readings_has_the_times_that_simulate_gives(tmp_path):
    path = scenario_file(tmp_path, "period = 900")
    readings = {name: {"load": [weight, 2 * weight]} for name, weight in WEIGHTS.items()}
    records = agentd.run(path, readings=readings)
    assert records == agentd.simulate(path, readings=readings)
    assert (records["a"][1].time, records["a"][1].results) == (
        START + timedelta(minutes=15),
        {"total": 20_202},
    )
