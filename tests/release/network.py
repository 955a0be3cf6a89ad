"""A network that uses only what 0.1.0 has, and its records worked out by hand."""

import math

import pytest

STATES = {"a": 0.5, "b": -1.25, "c": 1.5, "d": 0.75}
LOADS = {"a": [1, 2, 3, 4], "b": [8, 7, 6, 5], "c": [0.5, 0, 2.5, 9], "d": [3, 1, 4, 1.5]}
DISTINGUISHED = {"a": "b", "b": "c", "c": "a", "d": "b"}

_SCENARIO = """
[network]
edges = [["a", "b"], ["a", "c"], ["a", "d"], ["b", "c"], ["b", "d"], ["c", "d"]]
key_bits = 1024
timeout = 60
shares = "{shares}"

[bounds]
x = [-2, 2]
v = [-9, 9]
load = [0, 10]

[defaults]
input = "{{name}}.csv"
params.gain = 0.25
public = ["total"]

[[defaults.phases]]
query.total = "sum(load[j] for j in neighbors)"
query.mix = "x*prod(x[j] for j in neighbors) + sum(gain*sin(x[j]) for j in neighbors)"
update.x = "2*cos(mix + total)"

[[defaults.phases]]
query.pull = "sum(x[j]*v[j] for j in neighbors)"
"""


def write_network(folder, shares="prf"):
    text = _SCENARIO.format(shares=shares)
    for name, x in STATES.items():
        text += f"[agents.{name}]\nstate = {{ x = {x}, v = [{x}, 3] }}\n"
        text += f'distinguished = "{DISTINGUISHED[name]}"\n'
        (folder / f"{name}.csv").write_text("load\n" + "".join(f"{n}\n" for n in LOADS[name]))
    (folder / "scenario.toml").write_text(text)
    return folder / "scenario.toml"


def assert_right(name, records, steps):
    assert [record["step"] for record in records] == list(range(steps))
    x = STATES
    for step, record in enumerate(records):
        others = {i: [j for j in x if j != i] for i in x}
        total = {i: sum(LOADS[j][step] for j in others[i]) for i in x}
        mix = {i: math.prod(x.values()) + sum(math.sin(x[j]) for j in others[i]) / 4 for i in x}
        x = {i: 2 * math.cos(mix[i] + total[i]) for i in x}
        pull = [sum(x[j] * STATES[j] for j in others[name]), sum(3 * x[j] for j in others[name])]

        assert (record["agent"], record["status"], record["absent"]) == (name, "ok", [])
        assert record["format"] == 1
        assert record["results"] == _near(total=total[name], mix=mix[name], pull=pull)
        assert record["state"] == _near(x=x[name], v=[STATES[name], 3])


def _near(**values):
    return {name: pytest.approx(value, rel=0, abs=1e-7) for name, value in values.items()}
