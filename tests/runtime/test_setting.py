"""`agentd set`, and the requests that carry it to a running agent."""

import asyncio
import json
import os
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from agentd import Agent
from agentd.errors import ConfigError, RunError
from agentd.query.step import Record
from agentd.runtime.disk import requests
from agentd.runtime.disk.journal import Journal
from agentd.runtime.set_states import set_states
from tests.support.commands import agentd, wait_until
from tests.support.sites import Sites

COUNTERS = """
[network]
edges = [[1, 2], [1, 3]]
key_bits = 1024
{settings}
[bounds]
x = [0, 1e9]
[defaults]
state = {{ x = 0, v = [1, 2], limit = 5 }}
update = {{ x = "x + 1", v = "v" }}
[agents]
1.query.total = "sum(x[j] for j in neighbors)"
"""


def counters(folder, settings="startup_timeout = 0"):
    return Sites(folder, COUNTERS.format(settings=settings))


def opened(site):
    return closing(Journal(site.folder, site.load().program))


def record(step, x):
    return Record(step, "2", "ok", {}, {"x": x}, ())


def test_neighbours_read_the_new_value_from_just_the_step_that_is_named(tmp_path):
    with counters(tmp_path, "period = 0.005") as sites:
        agentd("set", sites["3"].folder, "x=10", "v=[3, 4]")
        sites.start()
        sites["1"].until_result()
        said = agentd("set", sites["2"].folder, "x=1e6").stdout
        firsts = {int(said.split()[-1].rstrip(".")): 1e6}
        firsts |= {set_states(sites["2"].folder, {"x": x}): x for x in (2e6, 3e6)}
        assert "outside its bounds" in agentd("set", sites["2"].folder, "x=-1", status=2).stderr
        sites["1"].until_result(after=max(firsts))
    assert sites["3"].records()[0]["set"] == {"x": 10, "v": [3, 4]}
    assert {r["step"]: r["set"]["x"] for r in sites["2"].records() if "set" in r} == firsts
    x = 0
    for step, found in enumerate(sites["1"].records()):
        x = firsts.get(step, x)
        assert (found["step"], found["results"]) == (step, {"total": x + 10 + step})
        x += 1


@pytest.mark.parametrize(
    ("settings", "steps_before"),
    [("startup_timeout = 600", 0), ("startup_timeout = 0\nperiod = 600", 1)],
    ids=["neighbours", "period"],
)
def test_an_agent_that_waits_answers_and_keeps_the_value_past_a_kill(
    tmp_path, settings, steps_before
):
    with counters(tmp_path, settings) as sites:
        site = sites["2"]
        site.start()
        site.until(lambda: site.said("listening") and site.step == steps_before - 1)
        assert set_states(site.folder, {"x": 7}) == steps_before
        site.kill()
    with opened(site) as journal:
        assert journal.memory.state["x"] == 7


async def test_an_agent_that_waits_for_readings_answers(tmp_path):
    site = counters(tmp_path)["2"]
    async with Agent(site.folder) as agent:
        await agent.step()
        assert await asyncio.to_thread(set_states, site.folder, {"x": 7}) == 1
        second, third = await agent.step(), await agent.step()
    assert (second.set, second.state["x"], third.set, third.state["x"]) == ({"x": 7}, 8, {}, 9)


def test_a_change_is_used_once_wherever_a_crash_falls(tmp_path):
    site = counters(tmp_path)["2"]
    with opened(site) as journal:
        journal.change(1, {"x": 7.0})
        assert journal.append(record(0, 1.0)).set == {}
    with opened(site) as journal:
        assert journal.memory.state["x"] == 7
        unused = (site.folder / "changes.json").read_bytes()
        assert journal.append(record(1, 8.0)).set == {"x": 7}
    (site.folder / "changes.json").write_bytes(unused)
    with opened(site) as journal:
        assert journal.memory.state["x"] == 8


def test_it_mends_a_state_that_new_bounds_leave_outside(tmp_path):
    site = counters(tmp_path)["2"]
    with opened(site) as journal:
        journal.append(record(0, 500.0))
    site.edit("network.toml", "1000000000.0", "100")
    with pytest.raises(ConfigError, match="give it a value with agentd set"):
        opened(site)
    assert set_states(site.folder, {"x": 50}) is None
    with opened(site) as journal:
        assert journal.memory.state["x"] == 50


@pytest.mark.parametrize(
    ("values", "remedy"),
    [
        ({"x": 1, "y": 1}, "no state 'y' to set. Choose from v and x"),
        ({"limit": 1}, "Edit state.limit there"),
        ({"x": [1]}, "Give one number"),
        ({"v": [1, 2, 3]}, "Give a list of 2"),
        ({"x": float("nan")}, "x: nan is not a finite number"),
        ({"x": "1"}, "x: this is text"),
    ],
)
def test_a_wrong_value_changes_nothing(tmp_path, values, remedy):
    site = counters(tmp_path)["2"]
    with pytest.raises(ConfigError, match=remedy):
        set_states(site.folder, values)
    assert not (site.folder / "changes.json").exists()


def test_a_request_that_is_given_up_is_never_carried_out(tmp_path, monkeypatch):
    monkeypatch.setattr(requests, "PATIENCE_SECONDS", 0.05)
    with pytest.raises(RunError, match="nothing was changed"):
        requests.ask(tmp_path, "note", 1)
    late = {"kind": "note", "body": 2, "expires": time.time() - 1}
    for name, content in (("late", json.dumps(late)), ("junk", "[" * 100_000)):
        (tmp_path / "requests" / f"{name}.request").write_text(content)
    noted = []
    requests.answer_requests(tmp_path, {"note": noted.append})
    assert noted == []
    wait_until(lambda: requests.answer_requests(tmp_path, {}) or not any(tmp_path.glob("*/*")))


def test_commands_side_by_side_each_get_their_own_answer(tmp_path):
    with ThreadPoolExecutor() as pool:
        asked = [pool.submit(requests.ask, tmp_path, "negate", n) for n in range(5)]
        while not all(each.done() for each in asked):
            requests.answer_requests(tmp_path, {"negate": lambda n: -n})
            time.sleep(0.01)
    assert [each.result() for each in asked] == [0, -1, -2, -3, -4]


@pytest.mark.skipif(os.geteuid() != 0, reason="needs root")
def test_root_leaves_only_files_that_the_agents_user_can_open(tmp_path):
    site = counters(tmp_path)["2"]
    with TemporaryDirectory() as name:
        folder = shutil.copytree(site.folder, Path(name), dirs_exist_ok=True)
        for path in (folder, *folder.iterdir()):
            os.chown(path, 1234, 5678)
        agentd("set", folder, "x=3")
        assert (folder / "changes.json").exists()
        owners = {(path.stat().st_uid, path.stat().st_gid) for path in folder.iterdir()}
    assert owners == {(1234, 5678)}
