"""An installation without the optional packages."""

import runpy

import pytest

from agentd.packages import OPTIONAL
from tests.deploy.compose_tool import ROOT
from tests.runtime.rigs import hook
from tests.support.commands import FOUR_FRIENDS, agentd, write_scenario


@pytest.fixture
def slim(tmp_path):
    return hook(tmp_path, f"import sys; sys.modules.update(dict.fromkeys({list(OPTIONAL)}))")


def test_the_installer_leaves_out_the_large_packages():
    names = " ".join(runpy.run_path(ROOT / "deploy/install_slim.py")["requirements"]())
    assert "gmpy2" in names and "cryptography" in names
    assert not any(name in names for name in ("scipy", "flint", "matplotlib", "numpy"))


def test_a_network_runs_and_the_other_commands_say_what_to_install(tmp_path, slim):
    scenario = write_scenario(tmp_path, FOUR_FRIENDS)
    agentd("up", scenario, "--steps", 1, "--out", "run", cwd=tmp_path, env=slim)
    for command, packages in [
        (("plot", "run", "--out", "run.png"), "matplotlib"),
        (("audit", scenario), "numpy scipy python-flint"),
        (("bench", "--out", "bench"), "matplotlib"),
    ]:
        refusal = agentd(*command, cwd=tmp_path, env=slim, status=2).stderr
        assert refusal.endswith(f"-m pip install {packages}\n")


def test_an_import_that_nobody_announced_gets_the_same_advice(tmp_path):
    code = """
import sys, agentd.config.scenario
sys.modules["nacl"] = None
agentd.config.scenario.load_scenario = lambda _: __import__("nacl.bindings")
"""
    refusal = agentd("check", "any.toml", env=hook(tmp_path, code), status=2).stderr
    assert refusal.endswith("-m pip install pynacl\n")
