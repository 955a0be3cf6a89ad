"""An oracle for deploy/demo/scenario.toml, in plain arithmetic."""

import json
import math
import tomllib

from tests.deploy.compose_tool import ROOT

SCENARIO = ROOT / "deploy/demo/scenario.toml"


def records_of(folder):
    path = folder / "results.jsonl"
    lines = path.read_bytes().split(b"\n")[:-1] if path.exists() else []
    return [json.loads(line) for line in lines]


def count_right_results(scenario_text, records):
    """Fails on a record that is wrong for the neighbours that it says were there."""
    agents = tomllib.loads(scenario_text)["agents"]

    def charge_before(name, step):
        earlier = [record for record in records[name] if record["step"] < step]
        return (earlier[-1] if earlier else agents[name])["state"]["charge"]

    count = 0
    for name, own in records.items():
        steps = [record["step"] for record in own]
        assert steps == sorted(set(steps)), f"{name} took a step twice"
        for record in own:
            step = record["step"]
            charge = charge_before(name, step)
            if record["status"] == "ok":
                present = agents.keys() - {name, *record["absent"]}
                gap = sum(charge_before(other, step) - charge for other in present)
                assert len(present) >= 2 and abs(record["results"]["gap"] - gap) < 1e-8, record
                charge += gap / 20 - agents[name]["params"]["demand"] * math.sin(step / 10)
                charge = min(max(charge, 0), 100)
                count += 1
            assert abs(record["state"]["charge"] - charge) < 1e-8, record
    return count
