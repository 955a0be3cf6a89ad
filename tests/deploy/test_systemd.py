"""The unit in deploy/. No systemd runs here, so its sandbox is checked but not entered."""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.deploy.compose_tool import ROOT
from tests.support.commands import FOUR_FRIENDS, agentd, wait_until, write_scenario

UNIT = ROOT / "deploy/agentd@.service"

needs_systemd = pytest.mark.skipif(
    not (shutil.which("systemd-analyze") or os.getenv("CI")), reason="needs systemd-analyze"
)


def analyze(*arguments):
    done = subprocess.run(["systemd-analyze", *arguments], capture_output=True, text=True)
    return done.returncode, done.stdout + done.stderr


def complaints_about(unit):
    """An unknown key leaves the exit status at 0, so the output counts too."""
    status, output = analyze("verify", unit)
    return status or [line for line in output.splitlines() if "agentd@" in line]


@needs_systemd
def test_systemd_accepts_the_unit(tmp_path):
    assert not complaints_about(UNIT)
    broken = tmp_path / UNIT.name
    broken.write_text(UNIT.read_text().replace("ProtectHome", "ProtectHouse"))
    assert complaints_about(broken)


@needs_systemd
def test_systemd_rates_its_exposure_at_2_of_10_or_less():
    status, output = analyze("security", "--offline=true", "--threshold=20", UNIT)
    assert status == 0, output


def test_its_command_runs_the_agent_and_stops_cleanly(tmp_path):
    agentd("init", write_scenario(tmp_path, FOUR_FRIENDS), "--out", tmp_path / "agentd")
    [line] = [line for line in UNIT.read_text().splitlines() if line.startswith("ExecStart=")]
    for specifier, value in {"%S": shlex.quote(str(tmp_path)), "%i": "1"}.items():
        line = line.replace(specifier, value)
    command = shlex.split(line.removeprefix("ExecStart=").replace("$AGENTD_OPTIONS", ""))
    with subprocess.Popen(command, env={"PATH": str(Path(sys.executable).parent)}) as process:
        try:
            wait_until(lambda: (tmp_path / "agentd/1/status.json").exists() or process.poll())
        finally:
            process.terminate()
    assert process.returncode == 0
