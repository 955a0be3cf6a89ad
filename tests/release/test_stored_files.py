"""Today's code takes up what 0.1.0 stored."""

import json

from tests.release.network import STATES, assert_right, write_network
from tests.release.releases import free_addresses, records_in, run_together

AGREED = """
[network]
edges = [["farm", "mill"], ["mill", "qua\u0308y"]]
key_bits = 1024
timeout = 60

[bounds]
kw = [0, 500]
stock = [0, 300]
"""
OWN = {
    "farm": 'state.kw = 42\nupdate.kw = "kw + 1"',
    "qua\u0308y": "state.kw = 128",  # with a combining accent, which 0.1.0 kept as it was
    "mill": 'state.stock = 0\nquery.others = "sum(kw[j] for j in neighbors)"\n'
    'update.stock = "stock + others"',
}


def test_a_scenarios_folders_resume_as_sites_upgrade_one_by_one(old, new, tmp_path):
    folders = [tmp_path / "sites" / name for name in STATES]
    old.agentd("init", write_network(tmp_path, shares="direct"), "--out", "sites")
    run_together(dict.fromkeys(folders, old), "--steps", 2)
    before = {folder: (folder / "results.jsonl").read_bytes() for folder in folders}

    run_together(dict(zip(folders, (old, new, old, new), strict=True)))

    for folder in folders:
        assert (folder / "results.jsonl").read_bytes().startswith(before[folder])
        assert_right(folder.name, records_in(folder / "results.jsonl"), steps=4)
    assert (old.daemons(), new.daemons()) == (list("aabccd"), list("bd"))


def test_sites_assembled_by_hand_resume_after_their_spent_step(old, new, tmp_path):
    folders = [tmp_path / "sites" / name for name in OWN]
    mill = tmp_path / "sites" / "mill"
    entries = [
        old.agentd("keygen", name, "--out", "sites", "--address", address)
        for name, address in zip(OWN, free_addresses(3), strict=True)
    ]
    for folder in folders:
        (folder / "network.toml").write_text(AGREED + "".join(entries), "utf-8")
        (folder / "agent.toml").write_text(f'name = "{folder.name}"\n{OWN[folder.name]}\n', "utf-8")
    # The mill gets its result for step 1, and then overflows: the step is spent, with no record.
    run_together(dict.fromkeys(folders, old), "--steps", 2, failing=["mill"])
    assert json.loads((mill / "spent.json").read_text())["spent"] == 1
    assert len(records_in(mill / "results.jsonl")) == 1
    assert _fingerprint(new, mill) == _fingerprint(old, mill)

    own = mill / "agent.toml"
    own.write_text(own.read_text().replace("stock + others", "stock + others/4"))
    run_together(dict.fromkeys(folders, new), "--steps", 4)
    # Only the mark tells today's code to record step 1 as skipped, and never ask for it again.
    assert [
        (record["step"], record["results"].get("others"), record["state"]["stock"])
        for record in records_in(mill / "results.jsonl")
    ] == [(0, 170, 170), (1, None, 170), (2, 172, 213), (3, 173, 256.25)]
    assert old.daemons() == new.daemons() == sorted(OWN)


def test_the_records_of_up_can_be_drawn(old, new, tmp_path):
    old.agentd("up", write_network(tmp_path), "--steps", 2, "--out", "run")
    assert old.daemons() == list(STATES)

    assert "4 agents, 2 steps" in new.agentd("plot", "run", "--out", "run.svg")


def _fingerprint(release, folder):
    _, heading, rest = release.agentd("check", folder).partition("Fingerprint of network.toml\n")
    assert heading
    return rest.splitlines()[0].split()
