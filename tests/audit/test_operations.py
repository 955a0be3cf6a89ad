"""Comparisons, `where`, stairs, angles, matrices and long lists."""

import math
import random
from fractions import Fraction

import pytest
import z3

from agentd.audit.whole_audit import audit
from agentd.config.scenario import load_scenario
from agentd.errors import ConfigError
from agentd.lab.simulate import simulate
from tests.audit.checked_audit import audited_text, verdicts
from tests.audit.networks import star
from tests.support.commands import write_scenario


def number(condition):
    return z3.If(condition, z3.RealVal(1), z3.RealVal(0))


def magnitude(x):
    return z3.If(x < 0, -x, x)


# Each as it is typed, and as Z3 has it.
FEATURES = {
    "X": lambda x: x,
    "(X > 2)": lambda x: number(x > 2),
    "(X >= 1.5)": lambda x: number(x >= 1.5),
    "(X < 1)": lambda x: number(x < 1),
    "(X == 2)": lambda x: number(x == 2),
    "(X != 1.5)": lambda x: number(x != 1.5),
    "sign(X - 2)": lambda x: number(x > 2) - number(x < 2),
    "floor(X)": lambda x: z3.ToReal(z3.ToInt(x)),
    "floor(64*X)": lambda x: z3.ToReal(z3.ToInt(64 * x)),
    "where(X > 2, X, 0)": lambda x: z3.If(x > 2, x, 0),
    "where(X <= 1, 3, 2*X)": lambda x: z3.If(x <= 1, 3, 2 * x),
    "where(floor(X), 1 - X, X)": lambda x: z3.If(z3.ToInt(x) != 0, 1 - x, x),
}


def random_case(seed):
    rng = random.Random(f"jumps {seed}")
    values = [rng.choice([1, 1.5, 2, rng.randrange(1, 32) / 8]) for _ in range(2)]
    queries = [
        [(rng.choice([1, 2, 5]), rng.choice([*FEATURES, "X", "X"])) for _ in values]
        for _ in range(rng.randint(1, 2))
    ]
    return values, queries


# The values of agents 2 and 3; each query's weight and feature for both; the verdicts' initials.
NAMED = {
    "count": ([1, 3], [[(1, "(X > 2)"), (1, "(X > 2)")]], "hh"),
    "on_the_threshold": ([2, 1.5], [[(1, "(X > 2)"), (2, "(X >= 1.5)")]], "hh"),
    "equal": ([2, 3], [[(5, "(X == 2)"), (1, "(X == 2)")]], "nh"),
    "sign_of_zero": ([2, 3], [[(5, "sign(X - 2)"), (1, "(X > 2)")]], "nh"),
    "coarse_stairs": ([1.25, 2.5], [[(1, "floor(X)"), (1, "floor(X)")]], "hh"),
    "fine_stairs": ([1.25, 2.5], [[(5, "floor(64*X)"), (1, "(X > 2)")]], "nh"),
    "one_above": ([3.5, 1], [[(1, "where(X > 2, X, 0)"), (5, "where(X > 2, X, 0)")]], "nh"),
    "one_branch": ([3.5, 1], [[(1, "where(X > 2, X, 0)"), (w, "(X > 2)")] for w in (1, 2)], "eh"),
}
CASES = {
    **NAMED,
    **{f"random{seed}": (*random_case(seed), None) for seed in range(10)},
}


def can_be_elsewhere(values, results_of, index, places, distance):
    rivals = [z3.Real(f"x{k}") for k in range(len(values))]
    truth = results_of([z3.RealVal(Fraction(value)) for value in values])
    solver = z3.Solver()
    solver.add(*(z3.And(x >= 0, x <= 4) for x in rivals))
    solver.add(*(a == z3.simplify(b) for a, b in zip(results_of(rivals), truth, strict=True)))
    for place in places:
        solver.add(magnitude(rivals[index] - Fraction(place)) > Fraction(distance))
    answer = solver.check()
    assert answer != z3.unknown
    return answer == z3.sat


def check_with_z3(finding, values, results_of, index):
    if finding.verdict == "hidden":
        assert can_be_elsewhere(values, results_of, index, [values[index]], finding.moves * 0.99)
    elif finding.verdict != "unknown" and finding.method != "jacobian":
        places = finding.candidates or [values[index]]
        assert not can_be_elsewhere(values, results_of, index, places, 2 * finding.within + 1e-9)


@pytest.mark.parametrize("name", CASES)
def test_no_verdict_on_a_jump_is_wrong(tmp_path, name):
    values, queries, expected = CASES[name]
    first, *rest = (
        " + ".join(f"{w}*{text.replace('X', f'x[{j}]')}" for j, (w, text) in enumerate(terms, 2))
        for terms in queries
    )
    text = star(first, values) + "".join(f'1.query.r = "{query}"' for query in rest)
    found = audited_text(tmp_path, text, seconds=8 if expected else 3)
    assert not any("follow the simulator" in finding.reason for finding in found.values())
    assert expected in (None, "".join(verdict[0] for verdict in verdicts(found).values()))

    def results_of(xs):
        return [
            sum(w * FEATURES[text](x) for x, (w, text) in zip(xs, terms, strict=True))
            for terms in queries
        ]

    for index, finding in enumerate(found.values()):
        check_with_z3(finding, values, results_of, index)


def test_the_last_digit_decides_a_comparison_as_in_the_simulator(tmp_path):
    # The double 0.1 is a little more than a tenth, and 0.3 a little less than three.
    text = star("(x[2] > 0.1) + floor(10*x[3])", [0.1, 0.3])
    assert verdicts(audited_text(tmp_path, text)) == {"2": "hidden", "3": "hidden"}


@pytest.mark.parametrize("failing", ["log(v)", "1/(v + 1)", "sqrt(v)*x", "1/0"])
def test_a_branch_that_is_not_taken_needs_no_value(tmp_path, failing):
    text = star("x[2] + x[3]", [1, 2], steps=2)
    text += f'2.state.v = -1\n2.update.x = "where(v > 0, {failing}, x/2 + w)"\n2.state.w = 1'
    assert {f.verdict for f in audited_text(tmp_path, text).values()} == {"hidden"}
    found = audited_text(tmp_path, text + '\n1.query.r = "x[2] - x[3]"')
    assert (found["2", "x"].verdict, found["2", "v"].verdict) == ("exposed", "hidden")


def test_a_bearing_and_a_distance_fix_a_position(tmp_path):
    text = star("atan2(at(x[2], 1), at(x[2], 0))", [[1, 2]], (0.5, 4))
    text = text.replace("[bounds]", "min_neighbors = 1\n[bounds]")
    assert verdicts(audited_text(tmp_path, text)) == {"2": "hidden"}
    text += '1.query.r = "norm(x[2])"'
    finding = audited_text(tmp_path, text)["2", "x"]
    assert finding.verdict == "exposed"
    records = simulate(load_scenario(write_scenario(tmp_path, text)))
    [told] = [record.results for record in records if record.agent == "1"]
    position = [told["r"] * along(told["q"]) for along in (math.cos, math.sin)]
    assert position[finding.element] == pytest.approx([1, 2][finding.element], abs=finding.within)


@pytest.mark.parametrize(
    ("query", "results_of", "expected"),
    [
        ("K @ (x[2] + x[3])", lambda a, b, c, d: [a + c + 2 * (b + d), b + d], "hh"),
        ("K @ x[2] + transpose(K) @ x[3] - x[3]", lambda a, b, c, d: [a + 2 * b, b + 2 * c], "hh"),
        ("K @ x[2] + x[3] - [0, at(x[3], 1)]", lambda a, b, c, d: [a + 2 * b + c, b], "eh"),
        ("cumsum(x[2]) + sum(x[3])", lambda a, b, c, d: [a + c + d, a + b + c + d], "eh"),
    ],
)
def test_matrices_and_elements(tmp_path, query, results_of, expected):
    values = [1, 2.5, 0.75, 3]
    text = star(query, [values[:2], values[2:]]) + "1.params.K = [[1, 2], [0, 1]]"
    found = audited_text(tmp_path, text)
    assert "".join(verdict[0] for verdict in verdicts(found).values()) == expected
    for start, finding in zip((0, 2), found.values(), strict=True):
        for element in (0, 1) if finding.element is None else [finding.element]:
            check_with_z3(finding, values, lambda xs: results_of(*xs), start + element)


def test_a_matrix_that_the_daemon_keeps_whole_is_followed_too(tmp_path):
    # 33 by 33 is too large to be written out when the scenario is compiled.
    shift = [[int(column == (row + 1) % 33) for column in range(33)] for row in range(33)]
    text = star("x[2] + x[3]", [1, 2], steps=2) + '1.query.r = "x[2] - x[3]"'
    text += f"\n2.params.A = {shift}\n2.state.v = {[k / 16 for k in range(33)]}"
    finding = audited_text(tmp_path, text + '\n2.update.x = "at(A @ v, 4)"', seconds=8)["2", "v"]
    assert (finding.verdict, finding.element, finding.step) == ("exposed", 5, 1)


@pytest.mark.parametrize(
    ("lines", "problem"),
    [
        (f"2.state.v = {[0] * 1001}", "agent 2: v has 1,001 elements"),
        (f'1.params.w = {[1] * 1001}\n1.query.r = "w*(x[2] + x[3])"', "query.r has 1,001"),
        (
            f'2.state.v = {[0] * 600}\n2.update.x = "sum([{", ".join(["v"] * 600)}] @ v)"',
            "update.x takes too many operations",
        ),
    ],
    ids=["state", "result", "work"],
)
def test_a_list_too_long_to_audit_is_refused(tmp_path, lines, problem):
    text = f'allow.x = "total"\n{star("x[2] + x[3]", [1, 2])}{lines}'
    scenario = load_scenario(write_scenario(tmp_path, text))
    with pytest.raises(ConfigError, match=f"{problem}.*shorter lists"):
        audit(scenario, None, None, 55)
