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
