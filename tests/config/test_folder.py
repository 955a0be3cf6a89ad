import hashlib
import json
import os
import ssl
import stat
import subprocess
import sys
from base64 import b64encode

import pytest

from agentd.config.folder import load_folder
from agentd.config.scenario import load_scenario
from agentd.crypto.identity import Identity
from agentd.deploy.folders import write_folders
from tests.support.commands import write_scenario

SCENARIO = """
[network]
edges = [[1, 2], [2, "Süd Ost"], ["Süd Ost", 1]]
steps = 7
period = 0.5
shares = "direct"
precision = 0
[bounds]
x = [0, 1e9]
load = [0, 1e9]
v = [-1, 1]
[defaults]
input = "meters.csv"
csv.decimal = ","
params.w = { 1 = 70001, 2 = 70002, "Süd Ost" = 70003 }
[[defaults.phases]]
query.total = "sum(w[j]*x[j] + load[j] for j in neighbors)"
[[defaults.phases]]
update.x = '''min(x,
    total)'''
[agents.1]
state = { x = 11101, v = [0.11102, 0.5] }
csv.columns.load = "one"
distinguished = [2]
public = ["total"]
[agents.2]
state.x = 22201
state.cost = 22202
csv.columns.load = "two"
address = "[::1]:7002"
listen = "[::]:7003"
bounds.x = [0, 1e6]
[agents."Süd Ost"]
state.x = 33301
csv.columns.load = "three"
"""
METERS = "time;one;two;three\n0;11103,5;22203;33303\n1;;22204;33304\n"
SECRETS = {
    "1": ["11101", "11102", "11103"],
    "2": ["22201", "22202", "22203", "22204"],
    "Süd Ost": ["33301", "33303", "33304"],
}
IDENTITIES = {name: Identity.generate() for name in "abc"}
CERTIFICATES = {name: b64encode(key.certificate).decode() for name, key in IDENTITIES.items()}
PEM = ssl.DER_cert_to_PEM_cert(IDENTITIES["b"].certificate)
NETWORK = """
[network]
edges = [["a", "b"], ["b", "c"], ["c", "a"]]
[bounds]
x = [0, 10]
load = [0, 5]
""" + "".join(
    f'[agents.{name}]\naddress = "{name}.example:7000"\ncertificate = "{certificate}"\n'
    for name, certificate in CERTIFICATES.items()
)
AGENT = """
name = "a"
input = "meter.csv"
state.x = 1
query.total = "sum(x[j] for j in neighbors)"
"""


@pytest.fixture
def scenario(load, tmp_path):
    (tmp_path / "meters.csv").write_text(METERS)
    return load(SCENARIO)


@pytest.fixture
def by_hand(tmp_path):
    """Loads a folder as an operator writes it."""

    def by_hand(network=NETWORK, agent=AGENT, key=None):
        tmp_path.chmod(0o700)
        (tmp_path / "network.toml").write_text(network)
        (tmp_path / "agent.toml").write_text(agent)
        (tmp_path / "key.pem").write_bytes(key or IDENTITIES["a"].to_pem())
        (tmp_path / "meter.csv").write_text("time,LOAD\n0,2\n")
        return load_folder(tmp_path)

    return by_hand


def test_folders_hold_what_the_scenario_said(scenario, tmp_path):
    folders = {n: load_folder(p) for n, p in write_folders(scenario, tmp_path / "out").items()}
    for name, folder in folders.items():
        assert folder.path == tmp_path / "out" / name
        assert folder.program.source == scenario.programs[name].source
        assert folder.program.network == scenario.network
        assert folder.settings == folders["1"].settings
        assert folder.settings.certificates[name] == folder.identity.certificate
        assert folder.warnings == ()
    one, two = folders["1"], folders["2"]
    assert (one.settings.steps, one.settings.period, one.settings.shares) == (7, 0.5, "direct")
    assert (two.addresses["2"], two.listen) == (("::1", 7002), ("::", 7003))
    assert one.listen == one.addresses["1"] != one.addresses["Süd Ost"]
    assert one.listen.host == "127.0.0.1"
    assert 1024 < one.listen.port < 32768
    reader = one.input.open()
    assert reader.readings(0) == {"load": 11103.5}
    assert "load is empty" in reader.readings(1)
    assert reader.readings(2) is None


def test_live_lists_and_files_with_no_readings_carry_over(triangle, tmp_path):
    (tmp_path / "clock.csv").write_text("Log\ntime,spare\n0:00,1\n0:15,2\n")
    scenario = triangle(
        '[agents]\n1 = { readings = ["v"], lengths.v = 2 }\n2.input = "clock.csv"\n'
        "3.min_neighbors = 2",
        network="min_neighbors = 1",
    )
    one, two, _ = map(load_folder, write_folders(scenario, tmp_path / "out").values())
    assert (one.program.source.inputs, one.input) == ({"v": 2}, None)
    assert [member.min_neighbors for member in one.program.network.members.values()] == [1, 1, 2]
    reader = two.input.open()
    assert [reader.readings(step) for step in range(3)] == [{}, {}, None]


def test_a_folder_holds_only_its_own_secrets(scenario, tmp_path):
    for name, folder in write_folders(scenario, tmp_path / "out").items():
        private = (folder / "agent.toml").read_text() + (folder / "input.csv").read_text()
        lines = (folder / "network.toml").read_text().splitlines()
        public = "".join(line for line in lines if not line.startswith(("address", "certificate")))
        for owner, values in SECRETS.items():
            assert {value in private for value in values} == {owner == name}
            assert not any(value in public for value in values)


def test_private_files_are_closed_to_others(scenario, tmp_path):
    previous = os.umask(0)
    try:
        folder = write_folders(scenario, tmp_path / "out")["1"]
    finally:
        os.umask(previous)
    modes = {path.name: stat.S_IMODE(path.stat().st_mode) for path in (folder, *folder.iterdir())}
    private = dict.fromkeys(["agent.toml", "key.pem", "input.csv"], 0o600)
    assert modes == {"1": 0o700, "network.toml": 0o644, **private}
    folder.chmod(0o755)
    (folder / "key.pem").chmod(0o644)
    assert "key.pem: other users can read" in load_folder(folder).warnings[0]


def test_nothing_is_overwritten_or_left_half_written(scenario, tmp_path, refusal):
    key = tmp_path / "out" / "2" / "key.pem"
    key.parent.mkdir(parents=True)
    key.write_text("mine")
    assert "exists already" in refusal(write_folders, scenario, tmp_path / "out")
    assert sorted((tmp_path / "out").rglob("*")) == [key.parent, key]
    assert key.read_text() == "mine"
    assert "cannot write" in refusal(write_folders, scenario, key)

    (tmp_path / "meters.csv").write_text(METERS.replace("33304", "inf"))
    assert "inf" in refusal(write_folders, scenario, tmp_path / "new" / "out")
    assert not (tmp_path / "new").exists()


def test_a_folder_written_by_hand_loads(by_hand):
    folder = by_hand(agent=AGENT + 'min_neighbors = 3\nlisten = "0.0.0.0:7001"')
    assert folder.program.source.inputs == {"load": None}
    assert (folder.settings.min_neighbors, folder.listen) == (3, ("0.0.0.0", 7001))
    assert folder.warnings == ()


def test_a_value_that_an_agent_lacks_stays_in_the_public_network(by_hand):
    folder = by_hand(agent='name = "a"\nstate.x = 1\nparams.load = 2')
    assert set(folder.program.network.members["a"].variables) == {"x", "load"}
    assert list(folder.program.variables) == ["x"]
    assert "agent a has no state or input load" in folder.warnings[0]


def test_the_fingerprint_is_the_hash_of_a_fixed_form(by_hand):
    content = {
        "agents": {
            name: {"address": f"{name}.example:7000", "certificate": certificate}
            for name, certificate in CERTIFICATES.items()
        },
        "bounds": {"load": [0.0, 5.0], "x": [0.0, 10.0]},
        "network": {"edges": [["a", "b"], ["a", "c"], ["b", "c"]]},
    }
    expected = hashlib.sha256(json.dumps(content).replace(" ", "").encode()).digest()
    assert by_hand().settings.fingerprint == expected


@pytest.mark.parametrize(
    ("old", "new", "same"),
    [
        ("\n", "  # a remark\r\n", True),
        ("[network]", "format = 1\n[network]\ntimeout = 10", True),
        ('["a", "b"], ["b", "c"]', '["c", "b"], ["b", "a"], ["a", "b"]', True),
        ("x = [0, 10]\nload = [0, 5]", "load = [-0.0, 5.0]\nx = [0, 1e1]", True),
        ("b.example", "B.Example", True),
        ('edges = [["a", "b"], ["b", "c"], ["c", "a"]]', 'graph = "links"', True),
        (f'"{CERTIFICATES["b"]}"', f"'''{PEM}'''", True),
        ("[network]", "[network]\nprecision = 41", False),
        ("[0, 10]", "[0, 11]", False),
        ('["b", "c"], ', "", False),
        ("b.example", "d.example", False),
        ("[agents.b]", '[agents.b]\ndistinguished = "c"', False),
        (CERTIFICATES["b"], b64encode(Identity.generate().certificate).decode(), False),
    ],
    ids=range(13),
)
def test_the_fingerprint_follows_meaning_and_not_layout(by_hand, tmp_path, old, new, same):
    (tmp_path / "links").write_text("c b\nb a\na c\n")
    assert old in NETWORK
    changed = by_hand(NETWORK.replace(old, new))
    assert (changed.settings.fingerprint == by_hand().settings.fingerprint) == same


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"key": IDENTITIES["b"].to_pem()}, "key.pem: this key does not match agents.a"),
        ({"key": b"\xffjunk"}, "key.pem: this is not an agentd key"),
        ({"network": NETWORK.replace(CERTIFICATES["c"], CERTIFICATES["b"])}, "b has the same key"),
        ({"network": NETWORK.replace(CERTIFICATES["c"], CERTIFICATES["c"][:-8])}, "not a whole"),
        ({"network": NETWORK.replace("c.example", "B.example")}, "agents.c.address: agent b"),
        ({"network": NETWORK.partition("[agents.c]")[0]}, "the graph has c, with no entry"),
        ({"network": NETWORK + "state.x = 1"}, "It is private"),
        ({"network": "format = 2\n" + NETWORK}, "network.toml: format: "),
        ({"network": NETWORK + "[lengths]\nx = 2"}, "the network expects a list of 2"),
        ({"agent": AGENT.replace("x = 1", "x = [1, 2]")}, "set lengths.x = 2"),
        ({"agent": AGENT + "bounds.x = [0, 1]"}, "It is public"),
        ({"agent": AGENT + "min_neighbors = 1"}, "may only raise"),
        ({"agent": AGENT + "params.load = { b = 1 }\nreadings = []"}, "neighbour b's load"),
        ({"agent": AGENT + 'update.x = "y"'}, "agent.toml: update.x: y is not"),
        ({"agent": 'name = "A"'}, "no agent A. Did you mean a?"),
        ({"agent": ""}, "name: this key is needed"),
    ],
)
def test_a_faulty_folder_is_refused(by_hand, refusal, change, expected):
    assert expected in refusal(by_hand, **change)


def test_the_folder_above_is_not_taken_for_an_agent(scenario, tmp_path, refusal):
    write_folders(scenario, tmp_path / "out")
    assert "Give one agent's folder" in refusal(load_folder, tmp_path / "out")


def test_a_daemon_does_not_import_what_only_scenarios_need(by_hand):
    script = (
        "import sys, pathlib; from agentd.config.folder import load_folder;"
        "load_folder(pathlib.Path(sys.argv[1])); print(*sys.modules)"
    )
    output = subprocess.check_output([sys.executable, "-c", script, by_hand().path], text=True)
    modules = set(output.split())
    assert "agentd.config.folder" in modules
    assert not modules & {"agentd.config.scenario", "tomli_w", "xml.etree", "rich", "numpy"}


def test_only_an_agents_own_unused_param_draws_a_warning(triangle, tmp_path):
    scenario = triangle(
        '[agents]\n3.params.gian = 2\n3.update.x = "gain*x"', defaults="params.gain = 1"
    )
    [warning] = scenario.warnings
    assert "agents.3.params.gian: no query or update" in warning
    assert "Did you mean gain?" in warning
    write_folders(scenario, tmp_path / "sites")
    assert load_folder(tmp_path / "sites" / "1").warnings == ()
    [warning] = load_folder(tmp_path / "sites" / "3").warnings
    assert "Did you mean gain?" in warning


def test_a_daemon_with_no_readings_imports_no_reader_of_them(triangle, tmp_path):
    folder = write_folders(triangle(), tmp_path / "out")["1"]
    script = (
        "import sys, pathlib, agentd.runtime.process, agentd.advice.warnings;"
        "agentd.config.folder.load_folder(pathlib.Path(sys.argv[1])); print(*sys.modules)"
    )
    output = subprocess.check_output([sys.executable, "-c", script, folder], text=True)
    assert not {"agentd.readers.times", "agentd.readers.readings.header"} & set(output.split())


@pytest.mark.parametrize(("rule", "warns"), [('"total"', True), ('{as="total", to=[1]}', False)])
def test_a_hub_is_warned_of_a_value_that_it_lacks_only_if_it_can_be_asked(tmp_path, rule, warns):
    text = f"""
network.edges = [[1, 2], [1, 3]]
bounds.kw = [0, 9]
allow.kw = {rule}
defaults.state.kw = 1
"""
    hub = write_folders(load_scenario(write_scenario(tmp_path, text)), tmp_path / "sites")["1"]
    (hub / "agent.toml").write_text('name = "1"')
    assert any("will refuse queries" in line for line in load_folder(hub).warnings) == warns
