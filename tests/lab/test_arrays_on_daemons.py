"""Lists, matrices and conditions on real daemons, against NumPy."""

import json
import re
from random import Random

import numpy as np
import pytest
import tomli_w

import agentd
from agentd.query.limits import MAX_LIST_LENGTH
from tests.support.array_laws import draw_law, draw_values
from tests.support.commands import write_scenario

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

OWNERS = ("a", "b", "c")
NETWORK = {"edges": [["hub", name] for name in OWNERS], "key_bits": 1024, "timeout": 120}
GIVEN = {"g": (), "K": (2, 3), "S": (2, 2)}
# The names under each rule.
HELD = {
    access: {f"x{letter}": (), f"u{letter}": (2,), f"v{letter}": (3,)}
    for access, letter in (("formula", "f"), ("total", "t"), ("open", "o"))
}


def test_random_laws_under_each_rule(tmp_path):
    random, shapes = Random(14), {name: s for held in HELD.values() for name, s in held.items()}
    states = {name: draw_values(random, shapes) for name in ("hub", *OWNERS)}
    params = draw_values(random, GIVEN)
    own, matrices = states["hub"] | params, {j: draw_values(random, GIVEN)["K"] for j in OWNERS}
    queries, updates, listed, expected = {}, {}, [], {}
    for number, (access, held) in enumerate(list(HELD.items()) * 8):
        law = draw_law(random, (3,), held, 2)
        # With the list itself in it, the feature varies, and so gives cover.
        feature, matrix = (
            f"{law.text} + {max(held, key=held.get)}/7",
            draw_law(random, (2, 3), shapes | GIVEN, 1),
        )
        listed += [feature] * (access == "total")
        weight = "W[j]" if access == "formula" else matrix.text
        theirs = re.sub(r"\b([xuv][fto])\b", r"\1[j]", feature)
        queries[f"q{number}"] = f"sum({weight} @ ({theirs}) for j in neighbors)"
        expected[f"q{number}"] = result = sum(
            (matrices[j] if access == "formula" else matrix.value(own))
            @ (law.value(states[j]) + np.array(states[j][max(held, key=held.get)]) / 7)
            for j in OWNERS
        )
        update = draw_law(random, (2,), shapes | GIVEN, 3)
        updates[f"s{number}"] = f"{update.text} + q{number}"
        expected[f"s{number}"] = update.value(own) + result
    agents = {name: {"state": state} for name, state in states.items()}
    agents["hub"] = {
        "state": states["hub"] | dict.fromkeys(updates, (0, 0)),
        "params": params | {"W": matrices},
        "query": queries,
        "update": updates,
    }
    rules = {name: access for access, held in HELD.items() for name in held}
    for name in HELD["total"]:
        rules[name] = {"as": "total", "features": [name, *(f for f in listed if name in f)]}
    document = {"network": NETWORK, "bounds": dict.fromkeys(shapes, (-2, 2)), "allow": rules}
    path = write_scenario(tmp_path, tomli_w.dumps(document | {"agents": agents}))
    for call in (agentd.simulate, agentd.run):
        [record] = call(path, steps=1)["hub"]
        found = {**record.results, **record.state}
        for name, value in expected.items():
            assert found[name] == pytest.approx(value, rel=1e-9, abs=1e-8), (queries | updates)[
                name
            ]


def test_a_total_of_the_longest_list(tmp_path):
    """One owner's list is a live reading, on a line of 2 MB."""
    lists = np.random.default_rng(0).uniform(-1, 1, (3, MAX_LIST_LENGTH))
    agents = {"hub": {"query": {"all": "sum(w[j] for j in neighbors)"}}, "a": {"readings": ["w"]}}
    for name, numbers in zip("bc", lists[1:], strict=True):
        np.save(tmp_path / f"{name}.npy", numbers)
        agents[name] = {"state": {"w": f"{name}.npy"}, "record": []}
    document = {"network": NETWORK, "bounds": {"w": [-1, 1]}, "lengths": {"w": MAX_LIST_LENGTH}}
    path = write_scenario(
        tmp_path, tomli_w.dumps(document | {"allow": {"w": "total"}, "agents": agents})
    )
    records = agentd.run(path, readings={"a": {"w": lists[:1]}})
    expected = np.round(lists * 2**40).sum(axis=0) / 2**40
    assert (np.array(records["hub"][0].results["all"]) == expected).all()
    assert records["b"][0].omitted == ("w",)
    assert len(json.dumps(records["b"][0].to_json())) < 200
