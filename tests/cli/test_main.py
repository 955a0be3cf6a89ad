import os
import subprocess
import sys
from importlib.metadata import metadata

import pytest

from agentd.cli.main import COMMANDS
from tests.support.commands import CONFIGS, FOUR_FRIENDS, agentd, running, write_scenario


@pytest.mark.parametrize("command", [function.__name__ for function in COMMANDS])
def test_help_has_an_example_and_fits_the_screen(command):
    text = agentd(command, "--help").stdout
    assert f"agentd {command}" in text.partition("Example")[2]
    assert max(map(len, text.splitlines())) <= 80


def test_version():
    project = metadata("agentd")
    assert agentd("--version").stdout == f"agentd {project['version']}\n"


def test_the_shell_can_complete_a_command():
    request = {"_AGENTD_COMPLETE": "complete_bash", "COMP_WORDS": "agentd sim", "COMP_CWORD": "1"}
    assert agentd(env=request).stdout.split() == ["simulate"]


def test_a_daemon_does_not_import_the_laboratory():
    code = "import sys, agentd.cli.main, agentd.runtime.process; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"agentd.lab", "rich", "numpy", "networkx", "matplotlib"} & set(modules)


@pytest.mark.parametrize("command", ["check", "simulate", "up", "run"])
def test_a_missing_file_is_a_wrong_call(tmp_path, command):
    done = agentd(command, "nowhere", cwd=tmp_path, status=2)
    assert "nowhere" in done.stderr
    assert done.stdout == ""
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("command", ["check", "simulate"])
def test_a_closed_pipe_gives_no_traceback(tmp_path, command):
    reader, writer = os.pipe()
    os.close(reader)
    with running(command, CONFIGS / "example1.toml", cwd=tmp_path, stdout=writer) as process:
        os.close(writer)
        errors = process.stderr.read()
    assert all(line.startswith("warning") for line in errors.splitlines())


def test_escape_codes_and_markup_stay_text(tmp_path):
    out = tmp_path / "\x1b[31m[bold]red"
    done = agentd("simulate", write_scenario(tmp_path, FOUR_FRIENDS), "--steps", 1, "--out", out)
    assert "\x1b" not in done.stdout
    assert r"\x1b[31m[bold]red" in done.stdout
