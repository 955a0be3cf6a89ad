"""Set-up with no trusted party."""

import re
import shutil
import stat
import tomllib

import pytest

from tests.deploy.batteries import records_of
from tests.deploy.operators import set_up, side_by_side
from tests.support.commands import agentd, unwrapped

NETWORK = """
[network]
edges = [["ash", "birch"], ["birch", "cedar"], ["cedar", "ash"]]
steps = 4
key_bits = 1024

[bounds]
x = [-10, 10]
"""
START = {"ash": 3.5, "birch": -1.25, "cedar": 7}
WEIGHT = {"ash": 0.5, "birch": 0.25, "cedar": -0.125}
AGENT = """
state.x = {}
params.w = {}
query.q = "w*prod(x[j] for j in neighbors) + sum(x[j] for j in neighbors)"
update.x = "x/2 + q/16"
"""


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    files = {name: AGENT.format(START[name], WEIGHT[name]) for name in START}
    return set_up(tmp_path_factory.mktemp("operators"), NETWORK, files)


def fingerprint_in(report):
    return re.search(r"^  ((?:[0-9a-f]{4} ?){8})$", report, re.MULTILINE)[1]


def test_three_operators_who_share_only_public_entries_get_right_results(folders):
    side_by_side(*((folder.parent, "run", name) for name, folder in folders.items()))
    records = {name: records_of(folder) for name, folder in folders.items()}
    assert [len(own) for own in records.values()] == [4, 4, 4]
    x = dict(START)
    for step in range(4):
        for name, (a, b) in [(name, [x[n] for n in x if n != name]) for name in x]:
            q = WEIGHT[name] * a * b + a + b
            x[name] = x[name] / 2 + q / 16
            assert records[name][step]["results"] == {"q": pytest.approx(q, abs=1e-8)}
            assert records[name][step]["state"] == {"x": pytest.approx(x[name], abs=1e-8)}


def test_check_gives_all_sites_one_fingerprint_unless_a_key_was_swapped(folders, tmp_path):
    misled = shutil.copytree(folders["ash"], tmp_path / "ash")
    text = (misled / "network.toml").read_text()
    forged = tomllib.loads(agentd("keygen", "cedar", "--out", tmp_path).stdout)
    real, fake = (each["agents"]["cedar"]["certificate"] for each in (tomllib.loads(text), forged))
    (misled / "network.toml").write_text(text.replace(real, fake))

    ash, birch, other = side_by_side(
        *((tmp_path, "check", folder) for folder in (folders["ash"], folders["birch"], misled))
    )
    assert fingerprint_in(ash) == fingerprint_in(birch) != fingerprint_in(other)
    assert "T = 1 product, over 2 neighbours" in birch
    assert re.search(r"on \S+ for calls from ash and cedar calls ash at 127", unwrapped(birch))
    assert "for calls from birch and cedar" in unwrapped(ash)


def test_a_key_is_private_is_never_overwritten_and_its_entry_can_be_shown_again(tmp_path):
    command = ["keygen", "Süd 1.a", "--out", tmp_path / "new", "--address", "[::1]:7000"]
    entry = agentd(*command, env={"PYTHONIOENCODING": "ascii"}).stdout
    assert tomllib.loads(entry)["agents"]["Süd 1.a"]["address"] == "[::1]:7000"
    key = tmp_path / "new/Süd 1.a/key.pem"
    assert [stat.S_IMODE(path.stat().st_mode) for path in (key, key.parent)] == [0o600, 0o700]
    content = key.read_bytes()
    refusal = agentd(*command, status=2)
    assert "--show" in refusal.stderr and not refusal.stdout
    assert agentd(*command, "--show").stdout == entry
    assert key.read_bytes() == content


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        (["../ash"], "Keep to letters"),
        (["ash", "--address", "ash.example"], "is not an address"),
        (["ash", "--address", "0.0.0.0:7000"], "nobody can connect"),
        (["ash", "--show"], "no such file"),
    ],
)
def test_a_wrong_call_to_keygen_writes_nothing(tmp_path, arguments, remedy):
    assert remedy in agentd("keygen", *arguments, "--out", tmp_path / "out", status=2).stderr
    assert not any(tmp_path.iterdir())
