"""Real daemons, each reading its meter's own export."""

import json
import shutil
from contextlib import ExitStack

import pytest

from agentd.config.file_names import AGENT_FILE
from agentd.config.folder import load_folder
from agentd.deploy.folders import write_folders
from agentd.runtime.disk.records import RECORDS_FILE
from tests.support.commands import running
from tests.support.meter_files import CASES, START, at, network

PATIENT = f"{START}\nsteps = 4\nkey_bits = 1024\ntimeout = 120\nstartup_timeout = 240"


def give_export(folder, source, keys):
    shutil.copy(source, folder / "input.csv")
    agent = folder / AGENT_FILE
    agent.write_text(f"{keys}\n{agent.read_text()}")


def test_every_kind_of_export_meets_the_others_at_the_right_hour(tmp_path):
    folders = write_folders(network(tmp_path, CASES, PATIENT), tmp_path / "sites")
    for name, case in CASES.items():
        give_export(folders[name], tmp_path / f"{name}.csv", case.keys)
    with ExitStack() as stack:
        daemons = [stack.enter_context(running("run", folder)) for folder in folders.values()]
        for daemon in daemons:
            _, log = daemon.communicate(timeout=280)
            assert daemon.returncode == 0, log
    records = {
        name: [json.loads(line) for line in (folder / RECORDS_FILE).read_text().splitlines()]
        for name, folder in folders.items()
    }
    for step, record in enumerate(records["hub"]):
        others = 101 * (step + 1)
        own = {name: case.totals[step] - others for name, case in CASES.items()}
        assert record["time"] == at(step)
        assert record["results"]["total"] == pytest.approx(others + sum(own.values()), abs=1e-8)
        assert record["absent"] == sorted(name for name in own if not own[name])
        for name in own.keys() - record["absent"]:
            assert records[name][step]["state"]["own"] == own[name]
    assert len(records["hub"]) == 4


@pytest.mark.parametrize(
    ("name", "key"),
    [("quarters", "csv.resample"), ("registers", "csv.where"), ("two_titles", "csv.columns")],
)
def test_a_site_refuses_its_export_without_the_key(tmp_path, refusal, name, key):
    folder = write_folders(network(tmp_path, {name: CASES[name]}), tmp_path / "sites")[name]
    give_export(folder, tmp_path / f"{name}.csv", "")
    assert key in refusal(load_folder, folder)
