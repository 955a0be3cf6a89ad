"""Verdicts on polynomial networks, against Z3 and against the records of a real run."""

import random
from dataclasses import replace
from fractions import Fraction

import pytest
import z3
from scipy.optimize import least_squares

from tests.audit.checked_audit import audited_text, verdicts
from tests.audit.networks import Case, consensus, random_linear, random_quadratic, scenario_text
from tests.support.commands import agentd, records_in, write_scenario

THREE = {1: 1, 2: 1.25, 3: 2.5}
FOUR = {**THREE, 4: 0.75}
FIVE = {**FOUR, 5: 3.125}
TOTAL, SQUARES = [(1, 2), (1, 3)], [(1, 2, 2), (1, 3, 3)]
KITE = consensus([(1, 2), (1, 3), (2, 3), (3, 4), (4, 5), (5, 3), (2, 4)])
RING = consensus([(1, 2), (2, 3), (3, 4), (4, 1)])

# Each with the verdicts on the outsiders in order, by their first letters.
NAMED = {
    "sum": (Case(THREE, {1: [TOTAL]}), "hh"),
    "kite": (Case(FIVE, KITE, steps=4, rate=0.125), "eeee"),
    "kite_too_short": (Case(FIVE, KITE, steps=3, rate=0.125), "hhhh"),
    "kite_clipped": (Case(FIVE, KITE, steps=4, rate=0.125, clip=True), "eeee"),
    # Agents 2 and 4 look alike from agent 1.
    "ring": (Case(FOUR, RING, steps=5, rate=0.125), "heh"),
    "two_meters": (Case(THREE, {1: [TOTAL, SQUARES]}), "nn"),
    "equal_meters": (Case({1: 1, 2: 1.5, 3: 1.5}, {1: [TOTAL, SQUARES]}), "ee"),
    "sum_at_the_bound": (Case({1: 1, 2: 4, 3: 4}, {1: [TOTAL]}), "ee"),
    "sum_near_the_bound": (Case({1: 1, 2: 4, 3: 3.984375}, {1: [TOTAL]}), "nn"),
    "product_at_the_bound": (Case({1: 1, 2: 4, 3: 4}, {1: [[(1, 2, 3)]]}), "ee"),
    "uneven": (Case(THREE, {1: [[(1_000_000, 2), (1, 3)]]}), "eh"),
    "own_value_zero": (Case({**THREE, 1: 0}, {1: [[(1, 1, 2), (1, 3)]]}), "he"),
    "weight_rounds_to_zero": (Case(THREE, {1: [[(1e-15, 2), (1, 3)]]}), "he"),
    "safe_by_theorem_2": (Case(THREE, {1: [TOTAL, [(1, 2, 2), (-1, 3, 3)]]}), "ee"),
    "square_alone": (
        Case(FOUR, {1: [[(1, 2, 2), (1, 3), (1, 4)], [(1, 3), (1, 4)]]}, bounds=(-4, 4)),
        "nhh",
    ),
    "ratio": (Case(FIVE, {1: [[(1, 2, 3, 5)], [(1, 2, 3, 4, 5)]]}, bounds=(-4, 4)), "hheh"),
    # Full rank, and in exact arithmetic one solution. But the third result is below the noise.
    "mirror_in_the_noise": (
        Case(THREE, {1: [TOTAL, SQUARES, [(1, 2), (1 + 2**-45, 3)]]}),
        "nn",
    ),
    # The slopes say that x[2] is fixed, since it is at the top of a circle.
    "top_of_a_circle": (
        Case({1: 1, 2: 3, 3: 1, 4: 1}, {1: [[*TOTAL, (1, 4)], [*SQUARES, (1, 4, 4)]]}),
        "hhh",
    ),
}
RANDOM = {
    **{f"linear{seed}": random_linear(seed) for seed in range(12)},
    **{f"quadratic{seed}": random_quadratic(seed) for seed in range(16)},
}
CASES = {**{name: case for name, (case, _) in NAMED.items()}, **RANDOM}


class Audits(dict):
    """Audits a case when a test first asks for it, so that a worker pays only for its own tests."""

    def __init__(self, folder):
        self._folder = folder

    def __missing__(self, name):
        case = CASES[name]
        text = scenario_text({"x": case}, case.steps)
        return self.setdefault(name, audited_text(self._folder, text, case.coalition))


@pytest.fixture(scope="module")
def findings(tmp_path_factory):
    return Audits(tmp_path_factory.mktemp("audits"))


def can_be_elsewhere(case, agent, places, distance):
    """Whether Z3 finds the same results with this agent's value far from all these places."""
    start = {a: z3.RealVal(Fraction(value)) for a, value in case.values.items()}
    start.update({a: z3.Real(f"x{a}") for a in case.outsiders})
    results, states = case.run(
        start,
        lambda number: z3.RealVal(Fraction(number)),
        lambda x, low, high: z3.If(x < low, low, z3.If(x > high, high, x)),
    )
    solver = z3.Solver()
    solver.add(*(a == b for a, b in zip(results, case.exact_results(), strict=True)))
    solver.add(*(z3.And(case.bounds[0] <= x, x <= case.bounds[1]) for x in states))
    for place in map(Fraction, places):
        below, above = place - Fraction(distance), place + Fraction(distance)
        solver.add(z3.Or(start[agent] < below, start[agent] > above))
    answer = solver.check()
    assert answer != z3.unknown
    return answer == z3.sat


def check_with_z3(case, found):
    for agent in case.outsiders:
        finding, truth = found[str(agent), "x"], case.values[agent]
        if finding.verdict == "hidden":
            assert can_be_elsewhere(case, agent, [truth], finding.moves * 0.99)
        elif finding.verdict != "unknown" and finding.method != "jacobian":
            places = finding.candidates or [truth]
            assert not can_be_elsewhere(case, agent, places, max(2 * finding.within, 2**-20))
            assert finding.verdict == "narrowed" or (len(places), finding.within < 0.004) == (
                1,
                True,
            )


@pytest.mark.parametrize("name", NAMED)
def test_known_systems(findings, name):
    assert "".join(v[0] for v in verdicts(findings[name]).values()) == NAMED[name][1]


@pytest.mark.parametrize("name", CASES)
def test_no_verdict_is_wrong(findings, name):
    check_with_z3(CASES[name], findings[name])


def test_the_random_networks_are_decided_and_of_all_kinds(findings):
    for kind in ("linear", "quadratic"):
        found = [v for name in RANDOM if kind in name for v in verdicts(findings[name]).values()]
        assert min(found.count("exposed"), found.count("hidden")) >= 8
        assert found.count("unknown") <= len(found) // 10


def test_the_first_step_of_a_linear_leak_is_exact(findings):
    for name, case in CASES.items():
        for (agent, _), finding in findings[name].items():
            if finding.method == "rank" and finding.step:
                truth = [case.values[int(agent)]]
                until, before = (replace(case, steps=finding.step + k) for k in (1, 0))
                assert not can_be_elsewhere(until, int(agent), truth, 0)
                assert can_be_elsewhere(before, int(agent), truth, 0)
    assert findings["kite"]["5", "x"].step == 3


def test_theorem_2_calls_safe_what_has_one_solution(findings):
    case = CASES["safe_by_theorem_2"]
    total, difference = case.exact_results()
    # Theorem 2 lets one agent's value and square be free, so any value of the other fits.
    for rival in (0, 1, 2):
        value, square = z3.Reals("value square")
        for sign in (1, -1):
            solver = z3.Solver()
            solver.add(rival + value == total, sign * (rival**2 - square) == difference)
            assert solver.check() == z3.sat
    assert not can_be_elsewhere(case, 2, [1.25], 0)
    assert verdicts(findings["safe_by_theorem_2"]) == {"2": "exposed", "3": "exposed"}


def test_the_total_and_the_squares_of_two_meters_leave_two_candidates(findings):
    for finding in findings["two_meters"].values():
        assert finding.verdict == "narrowed"
        assert finding.candidates == pytest.approx([1.25, 2.5], abs=1e-9)


def test_each_method_has_its_case(findings):
    expected = {
        ("kite", "2"): "rank",
        ("sum_at_the_bound", "2"): "bounds",
        ("safe_by_theorem_2", "2"): "boxes",
        ("ratio", "4"): "elimination",
    }
    assert {key: findings[key[0]][key[1], "x"].method for key in expected} == expected


def test_every_exposed_value_is_recovered_from_a_real_run(findings, tmp_path):
    leaky = {n: case for n, case in CASES.items() if "exposed" in verdicts(findings[n]).values()}
    steps = max(case.steps for case in leaky.values())
    agentd("up", write_scenario(tmp_path, scenario_text(leaky, steps)), "--out", tmp_path / "run")
    records = records_in(tmp_path / "run")
    for name, case in leaky.items():
        guesses = {}
        for (agent, _), finding in findings[name].items():
            if finding.verdict == "exposed":
                if finding.step not in guesses:
                    seen = replace(case, steps=finding.step + 1)
                    own = {a: records[str(a)] for a in case.coalition}
                    guesses[finding.step] = recover(seen, name, own)
                error = abs(guesses[finding.step][int(agent)] - case.values[int(agent)])
                assert error <= 2 * finding.within + 1e-7, (name, agent)


def recover(case, name, records):
    """Any values that fit the coalition's records, found from blind guesses."""
    own = {agent: case.values[agent] for agent in case.coalition}
    told = [
        records[agent][step]["results"][f"{name}_{index}"]
        for step in range(case.steps)
        for agent in case.coalition
        for index in range(len(case.queries[agent]))
    ]

    def misses(guess):
        results, _ = case.run({**own, **dict(zip(case.outsiders, guess, strict=True))})
        return [got - want for got, want in zip(results, told, strict=True)]

    rng = random.Random(0)
    for _ in range(50):
        start = [rng.uniform(*case.bounds) for _ in case.outsiders]
        fit = least_squares(
            misses, start, bounds=case.bounds, method="dogbox", xtol=1e-15, ftol=1e-15, gtol=None
        )
        if abs(fit.fun).max() < 1e-10 * max(1, *map(abs, told)):
            return dict(zip(case.outsiders, fit.x, strict=True))
    raise AssertionError(f"{name}: no values fit the records")
