"""Runs the `agentd` program as a user would."""

import json
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.support.processes import start

CONFIGS = Path(__file__).parents[2] / "configs"

# Everyone reads everyone else, so one absence still leaves two neighbours.
FOUR_FRIENDS = """
[network]
edges = [[1, 2], [1, 3], [1, 4], [2, 3], [2, 4], [3, 4]]
key_bits = 1024

[bounds]
x = [-100, 100]

[defaults]
query.gap = "sum(x[j] - x for j in neighbors)"
update.x = "x + gap/8"

[agents]
1.state.x = 8
2.state.x = 16
3.state.x = -24
4.state.x = 64
"""


def write_scenario(folder, text):
    path = folder / "scenario.toml"
    path.write_text(text, encoding="utf-8")
    return path


def agentd(*arguments, cwd=None, env=None, status=0, timeout=240):
    """Runs a command to its end, which must have this status and no traceback."""
    with running(*arguments, cwd=cwd, env=env) as process:
        output, errors = process.communicate(timeout=timeout)
    assert process.returncode == status, errors
    assert "Traceback" not in errors
    return subprocess.CompletedProcess(process.args, process.returncode, output, errors)


@contextmanager
def running(*arguments, cwd=None, env=None, **options):
    """A command in the background, killed at the end of the block. `options` are Popen's."""
    with start(arguments, cwd, env, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_until(condition, timeout=90):
    deadline = time.monotonic() + timeout
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)


def unwrapped(text):
    return " ".join(text.split())


def records_in(folder):
    """Each agent's records, as `up` and `simulate` leave them."""
    return {
        path.stem: [json.loads(line) for line in path.read_text().splitlines()]
        for path in folder.glob("*.jsonl")
    }


def assert_same_records(found, expected, tolerance=1e-8):
    assert found.keys() == expected.keys()
    for name, records in expected.items():
        for got, want in zip(found[name], records, strict=True):
            for key in ("step", "agent", "status", "absent"):
                assert got[key] == want[key]
            for key in ("results", "state"):
                assert got[key].keys() == want[key].keys()
                for entry, value in want[key].items():
                    assert got[key][entry] == pytest.approx(value, rel=0, abs=tolerance)
