"""With `record`, the records omit states, and an agent still resumes from their exact values."""

import json
from contextlib import closing

import numpy as np
import pytest

import agentd
from agentd.deploy.folders import write_folders
from agentd.errors import ConfigError, RunError
from agentd.query.step import Record
from agentd.runtime.disk.journal import Journal
from agentd.runtime.disk.omitted_states import STATE_FILES
from agentd.runtime.disk.records import RECORDS_FILE
from agentd.runtime.disk.records_file import RecordsFile


@pytest.fixture
def program(triangle):
    lines = 'state.w = [0, 0]\nstate.c = 7\nupdate = { w = "w + 0.1", x = "x" }\nrecord = ["x"]'
    return triangle(defaults=lines).programs["1"]


def state_at(step):
    return {"x": 1.0, "w": (step + 0.1, 1 / (step + 3)), "c": 7.0}


def take(folder, program, *steps):
    """Returns the state that it resumed from."""
    with closing(Journal(folder, program)) as journal:
        for step in steps:
            journal.append(Record(step, "1", "ok", {"total": 2.0}, state_at(step), ()))
        return journal.memory.state


def test_it_resumes_exactly_from_records_that_lack_the_state(tmp_path, program):
    take(tmp_path, program, 0)
    assert take(tmp_path, program, 1, 3) == state_at(0)
    assert take(tmp_path, program, 5, 7, 8) == state_at(3)
    assert take(tmp_path, program) == state_at(8)
    last = json.loads((tmp_path / RECORDS_FILE).read_text().splitlines()[-1])
    assert (last["results"], last["state"], last["omitted"]) == ({}, {"x": 1}, ["total", "w", "c"])
    assert {path.stat().st_mode & 0o777 for path in tmp_path.glob("state-*")} == {0o600}


@pytest.mark.parametrize("recorded", [1, 2])
def test_crashes_between_the_states_and_their_record_lose_nothing(
    tmp_path, program, monkeypatch, recorded
):
    def fail(*_):
        raise OSError(28, "No space left on device")

    take(tmp_path, program, *range(recorded))
    monkeypatch.setattr(RecordsFile, "appending", fail)
    for step in (recorded, recorded + 1):
        with pytest.raises(RunError):
            take(tmp_path, program, step)
    assert take(tmp_path, program) == state_at(recorded - 1)


def test_it_never_falls_back_on_an_older_or_initial_state(tmp_path, program):
    take(tmp_path, program, 0, 1)
    newest = tmp_path / STATE_FILES[1]
    newest.write_bytes(newest.read_bytes().replace(b"1.1", b"9.1"))
    with pytest.raises(ConfigError, match="the last record omits w"):
        take(tmp_path, program)
    with closing(Journal(tmp_path, program, changes={"w": (4.0, 5.0)})) as journal:
        assert journal.memory.state["w"] == (4, 5)


@pytest.mark.filterwarnings("ignore::UserWarning")
async def test_a_restarted_daemon_goes_on_as_if_it_had_never_stopped(load, tmp_path):
    np.save(tmp_path / "w.npy", np.linspace(0, 1, 1001))
    scenario = load(
        "[network]\nedges = [[1, 2]]\nstartup_timeout = 0\ntimeout = 0.1\n[agents.1]\n"
        'state = { w = "w.npy", size = 0 }\nupdate = { w = "cos(w)/3", size = "norm(w)" }\n'
        'record = ["size"]'
    )
    folder, records = write_folders(scenario, tmp_path / "sites")["1"], []
    for _ in range(2):
        async with agentd.Agent(folder) as agent:
            records += [await agent.step(), await agent.step()]
    expected = agentd.simulate(scenario.path, steps=4)["1"]
    assert [(r.state, r.omitted) for r in records] == [(r.state, ("w",)) for r in expected]
