from itertools import islice

import pytest

from agentd.config.scenario import load_scenario
from agentd.errors import ConfigError, RunError
from agentd.lab.simulate import Absence, simulate
from tests.support.commands import FOUR_FRIENDS, write_scenario

METERS = """
[network]
edges = [["hub", "a"], ["hub", "b"], ["hub", "c"]]
[bounds]
kw = [0, 10]
[agents.hub]
query.total = "sum(kw[j] for j in neighbors)"
[agents.a]
input = "{name}.csv"
[agents.b]
input = "{name}.csv"
[agents.c]
input = "{name}.csv"
"""


def load(folder, text):
    return load_scenario(write_scenario(folder, text))


def load_meters(folder, **columns):
    for name, values in columns.items():
        (folder / f"{name}.csv").write_text("kw\n" + "".join(f"{value}\n" for value in values))
    return load(folder, METERS)


def by_agent(records):
    sorted_out = {}
    for record in records:
        sorted_out.setdefault(record.agent, []).append(record)
    return sorted_out


def test_all_updates_read_the_values_of_the_same_step(tmp_path):
    records = by_agent(simulate(load(tmp_path, FOUR_FRIENDS), steps=3))
    # The distance to the mean, 16, halves at each step.
    assert [record.state["x"] for record in records["4"]] == [40, 28, 22]
    assert [record.results["gap"] for record in records["3"]] == [160, 80, 40]


def test_a_run_with_no_end_is_lazy(tmp_path):
    [*_, last] = islice(simulate(load(tmp_path, FOUR_FRIENDS)), 4 * 50)
    assert last.step == 49


def test_an_absent_agent_writes_nothing_and_keeps_its_state(tmp_path):
    scenario = load(tmp_path, FOUR_FRIENDS)
    records = by_agent(simulate(scenario, steps=4, absences=[Absence("4", 1, 2)]))
    assert [record.step for record in records["4"]] == [0, 3]
    assert [record.absent for record in records["1"]] == [(), ("4",), ("4",), ()]
    others = sum(records[name][2].state["x"] for name in "123")
    assert records["4"][1].results["gap"] == others - 3 * 40


def test_a_step_below_the_floor_is_skipped(tmp_path):
    absences = [Absence("3", 0, 0), Absence("4", 0, 0)]
    first = next(simulate(load(tmp_path, FOUR_FRIENDS), absences=absences))
    assert (first.status, first.results, first.state) == ("skipped", {}, {"x": 8})
    assert "privacy floor" in first.reason


def test_bad_readings_sit_a_step_out_and_the_last_row_ends_an_agent(tmp_path):
    scenario = load_meters(tmp_path, a=[1, 11, 3, 4], b=[2, 2, 2, 2], c=[5, 5, 5])
    records = by_agent(simulate(scenario))
    assert [record.results["total"] for record in records["hub"]] == [8, 7, 10, 6]
    assert [record.absent for record in records["hub"]] == [(), ("a",), (), ("c",)]
    assert records["a"][1].status == "skipped"
    assert "outside its bounds" in records["a"][1].reason
    assert len(records["c"]) == 3


def test_readings_keep_their_steps_across_an_absence(tmp_path):
    scenario = load_meters(tmp_path, a=[1, 2, 3], b=[0] * 3, c=[0] * 3)
    records = by_agent(simulate(scenario, absences=[Absence("a", 0, 1)]))
    assert [record.results["total"] for record in records["hub"]] == [0, 0, 3]


def test_the_caller_can_pass_in_readings(tmp_path):
    scenario = load_meters(tmp_path, a=[1, 1], b=[2, 2], c=[3, 3])
    records = by_agent(simulate(scenario, steps=2, readings={"a": lambda step: {"kw": step / 2}}))
    assert [record.results["total"] for record in records["hub"]] == [5, 5.5]


def test_what_neighbours_read_in_a_later_phase(tmp_path):
    scenario = load(
        tmp_path,
        """
        [network]
        edges = [["hub", "short"], ["hub", "skipper"], ["hub", "long"], ["skipper", "away"]]
        [bounds]
        x = [0, 1000]
        [agents.away]
        state.x = 0
        [agents.short]
        state.x = 1
        update.x = "2*x"
        [agents.long]
        state.x = 10
        phases = [{ update.x = "2*x" }, { update.x = "2*x" }, { update.x = "2*x" }]
        [agents.skipper]
        state.x = 100
        phases = [{ update.x = "2*x" }, { query.q = "sum(x[j] for j in neighbors)" }]
        [agents.hub]
        state.x = 0
        phases = [
            { query.first = "sum(x[j] for j in neighbors)" },
            { query.second = "sum(x[j] for j in neighbors)" },
            { query.third = "sum(x[j] for j in neighbors)" },
        ]
        """,
    )
    [hub] = by_agent(simulate(scenario, steps=1, absences=[Absence("away", 0, 0)]))["hub"]
    assert hub.results == {"first": 1 + 10 + 100, "second": 2 + 20 + 200, "third": 2 + 40}
    assert hub.absent_by_phase == ((), (), ("skipper",))
    assert hub.absent == ("skipper",)


def test_an_update_past_its_bounds_ends_the_run(tmp_path):
    scenario = load(tmp_path, FOUR_FRIENDS.replace("x + gap/8", "x + 20"))
    records = []
    with pytest.raises(RunError, match=r"agent 4, step 1: .*104"):
        records.extend(simulate(scenario))
    assert len(records) == 4


def test_an_unknown_agent_is_refused_before_the_first_record(tmp_path):
    with pytest.raises(ConfigError, match="no agent '9'"):
        simulate(load(tmp_path, FOUR_FRIENDS), absences=[Absence("9", 0, 1)])
