"""A function in the loop, which makes each step's readings from the agent's last record."""

import numpy as np
import pytest

import agentd
from tests.support.commands import write_scenario

pytestmark = pytest.mark.filterwarnings("ignore:.*(key_bits|steps are skipped)")

BIDS = """
[network]
edges = [["a", "b"], ["b", "c"], ["c", "a"]]
key_bits = 1024
steps = 4
timeout = 60

[bounds]
bid = [0, 1000]

[allow]
bid = "total"

[defaults]
readings = ["bid"]
query.others = "sum(bid[j] for j in neighbors)"
"""
STEADY = {"c": {"bid": [1, 1, 1, 1]}}


@pytest.fixture
def path(tmp_path):
    return write_scenario(tmp_path, BIDS)


def outbidding(calls):
    def controller(step, record):
        calls.append((step, record and record.step))
        return {"bid": np.float64(2 if record is None else record.results["others"] + 1)}

    return controller


@pytest.mark.parametrize("call", [agentd.simulate, agentd.run])
def test_each_step_follows_from_the_last_record(path, call):
    calls = []
    records = call(path, readings=STEADY, controllers={"a": outbidding(calls), "b": outbidding([])})
    assert [record.results["others"] for record in records["c"]] == [4, 8, 12, 16]
    assert calls == [(0, None), (1, 0), (2, 1), (3, 2)]


def test_it_is_not_called_while_its_agent_is_away(path):
    calls = []
    readings = {**STEADY, "b": STEADY["c"]}
    agentd.simulate(
        path, readings=readings, controllers={"a": outbidding(calls)}, absent=[("a", 1, 2)]
    )
    assert calls == [(0, None), (3, 0)]


def test_readings_that_it_leaves_out_make_the_agent_sit_out(path):
    controllers = dict.fromkeys("ab", lambda step, _: {} if step == 1 else {"bid": 3})
    records = agentd.simulate(path, readings=STEADY, controllers=controllers)
    assert [record.status for record in records["a"]] == ["ok", "skipped", "ok", "ok"]


@pytest.mark.parametrize("call", [agentd.simulate, agentd.run])
def test_its_exception_ends_the_run(path, call):
    controllers = dict.fromkeys("ab", lambda step, _: {"bid": 1 / (1 - step)})
    with pytest.raises(ZeroDivisionError):
        call(path, readings=STEADY, controllers=controllers)


@pytest.mark.parametrize(
    ("controllers", "words"),
    [
        ([print], "by agent"),
        ({"a": 1}, "by agent"),
        ({"z": print}, "no agent 'z'"),
        ({"c": print}, "has readings too"),
        ({"a": outbidding([])}, "agents.b.input: nothing supplies"),
        (dict.fromkeys("ab", lambda *_: None), "returned NoneType at step 0"),
        (dict.fromkeys("ab", lambda *_: {"bid": "high"}), "of type str"),
    ],
)
def test_wrong_controllers_are_refused(path, controllers, words):
    with pytest.raises(agentd.ConfigError, match=words):
        agentd.simulate(path, readings=STEADY, controllers=controllers)


def test_a_misspelt_reading_draws_a_warning(path):
    controllers = {"a": outbidding([]), "b": lambda *_: {"bids": 1}}
    with pytest.warns(UserWarning, match="returned 'bids', which is no input, and not bid"):
        records = agentd.simulate(path, steps=1, readings=STEADY, controllers=controllers)
    assert records["b"][0].status == "skipped"
