import numpy as np
import pytest

import agentd
from tests.support.commands import CONFIGS, FOUR_FRIENDS, write_scenario
from tests.support.live import meters

pytestmark = pytest.mark.filterwarnings("ignore:.*key_bits")

LOADS = np.array([[0.5, 1, 2, 4], [9, 1, 2, 4], [-1, np.nan, 2, 4]], dtype=np.float32)
READINGS = {name: {"load": LOADS[:, column]} for column, name in enumerate("abcd")}


@pytest.mark.parametrize("call", [agentd.run, agentd.simulate])
def test_arrays_feed_a_scenario_to_their_end(tmp_path, call):
    records = call(meters(tmp_path), readings=READINGS)
    assert [record.results["others"] for record in records["d"]] == [3.5, 3, 1]
    assert [record.absent for record in records["d"]] == [(), ("a",), ("b",)]
    assert [record.status for record in records["a"]] == ["ok", "skipped", "ok"]


def test_a_scenario_runs_as_it_stands():
    assert agentd.run(CONFIGS / "example1.toml")["1"][0].results == {"p": 226.25}


def test_an_outage_is_rehearsed(tmp_path):
    path = write_scenario(tmp_path, FOUR_FRIENDS)
    records = agentd.simulate(path, steps=np.int64(3), absent=[(4, np.int32(0), 1)])
    assert [record.step for record in records["4"]] == [2]
    assert records["1"][0].results == {"gap": (16 - 8) + (-24 - 8)}


def test_the_commands_warnings_reach_the_program(tmp_path):
    with pytest.warns(UserWarning, match="key_bits"):
        agentd.simulate(meters(tmp_path), readings=READINGS)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"steps": 2}, "nothing supplies the readings load"),
        ({"readings": {**READINGS, "e": {"load": [1]}}}, "no agent 'e'"),
        ({"readings": {**READINGS, "a": {"lode": [1]}}}, "Its inputs are: load"),
        ({"readings": {**READINGS, "a": {"load": 1}}}, "must have a sequence"),
        ({"readings": {**READINGS, "a": {"load": {0: 5.0, 1: 6.0}}}}, "must have a sequence"),
        ({"readings": [1]}, "by agent and name"),
        ({"readings": READINGS, "absent": ("a", 0, 1)}, "list of outages"),
        ({"readings": READINGS, "steps": 2.5}, "whole number"),
        ({"readings": READINGS, "absent": [("a", 2, 1)]}, "last step"),
    ],
)
def test_wrong_arguments_are_refused(tmp_path, options, words):
    with pytest.raises(agentd.ConfigError, match=words):
        agentd.simulate(meters(tmp_path), **options)


def test_a_run_with_no_end_is_refused(tmp_path):
    with pytest.raises(agentd.ConfigError, match="steps="):
        agentd.simulate(write_scenario(tmp_path, FOUR_FRIENDS))


def test_the_public_names_stay():
    names = {"Agent", "AgentdError", "ConfigError", "Finished", "Record", "RunError"}
    assert {getattr(agentd, name).__name__ for name in agentd.__all__} == names | {
        "run",
        "simulate",
    }
