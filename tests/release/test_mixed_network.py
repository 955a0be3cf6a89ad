"""Daemons of 0.1.0 and of today step together."""

from tests.release.network import DISTINGUISHED, STATES, assert_right, write_network
from tests.release.releases import records_in, run_together


def test_old_and_new_daemons_take_every_role(old, new, tmp_path):
    release = {"a": old, "b": new, "c": old, "d": new}
    every_pairing = {(first, second) for first in (old, new) for second in (old, new)}
    assert {(release[i], release[d]) for i, d in DISTINGUISHED.items()} == every_pairing
    # The lower name calls.
    assert {(release[i], release[j]) for i in STATES for j in STATES if i < j} == every_pairing

    sites = tmp_path / "sites"
    new.agentd("init", write_network(tmp_path), "--out", sites)
    run_together({sites / name: release[name] for name in STATES})

    for name in STATES:
        assert_right(name, records_in(sites / name / "results.jsonl"), steps=4)
    assert (old.daemons(), new.daemons()) == (["a", "c"], ["b", "d"])
