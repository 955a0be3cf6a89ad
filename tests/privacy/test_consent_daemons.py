"""Daemons keep their rules against a querier's daemon that was tampered with, and say so."""

import json
import socket
from urllib.request import ProxyHandler, build_opener

from agentd.runtime.ledger.entries import read_ledger
from tests.runtime.rigs import hook
from tests.support.commands import agentd
from tests.support.sites import Sites

SCENARIO = """
[network]
edges = [["hub", "a"], ["hub", "b"]]
key_bits = 1024
{network}
[bounds]
kw = [0, 100]

[allow]
kw = "total"

[agents]
hub.state.kw = 0
hub.params.w = {{ a = 1, b = 0 }}
hub.query.q = "sum(kw[j] for j in neighbors)"
a.state.kw = 41.625
b.state.kw = 7
"""
ALL_IS_ALLOWED = """
from agentd.query.consent.permissions import Permissions
from agentd.query.rules import Rule

Permissions.rule = lambda self, owner, value: Rule("formula")
"""


def test_unit_weights_are_refused_and_shown_unless_the_owners_are_tampered_with_too(tmp_path):
    env = hook(tmp_path, ALL_IS_ALLOWED)
    with Sites(tmp_path, SCENARIO.format(network="")) as sites:
        hub, owner = sites["hub"], sites["a"]
        hub.edit("agent.toml", "sum(kw[j]", "sum(w[j]*kw[j]")
        sites.start("--steps", 2, names="ab")
        sites.run("--steps", 2, names=["hub"], env=env)
        assert [record["results"] for record in hub.records()] == [{}, {}]
        reason = "no rule gives agent hub kw in a formula"
        assert len(owner.said(f"(?i)warning.*refused agent hub .*{reason}")) == 1
        entry = {"querier": "hub", "as": "formula", "values": ["kw"], "features": ["kw"]}
        entry |= {"roster": ["a", "b"], "first_step": 0, "last_step": 1}
        assert json.loads(agentd("asked", owner.folder, "--json").stdout) == {
            "asked": [entry | {"answered": 0, "refused": 2, "reason": reason}]
        }
        sites.run("--steps", 3, env=env)
        assert hub.records()[-1]["results"] == {"q": 41.625}


def test_a_floor_in_agent_toml_is_kept_logged_counted_and_outlasts_a_kill(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with Sites(tmp_path, SCENARIO.format(network="period = 0.1")) as sites:
        hub, owner = sites["hub"], sites["a"]
        owner.edit("agent.toml", 'name = "a"', 'name = "a"\nmin_neighbors = 3')
        owner.start("--metrics", port)
        sites.start(names=["hub", "b"])

        def refusals():
            return [r for r in hub.records() if "a refused: the roster is" in r.get("reason", "")]

        hub.until(lambda: len(refusals()) >= 3)
        with build_opener(ProxyHandler({})).open(f"http://127.0.0.1:{port}/metrics") as response:
            metrics = dict(line.rsplit(" ", 1) for line in response.read().decode().splitlines())
        seen = len(refusals())
        owner.kill()
    assert float(metrics['agentd_requests_refused_total{querier="hub"}']) >= 3
    assert float(metrics['agentd_requests_answered_total{querier="hub"}']) == 0
    assert not any(record["results"] for record in hub.records())
    assert len(owner.said("refused agent hub a total of kw .* privacy floor of 3")) == 1
    [entry] = read_ledger(owner.folder).entries
    assert entry.refused.count >= seen
    assert b"41.625" not in (owner.folder / "asked.jsonl").read_bytes()
