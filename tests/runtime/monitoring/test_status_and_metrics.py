import json
import os
import shutil
import signal
import socket
import subprocess
from contextlib import ExitStack
from urllib.request import ProxyHandler, build_opener

import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support.commands import FOUR_FRIENDS, agentd, running, wait_until, write_scenario


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    """Agent 4 never starts. Agent 1 serves metrics, and logs as JSON."""
    folder = tmp_path_factory.mktemp("status")
    text = FOUR_FRIENDS.replace("key_bits", "period = 0.2\nstartup_timeout = 8\nkey_bits")
    agentd("init", write_scenario(folder, text), "--out", folder / "sites")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with ExitStack() as stack:
        options = {"1": ["--metrics", port, "--log-format", "json"], "2": [], "3": []}
        processes = {
            name: stack.enter_context(running("run", folder / "sites" / name, *extra))
            for name, extra in options.items()
        }
        records = folder / "sites/1/results.jsonl"
        wait_until(lambda: records.exists() and records.read_text().count('"ok"') > 2)
        yield folder / "sites", processes, port


def scrape(port):
    with build_opener(ProxyHandler({})).open(f"http://127.0.0.1:{port}/metrics") as response:
        return response.read().decode()


def test_status_shows_step_neighbours_and_timing(network):
    sites, *_ = network
    status = json.loads(agentd("status", sites / "1", "--json").stdout)
    assert status["steps_ok"] + status["steps_skipped"] == status["step"] > 2
    assert {name: n["connected"] for name, n in status["neighbors"].items()} == {
        "2": True,
        "3": True,
        "4": False,
    }
    assert status["neighbors"]["4"]["absences"] == status["step"]
    assert status["neighbors"]["2"]["step"] >= status["step"] - 1
    assert 0 < status["last_step_seconds"] < status["total_step_seconds"]
    lines = agentd("status", sites / "1").stdout.splitlines()
    rows = [line.split()[:2] for line in lines[lines.index("") + 2 :][:3]]
    assert rows == [["2", "up"], ["3", "up"], ["4", "down"]]
    assert max(map(len, lines)) <= 80


def test_metrics_are_on_loopback_and_count_what_happened(network):
    _, processes, port = network
    sockets = psutil.Process(processes["1"].pid).net_connections()
    assert {s.laddr.ip for s in sockets if s.laddr.port == port} == {"127.0.0.1"}
    samples = {
        (sample.name, *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(scrape(port))
        for sample in family.samples
    }
    assert samples["agentd_steps_total", "ok"] > 2
    assert samples["agentd_absent_neighbors",] == 1
    assert samples["agentd_neighbor_connected", "4"] == 0
    assert samples["agentd_sent_bytes_total",] > 1000
    assert samples["agentd_step_duration_seconds_sum",] > 0


@pytest.mark.skipif(not (shutil.which("promtool") or os.getenv("CI")), reason="needs promtool")
def test_promtool_accepts_the_metrics(network):
    command = ["promtool", "check", "metrics"]
    done = subprocess.run(command, input=scrape(network[2]), text=True, capture_output=True)
    assert done.returncode == 0, done.stderr


def test_logs_can_be_json(network):
    entry = json.loads(network[1]["1"].stderr.readline())
    assert entry.keys() == {"time", "level", "message"}


def test_a_busy_metrics_port_is_named(network):
    sites, _, port = network
    done = agentd("run", sites / "4", "--metrics", port, "--log-format", "json", status=1)
    assert f"127.0.0.1:{port}" in json.loads(done.stderr.splitlines()[-1])["message"]


def test_status_fails_for_an_agent_that_is_not_running(network, tmp_path):
    sites, *_ = network
    assert "not running" in agentd("status", sites / "4", status=1).stderr
    assert "agent.toml" in agentd("status", sites, status=2).stderr
    agentd("init", write_scenario(tmp_path, FOUR_FRIENDS), "--out", tmp_path / "sites")
    with running("run", tmp_path / "sites/1") as process:
        wait_until((tmp_path / "sites/1/status.json").exists)
        assert "neighbours to start: 2, 3, 4" in agentd("status", tmp_path / "sites/1").stdout
        process.send_signal(signal.SIGSTOP)
        assert "frozen" in agentd("status", tmp_path / "sites/1", status=1).stderr
