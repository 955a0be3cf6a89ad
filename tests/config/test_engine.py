"""network.engine, from a scenario to a daemon."""

import subprocess
import sys

import pytest

from agentd.config.folder import load_folder
from agentd.crypto.engines import NamedEngine
from agentd.crypto.resources import Resources
from agentd.deploy.folders import write_folders
from agentd.errors import ConfigError

LOADED = """
import sys
import agentd.runtime.process
from agentd.crypto.engines import NamedEngine
from agentd.crypto.resources import Resources

def show():
    print(sorted({"nacl", "numpy", "phe"} & sys.modules.keys()))

engine = NamedEngine(sys.argv[1], 512, Resources())
show()
engine.asker()
show()
"""


def test_a_folder_names_the_engine_only_if_it_is_not_the_default(triangle, tmp_path):
    for engine in ("paillier", "ot"):
        write_folders(triangle(network=f'engine = "{engine}"'), tmp_path / engine)
        assert load_folder(tmp_path / engine / "1").program.network.engine == engine
        text = (tmp_path / engine / "1" / "network.toml").read_text()
        assert ("engine" in text) == (engine == "ot")


def test_only_the_other_engine_changes_what_neighbours_compare(triangle, tmp_path):
    write_folders(triangle(), tmp_path / "sites")
    file = tmp_path / "sites" / "1" / "network.toml"
    text, found = file.read_text(), []
    for line in ("", 'engine = "paillier"', 'engine = "ot"'):
        file.write_text(text.replace("[network]", f"[network]\n{line}"))
        found.append(load_folder(file.parent).settings)
    unnamed, paillier, ot = found
    assert unnamed.fingerprint == paillier.fingerprint != ot.fingerprint
    assert unnamed.terms == paillier.terms != ot.terms


def test_an_unknown_engine_is_refused_with_the_choices(triangle, refusal):
    message = refusal(triangle, network='engine = "aes"')
    assert all(word in message for word in ("network.engine", "paillier", "ot"))


@pytest.mark.parametrize(("engine", "loaded"), [("paillier", ["phe"]), ("ot", ["nacl", "numpy"])])
def test_a_daemon_loads_only_its_engines_libraries_and_only_for_a_formula(engine, loaded):
    command = [sys.executable, "-c", LOADED, engine]
    shown = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert shown.splitlines() == ["[]", str(loaded)]


def test_a_slim_installation_is_told_what_to_add(monkeypatch):
    monkeypatch.setitem(sys.modules, "nacl", None)
    NamedEngine("paillier", 2048, Resources())
    with pytest.raises(ConfigError, match=r"pip install pynacl$"):
        NamedEngine("ot", 2048, Resources())
