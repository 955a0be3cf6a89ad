"""Audits a scenario in this process, and checks a verdict's evidence from outside."""

import csv
import tempfile
import tomllib
from pathlib import Path

import pytest
import tomli_w

from agentd.audit.analysis import analyse
from agentd.config.scenario import load_scenario
from agentd.lab.simulate import simulate
from tests.support.commands import write_scenario


def audited(path, coalition, steps=None, seconds=33, steady=()):
    """The findings by (agent, name). Every `hidden` is checked on the way.

    `seconds` is the nominal work of an audit with the default time limit.
    """
    scenario = load_scenario(path)
    steps = steps or scenario.steps
    *_, outcome = analyse(scenario, [[str(agent) for agent in coalition]], steps, seconds, steady)
    check_hidden(scenario, outcome, steps)
    return {(finding.agent, finding.name): finding for finding in outcome.findings}


def audited_text(folder, text, coalition=(1,), **options):
    return audited(write_scenario(folder, text), coalition, **options)


def verdicts(findings, name="x"):
    return {agent: f.verdict for (agent, its_name), f in findings.items() if its_name == name}


def _numbers(value):
    if isinstance(value, list | tuple):
        return [number for part in value for number in _numbers(part)]
    return [value]


def _true_values(scenario, agent, name, steps):
    if name in scenario.programs[agent].source.state:
        return _numbers(scenario.programs[agent].source.state[name])
    rows = (row for _, row in scenario.inputs[agent].steps())
    return [None if isinstance(row, str) else row[name] for row in rows][:steps]


def check_hidden(scenario, outcome, steps):
    """Writes each second set into files as a user would, and simulates those."""
    true = simulate(scenario, steps=steps) if outcome.second_sets else ()
    true = [record for record in true if record.agent in outcome.coalition]
    for second in outcome.second_sets:
        assert set(second).isdisjoint(outcome.coalition)
        records = _simulated_with(scenario, second, steps)
        for got, want in zip(
            (r for r in records if r.agent in outcome.coalition), true, strict=True
        ):
            assert (got.status, got.absent) == (want.status, want.absent)
            for query, value in want.results.items():
                blur = max(2.0**-scenario.network.precision, 1e-10)
                assert got.results[query] == pytest.approx(value, rel=1e-13, abs=blur)
    for finding in outcome.findings:
        if finding.verdict == "hidden":
            truth = _true_values(scenario, finding.agent, finding.name, steps)
            others = [
                _numbers(outcome.second_sets[index][finding.agent][finding.name])
                for index in finding.second_sets
            ]
            assert finding.moves >= 0.01
            for value, *rivals in zip(truth, *others, strict=False):
                if value is not None and None not in rivals:
                    assert max(abs(rival - value) for rival in rivals) >= finding.moves


def _simulated_with(scenario, second, steps):
    file = tomllib.loads(scenario.path.read_text())
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for data in filter(Path.is_dir, scenario.path.parent.iterdir()):
            (folder / data.name).symlink_to(data)  # params may come from files
        for agent, its_file in scenario.inputs.items():
            file["agents"].setdefault(agent, {})["input"] = str(its_file.path.resolve())
        for agent, values in second.items():
            table, source = file["agents"].setdefault(agent, {}), scenario.programs[agent].source
            table["state"] = {name: values[name] for name in source.state}
            if source.inputs:
                table["input"], table["csv"] = f"{agent}.csv", {"time": False}
                columns = [values[name] for name in source.inputs]
                rows = zip(range(steps), *columns, strict=True)
                with (folder / table["input"]).open("w", newline="") as stream:
                    csv.writer(stream).writerows([["hour", *source.inputs], *rows])
        path = write_scenario(folder, tomli_w.dumps(file))
        return list(simulate(load_scenario(path), steps=steps))
