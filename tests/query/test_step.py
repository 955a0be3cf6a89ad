import json
from math import inf, nan

import pytest

from agentd.errors import RunError
from agentd.query.errors import ProgramError, UnanswerableError
from agentd.query.program import PhaseSource, Program, Source
from agentd.query.step import Step
from tests.support.wiring import star

TOTAL = "sum(x[j] for j in neighbors)"
NEIGHBORS = {str(n): {"x": n, "v": (n, -n), "r": 0} for n in (2, 3, 4)}
STATE = {"x": 1, "v": (1, 2), "free": 0}


def program_of(*phases, inputs=None, **options):
    states = {"1": NEIGHBORS["2"], **NEIGHBORS}
    network = star(TOTAL, states, dict.fromkeys("xvr", (-8, 8)), **options)["1"].network
    params = {"c": dict.fromkeys(NEIGHBORS, (1, 2))}
    source = Source(STATE, params, inputs or {}, [PhaseSource(*phase) for phase in phases])
    return Program("1", source, network)


def take_phase(step, present="234"):
    questions = step.questions(present)
    step.finish_phase([(q, q.plan.plain_result(q.numbers, NEIGHBORS)) for q in questions], present)
    return step


def started(*phases, **options):
    return Step(program_of(*phases, **options), 5, STATE, {})


def test_updates_of_a_phase_all_read_the_old_values():
    updates = {"x": "q - dot(v, v)", "v": "x + v", "free": "x + step*len(neighbors)"}
    record = take_phase(started(({"q": TOTAL}, updates)), "23").record
    assert json.loads(json.dumps(record.to_json())) == {
        "step": 5,
        "agent": "1",
        "status": "ok",
        "results": {"q": 5},
        "state": {"x": 0, "v": [2, 3], "free": 11},
        "absent": ["4"],
        "format": 1,
    }


def test_neighbours_read_the_state_as_the_phase_before_left_it():
    step = started(({}, {"x": "x + 1"}), ({"q": f"x*{TOTAL}"}, {"x": "0"}))
    assert (step.offered(0)["x"], step.offered(1)) == (1, None)
    take_phase(take_phase(step), "24")
    assert [step.offered(phase)["x"] for phase in range(4)] == [1, 2, 0, 0]
    assert step.record.results == {"q": 12}
    assert (step.record.absent, step.record.absent_by_phase) == (("3",), ((), ("3",)))


@pytest.mark.parametrize("finished", range(3))
def test_a_skip_in_any_phase_restores_the_state(finished):
    step = started(*(({f"q{n}": TOTAL}, {"x": "x + 1", "v": "-v"}) for n in range(3)))
    for _ in range(finished):
        take_phase(step)
    step.skip("no answer", "2")
    record = step.record
    assert (record.status, record.reason, record.absent) == ("skipped", "no answer", ("3", "4"))
    assert (record.state, record.results) == ({"x": 1, "v": (1, 2), "free": 0}, {})
    assert step.offered(finished)["x"] == 1 + finished
    assert step.offered(finished + 1) is None


@pytest.mark.parametrize(
    ("name", "update", "message"),
    [
        ("x", "8.5", "x is 8.5, outside its bounds [-8, 8]"),
        ("v", "-5*v", "v is -10.0, outside its bounds [-8, 8]"),
        ("free", "1/free", "not a number: division by zero"),
        ("free", "1 % free", "not a number: division by zero"),
        ("free", "free^-1", "not a number: division by zero"),
        ("free", "log(free)", "not a number: log gives -inf"),
        ("free", "sqrt(-x)", "not a number: sqrt gives nan"),
        ("free", "(-x)^0.5", "not a number: a power gives nan"),
        ("free", "1e308*10", "too large"),
    ],
)
def test_a_bad_update_stops_the_agent_and_is_not_recorded(name, update, message):
    step = started(({}, {name: update}))
    with pytest.raises(RunError, match=f"agent 1, step 5: update.{name}") as caught:
        take_phase(step)
    assert message in str(caught.value)
    assert step.record is None and step.offered(1) is None


def test_the_ends_are_within_the_bounds():
    assert take_phase(started(({}, {"x": "8", "v": "-8"}))).record.state["v"] == (-8, -8)


@pytest.mark.parametrize(
    ("readings", "excuse"),
    [
        ({"r": -8}, None),
        ({"r": 9}, "input r is 9, outside its bounds [-8, 8]"),
        ({"r": nan}, "input r is nan, which is not a finite number"),
        ({"r": -inf}, "input r is -inf, which is not a finite number"),
        ({"r": (1, 2)}, "input r should be a number"),
        ({}, "input r is empty"),
        ("the meter is off", "the meter is off"),
    ],
)
def test_a_bad_reading_is_an_excuse(readings, excuse):
    assert Step(program_of(inputs={"r": None}), 0, STATE, readings).excuse == excuse


def test_a_reading_under_a_states_name_is_not_offered():
    step = Step(program_of(inputs={"r": None}), 0, STATE, {"r": 2, "x": 99})
    assert step.offered(0) == {**STATE, "r": 2}


@pytest.mark.parametrize(
    ("query", "present", "pinned", "message"),
    [
        (TOTAL, "2", (), "reads 1 neighbour, fewer than the privacy floor of 2"),
        (TOTAL, "", (), "reads 0 neighbours"),
        ("x[2]*x[3] + x[4]", "24", (), "reads 1 neighbour"),
        ("prod(x[j] for j in neighbors)", "23", ("4",), "pinned as distinguished"),
        (f"{TOTAL}/(len(neighbors) - 2)", "23", (), "the divisor may be 0"),
    ],
)
def test_a_query_with_no_answer_names_itself(query, present, pinned, message):
    with pytest.raises(UnanswerableError, match=f"query q: .*{message}"):
        started(({"q": query}, {}), pinned=pinned).questions(present)


def test_an_earlier_result_is_bounded_for_its_own_roster():
    step = started(
        ({"p": f"{TOTAL}/100 + 9^(5 - len(neighbors))"}, {}), ({"q": "p^2*x[2] + x[3]"}, {})
    )
    [question] = take_phase(step, "23").questions("234")
    assert question.query.full_plan.shape.weight_bits == 16
    assert question.plan.shape.weight_bits == 32


def test_a_sum_of_lists_is_a_list_when_all_who_hold_one_are_absent():
    query = "sum(v[j] for j in neighbors if j == 2) + x[3] + x[4]"
    step = take_phase(started(({"q": query}, {"v": "q - v"})), "34")
    assert (step.record.results, step.record.state["v"]) == ({"q": (7, 7)}, (6, 5))
    alone = take_phase(started(({}, {"x": "dot(v, prod(c[j] for j in neighbors))"})), "")
    assert alone.record.state["x"] == 3


@pytest.mark.parametrize(
    ("phase", "key", "message"),
    [
        (({"q": "x[2]"}, {}), ("query", "q"), "even with everyone present"),
        (({"q": f"free*{TOTAL}"}, {}), ("query", "q"), "free, which has no bounds"),
        (({}, {"x": "x[2]"}), ("update", "x"), "an update cannot read a neighbour's x"),
        (({}, {"x": "v"}), ("update", "x"), "gives a list of 2, but state.x is a number"),
        (({}, {"z": "1"}), ("update", "z"), "z is not a state"),
    ],
)
def test_a_program_that_cannot_run_is_refused(phase, key, message):
    with pytest.raises(ProgramError, match=message) as caught:
        program_of(({}, {}), phase)
    assert (caught.value.key, caught.value.phase) == (key, 1)
