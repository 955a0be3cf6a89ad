import os
import signal
import socket
import sys
from contextlib import contextmanager
from fractions import Fraction
from pathlib import Path

import psutil
import pytest

from tests.support.commands import (
    CONFIGS,
    FOUR_FRIENDS,
    agentd,
    assert_same_records,
    records_in,
    running,
    unwrapped,
    wait_until,
    write_scenario,
)


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@contextmanager
def endless_network(folder):
    """`up` and its four agents, once each has recorded a step."""
    path, out = write_scenario(folder, FOUR_FRIENDS), folder / "out"
    (folder / "tmp").mkdir()
    env = {"TMPDIR": str(folder / "tmp")}
    with running("up", path, "--out", out, env=env, start_new_session=True) as up:
        wait_until(lambda: sum(path.stat().st_size > 0 for path in out.glob("*.jsonl")) == 4)
        agents = psutil.Process(up.pid).children()
        assert len(agents) == 4
        yield up, agents


def test_example_1_is_exact_across_four_processes(tmp_path):
    done = agentd("up", CONFIGS / "example1.toml", "--out", tmp_path)
    records = records_in(tmp_path)
    x1, x2, x3, x4 = (Fraction(records[name][0]["state"]["x"]) for name in "1234")
    exact = 2 * x1**2 * x2 + 3 * x1 * x3 + 4 * x1 * x4**3 + x1 * x2**2 * (x3**2 + 3 * x3) * x4
    assert [record["results"] for record in records["1"]] == [{"p": exact}]
    assert "226.25" in done.stdout


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_stops_everything_and_keeps_the_records(tmp_path, number):
    with endless_network(tmp_path) as (up, agents):
        written = {
            path.parent.name: path.read_text().rpartition("\n")[0]
            for path in (tmp_path / "tmp").rglob("results.jsonl")
        }
        os.killpg(up.pid, number)
        text, errors = up.communicate(timeout=60)
    assert up.returncode == 128 + number
    assert "Stopped after" in text
    assert "Traceback" not in errors
    assert all(map(is_gone, agents))
    assert list((tmp_path / "tmp").iterdir()) == []
    for name in "1234":
        assert (tmp_path / "out" / f"{name}.jsonl").read_text().startswith(written[name])


def test_agents_do_not_outlive_an_up_that_is_killed(tmp_path):
    with endless_network(tmp_path) as (up, agents):
        up.kill()
        wait_until(lambda: all(map(is_gone, agents)), timeout=30)


def test_a_killed_agent_stops_the_rest_even_a_frozen_one(tmp_path):
    with endless_network(tmp_path) as (up, agents):
        agents[0].suspend()
        agents[1].kill()
        _, errors = up.communicate(timeout=60)
    assert up.returncode == 1
    assert "failed: it was ended by signal 9" in errors
    assert all(map(is_gone, agents))


def test_a_failed_update_is_relayed_and_its_records_stand(tmp_path):
    path = write_scenario(tmp_path, FOUR_FRIENDS + '4.update.x = "x + 10"')
    done = agentd("up", path, "--out", tmp_path / "out", status=1)
    assert "error: agent 4, step 3: update.x: x is 104.0, outside its bounds" in done.stderr
    assert [record["state"]["x"] for record in records_in(tmp_path / "out")["4"]] == [74, 84, 94]


def test_a_port_in_use_is_named_and_nothing_is_left(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as squatter:
        address = f"127.0.0.1:{squatter.getsockname()[1]}"
        path = write_scenario(tmp_path, FOUR_FRIENDS + f'2.address = "{address}"')
        done = agentd("up", path, "--steps", 1, "--out", tmp_path / "out", status=1)
    assert address in done.stderr
    assert not (tmp_path / "out").exists()


def test_bad_readings_give_the_same_records_and_summary_as_in_simulate(tmp_path):
    (tmp_path / "meter.csv").write_text("x\n1\n500\n3\n4\n")
    path = write_scenario(
        tmp_path,
        """
        [network]
        edges = [[1, 2], [1, 3], [1, 4], [5, 2], [5, 3], [5, 4]]
        key_bits = 1024
        [bounds]
        x = [0, 9]
        [agents]
        1.query.total = "sum(x[j] for j in neighbors)"
        2.input = "meter.csv"
        3.state.x = 0.5
        4.state.x = 0.25
        5.query.total = "x[2] + x[3]"
        """,
    )
    for command in ("simulate", "up"):
        done = agentd(command, path, "--out", tmp_path / command)
        text = unwrapped(done.stdout)
        assert "agent 2 skipped step 1: input x is 500.0, outside its bounds" in text
        assert "agent 5 skipped step 1: query total: it reads 1 neighbour" in text
    assert done.stderr.count("going on without agent 2") == 1
    assert_same_records(records_in(tmp_path / "up"), records_in(tmp_path / "simulate"))


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere each agent is a new interpreter")
def test_a_forked_agent_holds_none_of_the_files_of_up(tmp_path):
    with endless_network(tmp_path) as (up, agents):
        for agent in agents:
            assert agent.cmdline() == psutil.Process(up.pid).cmdline()
            held = {Path(file.path).parent for file in agent.open_files()}
            assert len(held) == 1 and held != {tmp_path / "out"}
