"""An installation without the optional packages."""

import asyncio
import runpy
import sys

import pytest

from agentd import Agent
from agentd.cli.check import check
from agentd.errors import ConfigError
from agentd.packages import OPTIONAL
from agentd.readers.arrays import npy_bytes
from agentd.runtime.disk.requests import RELOAD, ask
from tests.deploy.compose_tool import ROOT
from tests.runtime.rigs import hook
from tests.support.commands import FOUR_FRIENDS, agentd, write_scenario
from tests.support.sites import Sites, scenario


@pytest.fixture
def slim(tmp_path):
    return hook(tmp_path, f"import sys; sys.modules.update(dict.fromkeys({list(OPTIONAL)}))")


def test_the_installer_leaves_out_the_large_packages():
    names = " ".join(runpy.run_path(ROOT / "deploy/install_slim.py")["requirements"]())
    assert "gmpy2" in names and "cryptography" in names
    assert not any(name in names for name in ("scipy", "flint", "matplotlib", "numpy"))


def test_a_network_runs_and_the_other_commands_say_what_to_install(tmp_path, slim):
    file = write_scenario(tmp_path, FOUR_FRIENDS)
    agentd("up", file, "--steps", 1, "--out", "run", cwd=tmp_path, env=slim)
    for command, packages in [
        (("plot", "run", "--out", "run.png"), "matplotlib"),
        (("audit", file), "numpy scipy python-flint"),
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


async def test_check_run_and_reload_refuse_alike_what_would_stop_a_step(tmp_path, monkeypatch):
    site = Sites(tmp_path, scenario("123", startup_timeout=0))["1"]
    (site.folder / "a.npy").write_bytes(npy_bytes((1.0, 2.0)))
    for module in ("numpy", "nacl"):
        monkeypatch.setitem(sys.modules, module, None)
    async with Agent(site.folder) as agent:
        for file, old, new, packages in [
            ("agent.toml", "\nname =", '\nparams.a = "a.npy"\nname =', "numpy"),
            ("agent.toml", '"a.npy"', str([1] * 1001), "numpy"),
            ("network.toml", "[network]", '[network]\nengine = "ot"', "numpy pynacl"),
        ]:
            site.edit(file, old, new)
            advice = f"-m pip install {packages}$"
            with pytest.raises(ConfigError, match=advice):
                await asyncio.to_thread(ask, site.folder, RELOAD, None)
        assert (await agent.step()).step == 0
    for start in (lambda: check(site.folder), lambda: Agent(site.folder)):
        with pytest.raises(ConfigError, match=advice):
            start()
