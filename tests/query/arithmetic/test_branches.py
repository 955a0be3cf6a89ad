"""Comparisons and `where`: their ranges, their errors, and their place in a formula."""

import math
from random import Random

import pytest

from agentd.query.arithmetic.intervals import Interval
from agentd.query.errors import ExpressionError, ProgramError
from agentd.query.features import Feature
from agentd.query.limits import Budget
from agentd.query.network import Variable
from agentd.query.step import Step
from tests.query.cases import plain_result, states_of
from tests.support.consent import HUB, TOTAL, star_network, star_programs, total_of
from tests.support.wiring import Wiring, star

EITHER_SIGN = Interval.between(-2, 2)
VARIABLES = {
    "x": Variable(EITHER_SIGN),
    "y": Variable(EITHER_SIGN),
    "v": Variable(EITHER_SIGN, 1001),
}
EDGES = [-2, -1, -0.5, -5e-324, 0, 5e-324, 0.5, 1 - 2**-53, 1, 1 + 2**-52, 2]


@pytest.mark.parametrize(
    "text",
    [
        *("where(x > 0, log(x), 0)", "where(x <= 0, 0, log(x))", "where(x >= 0, sqrt(x), 0)"),
        *("where(x != 0, 1/x, 0)", "where(x, y/x, 0)", "where(x == 0, 1, sin(x)/x)"),
        *("where(x > 1, log(x - 1), 0)", "where(x - y > 0, log(x - y), 0)", "where(0 > 1, 1/0, x)"),
        *("where(0 < x < 1, log(x*(1 - x)), 0)", "where(abs(x) > 0.5, 1/x, 0)"),
        *("where(x > 0, where(y > 0, log(x) + log(y), log(x)), 0)", "log(where(x > 1, x, 1))"),
        *("sum(where(v > 0, log(v), 0))", "where(norm([x, y]) > 0, x/norm([x, y]), 0)"),
    ],
)
def test_a_guarded_feature_has_a_value_within_its_range_everywhere(text):
    feature = Feature(text, VARIABLES, Budget())
    for x in EDGES:
        for y in EDGES[: 1 if "v" in text else None]:
            assert feature.bounds.holds(feature.value({"x": x, "y": y, "v": (x, y, *[1] * 999)}))


@pytest.mark.parametrize(
    "text",
    [
        *("where(x >= 0, log(x), 0)", "where(x > 0, 0, log(x))", "where(y > 0, log(x), 0)"),
        *("where(x > 0, log(x - 1), 0)", "where(0 < x < 1, 0, 1/x)", "where(log(x) > 0, 1, 1)"),
        *("where(x > y, log(x), 0)", "sum(where(v > 0, log(sum(v)), 0))"),
        "sum(where(v > 0, log(at(v, 0)), 0))",
    ],
)
def test_a_guard_that_is_not_enough_is_refused(text):
    with pytest.raises(ExpressionError, match="within the declared bounds"):
        Feature(text, VARIABLES, Budget())


def test_random_guards_let_no_value_escape_the_range():
    random, held = Random(3), 0
    sides = ["x", "y", "x - y", "abs(x)", "x*y", "0", "1", "-0.5"]
    values = ["log({})", "sqrt({})", "1/({})", "{}", "floor({})", "atan2({}, x)"]

    def choice(depth):
        if not depth:
            return random.choice(values).format(random.choice(sides))
        left, right = random.sample(sides, 2)
        sign = random.choice(["<", "<=", ">", ">=", "==", "!="])
        branches = [random.choice(values).format(left), choice(depth - 1)]
        random.shuffle(branches)
        return f"where({left} {sign} {right}, {', '.join(branches)})"

    for _ in range(500):
        text = choice(random.randint(1, 2))
        try:
            feature = Feature(text, VARIABLES, Budget())
        except ExpressionError:
            continue
        for _ in range(25):
            point = {"x": random.choice(EDGES), "y": random.choice(EDGES)}
            assert feature.bounds.holds(feature.value(point)), (text, point)
        held += 1
    assert held > 100


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ("sum(x[j] > 5 for j in neighbors)", 2),
        ("sum(2 < x[j] <= 6 for j in neighbors)", 1),
        ("prod(x[j] != 0 for j in neighbors)", 1),
        ("sum(where(x[j] > 5, w*x[j], 0) for j in neighbors)", 7.5),
        ("sum(where(x[j] - 6, x, w*x[j]) for j in neighbors)", 3),
        ("sum(where(x >= 1, x[j]/x, x[j]^2) for j in neighbors)", 118),
        ("sum(where(x[j] > 1, w*log(x[j]) - x, 0) for j in neighbors)", math.log(54) / 2),
        ("sum(where(x[j] < 0, w, sqrt(x[j])*w) for j in neighbors)", 2 + 6**0.5 / 2),
        (
            "sum(where(x[j] > 1, where(x[j] < 8, w*log(8 - x[j]), w), 0) for j in neighbors)",
            (math.log(2) + 1) / 2,
        ),
        ("sum(where(x[j]*(x[j] + 1) > 1, 1/(x[j]*(x[j] + 1)), 0) for j in neighbors)", 11 / 315),
        ("where(step < 3, prod(x[j] + w for j in neighbors), x[2])", -0.5 * 6.5 * 9.5),
        ("sum(sign(x[j]) + floor(x[j]/4) + atan2(x[j], 0) for j in neighbors)", 3 + math.pi / 2),
    ],
)
def test_conditions_in_a_formula(query, expected):
    states = states_of(0, -1, 6, 9)
    programs = star(query, states, {"x": (-10, 10)}, params={"w": 0.5})
    assert plain_result(programs["1"], states) == pytest.approx(expected, rel=1e-15)
    assert Wiring(programs).run().results() == [pytest.approx(expected, abs=1e-9)]


def test_the_queriers_own_condition_is_not_in_the_shape():
    def shape(threshold):
        query = f"sum(where(x > {threshold}, x[j], w*x[j]^2) for j in neighbors)"
        programs = star(query, states_of(0, 1, 2), {"x": (-10, 10)}, params={"w": 0.5})
        return programs["1"].queries[0].full_plan.shape

    assert shape(3) == shape(-7.25)
    assert set(shape(3).features) == {"x", "x^2"}


def hub_asks(query, rule, values, **settings):
    states = {HUB: {"x": 0.0}} | {name: {"x": x} for name, x in zip("abc", values, strict=True)}
    program = star_programs(query, states, star_network(states, {"x": rule}, **settings))[HUB]
    [question] = Step(program, 0, states[HUB], {}).questions("abc")
    return question, states


@pytest.mark.parametrize("listed", ["x > 5", "5 < x", "(x>5.0)"])
def test_a_count_is_a_total_however_it_is_listed(listed):
    question, states = hub_asks("sum(x[j] > 5 for j in neighbors)", total_of(listed), (5, 6, 70))
    assert question.plain_result(states) == 2
    with pytest.raises(ProgramError, match="does not list the feature"):
        hub_asks("sum(x[j] >= 5 for j in neighbors)", total_of(listed), (5, 6, 70))


@pytest.mark.parametrize(
    "form",
    [
        "T > 0",
        "sign(T)",
        "floor(T)",
        "where(T < 0, -50, 50)",
        "atan2(T, -1)",
        "atan2(T, 0.001)",
        "T % 1",
    ],
)
def test_the_error_bound_holds_across_a_jump(form):
    query = form.replace("T", "sum(x[j] for j in neighbors)")
    tiny = 1e-5 if ">" in form else -1e-5
    question, states = hub_asks(query, TOTAL, (tiny, 0, 0), precision=10)
    gap = abs(question.plain_result(states) - question.rounded_result(states, 10))
    assert 0.009 < gap <= question.plan.accuracy.error


def test_a_condition_that_rounding_cannot_tip_adds_no_error():
    query = "where(step > 3, sum(x[j] for j in neighbors), 50)"
    question, _ = hub_asks(query, TOTAL, (1, 2, 3), precision=10)
    assert question.plan.accuracy.error < 2**-9
