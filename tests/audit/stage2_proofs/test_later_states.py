"""A state whose start is hidden may be told at a later step."""

from dataclasses import replace
from fractions import Fraction

import pytest
import z3

from agentd.config.scenario import load_scenario
from agentd.lab.simulate import simulate
from tests.audit.checked_audit import audited_text
from tests.audit.networks import Case, consensus, random_linear, scenario_text, star
from tests.audit.test_verdicts import FOUR, RING
from tests.support.commands import write_scenario

# At step 0 agent 1 asks for the sum. From step 1 on, it asks for agent 2 alone.
HANDED = star("x[2] + clip(1 - step, 0, 1)*x[3]", [1, 2], steps=2) + "2.state.aim = 1.5\n"
ALL = consensus([(a, b) for a in FOUR for b in FOUR if a < b])


def first_steps(findings, name="x"):
    return {agent: f.exposed_at for (agent, its_name), f in findings.items() if its_name == name}


def test_a_state_that_is_handed_over_at_step_1(tmp_path):
    text = HANDED + '2.state.pull = 0.5\n2.update.x = "clip(aim*pull + x/4, 0, 4)"'
    found = audited_text(tmp_path, text)
    assert (found["2", "x"].verdict, found["2", "x"].exposed_at) == ("hidden", 1)
    assert found["2", "x"].later.state_step == 1
    assert found["2", "aim"].exposed_at is None
    records = list(simulate(load_scenario(write_scenario(tmp_path, text))))
    [state] = [r.state["x"] for r in records if (r.agent, r.step) == ("2", 0)]
    [result] = [r.results["q"] for r in records if (r.agent, r.step) == ("1", 1)]
    assert result == pytest.approx(state, abs=found["2", "x"].later.within)


def test_a_state_that_is_handed_over_inside_a_function(tmp_path):
    text = HANDED.replace("x[2] +", "exp(x[2]) +") + '2.update.x = "clip(aim + x/4, 0, 4)"'
    assert audited_text(tmp_path, text)["2", "x"].exposed_at == 1


def test_states_that_all_rest_on_a_bound(tmp_path):
    text = star("x[2] + x[3]", [1, 2], steps=3)
    text += "\n".join(f'{a}.state.v = 1.5\n{a}.update.x = "min(x + abs(v), 4)"' for a in (2, 3))
    assert first_steps(audited_text(tmp_path, text)) == {"2": 2, "3": 2}


def test_what_follows_from_an_exposed_value_is_exposed(tmp_path):
    text = star("x[2] + x[3]", [1, 2]) + '1.query.r = "x[2] - x[3]"\n'
    text += (
        '2.state = {x = 1, cost = 0, other = 0, a = 1}\n2.update = {cost = "sin(x)", other = "a*x"}'
    )
    found = audited_text(tmp_path, text.replace("2.state.x = 1", ""))
    assert {name: f.exposed_at for (agent, name), f in found.items() if agent == "2"} == {
        "x": 0, "cost": 1, "other": None, "a": None,
    }  # fmt: skip


def test_what_the_formulas_alone_tell_counts_only_if_it_is_asked_for(tmp_path):
    text = HANDED + '2.update = {x = "3", aim = "len(neighbors)"}'
    found = audited_text(tmp_path, text)
    assert (found["2", "x"].exposed_at, found["2", "aim"].exposed_at) == (1, None)


def test_an_open_state_is_no_leak_at_any_step(tmp_path):
    text = star("x[2]", [1]).replace('1.query.q = "x[2]"', '1.phases = [{}, {query.q = "x[2]"}]')
    text += '2.state.aim = 1\n2.update.x = "clip(aim + x, 0, 4)"'
    finding = audited_text(tmp_path, f'allow.x = "open"\n{text}')["2", "x"]
    assert (finding.verdict, finding.exposed_at, finding.is_leak) == ("hidden", 0, False)


def can_differ(case, agent, results_of, state_step, distance):
    """Whether Z3 finds the same first results with the agent's state that far from the true one."""

    def states_at(start, number, **clip):
        _, states = replace(case, steps=state_step).run(start, number, **clip)
        return dict(zip(case.queries, states[-len(start) :], strict=True))[agent]

    start = {a: z3.RealVal(Fraction(value)) for a, value in case.values.items()}
    start.update({a: z3.Real(f"x{a}") for a in case.outsiders})
    clip = {"clip": lambda x, low, high: z3.If(x < low, low, z3.If(x > high, high, x))}
    seen = replace(case, steps=min(results_of + 1, case.steps))
    results, states = seen.run(start, lambda n: z3.RealVal(Fraction(n)), **clip)
    truth = states_at({a: Fraction(v) for a, v in case.values.items()}, Fraction)
    miss = states_at(start, lambda n: z3.RealVal(Fraction(n)), **clip) - Fraction(truth)
    solver = z3.Solver()
    solver.add(*(a == b for a, b in zip(results, seen.exact_results(), strict=True)))
    solver.add(*(z3.And(case.bounds[0] <= x, x <= case.bounds[1]) for x in states))
    solver.add(z3.Or(miss > Fraction(distance), miss < -Fraction(distance)))
    return solver.check() == z3.sat


CASES = {
    # One step takes everyone to the mean.
    "mean": (Case(FOUR, ALL, steps=2, rate=0.25), {"2": 1, "3": 1, "4": 1}),
    "clipped_mean": (Case(FOUR, ALL, steps=2, rate=0.25, clip=True), {"2": 1, "3": 1, "4": 1}),
    "slow_ring": (Case(FOUR, RING, steps=5, rate=0.125), {"2": None, "3": 1, "4": None}),
    # The gap between agents 2 and 4, at most 4, halves at each step until it is under 0.1% of 2.5.
    "settling_ring": (Case(FOUR, RING, steps=13, rate=0.25), {"2": 11, "3": 1, "4": 11}),
    **{
        f"random{seed}": (replace(random_linear(seed), rate=0.125, steps=3), None)
        for seed in range(20, 24)
    },
}


@pytest.mark.parametrize("name", CASES)
def test_the_first_step_agrees_with_z3(tmp_path, name):
    case, expected = CASES[name]
    found = audited_text(tmp_path, scenario_text({"x": case}, case.steps), case.coalition)
    assert expected in (None, first_steps(found))
    for agent in case.outsiders:
        finding = found[str(agent), "x"]
        if later := finding.later:
            assert later.within <= 0.004
            assert not can_differ(case, agent, later.step, later.state_step, 2 * later.within)
        last = case.steps if finding.exposed_at is None else finding.exposed_at - 1
        for state_step in range(max(last - 1, 0), last + 1):
            assert can_differ(case, agent, last, state_step, 1e-4)
