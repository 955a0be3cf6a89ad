import signal

import pytest

from tests.support.commands import (
    FOUR_FRIENDS,
    agentd,
    records_in,
    running,
    unwrapped,
    wait_until,
    write_scenario,
)


@pytest.fixture
def scenario(tmp_path):
    return write_scenario(tmp_path, FOUR_FRIENDS)


def test_each_run_gets_a_new_folder_and_prints_the_ranges(tmp_path, scenario):
    for _ in range(2):
        text = unwrapped(agentd("simulate", scenario, "--steps", 2, cwd=tmp_path).stdout)
    assert "x -24 3 64 4 [-100, 100]" in text
    assert "No agent skipped or missed a step." in text
    first, second = (tmp_path / "runs").iterdir()
    assert records_in(first) == records_in(second)
    assert [record["state"] for record in records_in(first)["4"]] == [{"x": 40}, {"x": 28}]


def test_records_are_never_overwritten(tmp_path, scenario):
    out = tmp_path / "out"
    out.mkdir()
    (out / "3.jsonl").write_text("precious")
    done = agentd("simulate", scenario, "--steps", 1, "--out", out, status=2)
    assert "3.jsonl exists" in done.stderr
    assert {path.name: path.read_text() for path in out.iterdir()} == {"3.jsonl": "precious"}


def test_outages_are_summed_up(tmp_path, scenario):
    outages = ["--absent", "3:1-3", "--absent", "4:2-3", "--absent", "4:7-99"]
    done = agentd("simulate", scenario, "--steps", 9, *outages, "--out", tmp_path / "out")
    text = unwrapped(done.stdout)
    assert "agents 1 and 2 skipped steps 2-3: query gap: it reads 1 neighbour" in text
    assert "agent 3 missed steps 1-3" in text
    assert "agent 4 missed steps 2-3, 7-8" in text
    assert [record["step"] for record in records_in(tmp_path / "out")["4"]] == [0, 1, 4, 5, 6]


@pytest.mark.parametrize("absence", ["3", "3:5-2", "3:-1-2", "3:a-b", "9:1-2", "3:50-60"])
def test_a_wrong_absence_is_refused(tmp_path, scenario, absence):
    done = agentd("simulate", scenario, "--steps", 9, "--absent", absence, cwd=tmp_path, status=2)
    assert "--absent" in done.stderr or "no agent '9'" in done.stderr
    assert not (tmp_path / "runs").exists()


def test_a_simulation_needs_an_end(tmp_path, scenario):
    assert "--steps" in agentd("simulate", scenario, cwd=tmp_path, status=2).stderr


def test_a_failed_update_keeps_the_earlier_records(tmp_path):
    path = write_scenario(tmp_path, FOUR_FRIENDS.replace("x + gap/8", "x + 10"))
    done = agentd("simulate", path, "--steps", 9, "--out", tmp_path / "out", status=1)
    assert "agent 4, step 3" in done.stderr
    assert "Failed after 3 steps" in done.stdout
    assert [len(records) for records in records_in(tmp_path / "out").values()] == [3] * 4


def test_ctrl_c_stops_after_a_whole_step(tmp_path, scenario):
    out = tmp_path / "out"
    with running("simulate", scenario, "--steps", 10**9, "--out", out) as process:
        wait_until(lambda: any(path.stat().st_size for path in out.glob("*.jsonl")))
        process.send_signal(signal.SIGINT)
        text, errors = process.communicate(timeout=60)
    assert process.returncode == 130
    assert "Traceback" not in errors
    assert "Stopped after" in text
    assert len({len(records) for records in records_in(out).values()}) == 1


@pytest.mark.parametrize("command", ["simulate", "up"])
def test_an_agent_with_live_input_is_refused(tmp_path, command):
    path = write_scenario(tmp_path, FOUR_FRIENDS + '2.readings = ["wind"]')
    done = agentd(command, path, "--steps", 1, cwd=tmp_path, status=2)
    assert "agents.2.input: nothing supplies the readings wind" in done.stderr
    assert not (tmp_path / "runs").exists()
