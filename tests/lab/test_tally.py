from agentd.lab.tally import AgentTally
from agentd.query.step import Record


def record(step, reason=None, state=None):
    return Record(step, "a", "skipped" if reason else "ok", {}, state or {}, (), reason)


def test_gaps_count_as_missed_and_skips_are_sorted_by_reason():
    tally = AgentTally({})
    for step, reason in [(2, None), (3, "p"), (4, "p"), (5, "q"), (7, "p")]:
        tally.add(record(step, reason))
    assert str(tally.missed) == "steps 0-1, 6"
    assert {why: str(steps) for why, steps in tally.skipped.items()} == {
        "p": "steps 3-4, 7",
        "q": "step 5",
    }


def test_a_long_troubled_run_stays_small_but_is_counted_in_full():
    tally = AgentTally({})
    for step in range(0, 2000, 2):
        tally.add(record(step, f"input is {step}"))
    assert str(tally.missed).endswith("13, 15 and 991 more")
    assert len(tally.skipped) == 6
    assert sum(steps.count for steps in tally.skipped.values()) == 1000


def test_the_range_holds_the_start_and_every_element():
    tally = AgentTally({"v": (0.0, 9.0)})
    tally.add(record(0, state={"v": (-2.0, 3.0)}))
    assert tally.reached == {"v": (-2, 9)}
