import json
from contextlib import ExitStack

from tests.support.commands import FOUR_FRIENDS, agentd, running, write_scenario


def run_all(sites, *options):
    with ExitStack() as stack:
        daemons = [stack.enter_context(running("run", sites / name, *options)) for name in "1234"]
        outputs = [daemon.communicate(timeout=120) for daemon in daemons]
    assert [daemon.returncode for daemon in daemons] == [0] * 4
    return outputs[0]


def test_folders_from_init_run_and_resume(tmp_path):
    path, sites = write_scenario(tmp_path, FOUR_FRIENDS), tmp_path / "sites"
    assert f"agentd run {sites / '1'}" in agentd("init", path, "--out", sites).stdout
    text, log = run_all(sites, "--steps", 2)
    assert text == ""
    assert "info: listening on" in log
    assert "key_bits" in log
    _, log = run_all(sites, "--steps", 3, "--log-level", "error")
    assert log == ""
    lines = (sites / "4" / "results.jsonl").read_text().splitlines()
    assert [json.loads(line)["state"]["x"] for line in lines] == [40, 28, 22]


def test_init_never_overwrites_keys(tmp_path):
    path, sites = write_scenario(tmp_path, FOUR_FRIENDS), tmp_path / "sites"
    agentd("init", path, "--out", sites)
    before = {file: file.read_bytes() for file in sites.glob("*/*")}
    agentd("init", path, "--out", sites, status=2)
    assert {file: file.read_bytes() for file in sites.glob("*/*")} == before


def test_a_site_hears_of_a_large_error_from_check_and_run(tmp_path):
    text = FOUR_FRIENDS.replace("[-100, 100]", "[-1e13, 1e13]").replace("x[j] - x", "0.1*x[j]")
    sites = tmp_path / "sites"
    agentd("init", write_scenario(tmp_path, text), "--out", sites)
    assert "network.precision" in agentd("check", sites / "1").stderr
    assert "Raise network.precision" in run_all(sites, "--steps", 1)[1]


def test_a_site_that_lacks_a_bounded_value_refuses_and_stays_connected(tmp_path):
    sites = tmp_path / "sites"
    agentd("init", write_scenario(tmp_path, FOUR_FRIENDS), "--out", sites)
    (sites / "1" / "agent.toml").write_text('name = "1"\nstate.y = 0\n')
    _, log = run_all(sites, "--steps", 2)
    assert "has no state or input x" in log
    assert "cannot be computed" not in log
    record = json.loads((sites / "2" / "results.jsonl").read_text().splitlines()[0])
    assert "neighbour 1 refused: it lacks a value" in record["reason"]
