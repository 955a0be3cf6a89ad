"""A neighbour computes a feature from its text, so a wrong text would be a wrong number."""

from fractions import Fraction
from random import Random

import numpy
import pytest

from agentd.query.arithmetic import exact
from agentd.query.arithmetic.evaluation import pick
from agentd.query.arithmetic.intervals import Interval
from agentd.query.errors import ExpressionError, NotANumberError, ProgramError
from agentd.query.features import Feature
from agentd.query.language.nodes import Tape
from agentd.query.language.parser import parse
from agentd.query.language.render import render
from agentd.query.language.resolve import Scope, resolve
from agentd.query.language.writing_out import roots_of
from agentd.query.limits import Budget
from agentd.query.network import Variable
from tests.fuzz.expressions import generate
from tests.query.cases import fraction, plain_result
from tests.support import oracle
from tests.support.wiring import Wiring, star

VALUES = {"x": -1.3, "y": 0.7, "v": (2.1, -0.4)}
VARIABLES = {
    "x": Variable(Interval.between(-2, -1)),
    "y": Variable(Interval.between(0.5, 3)),
    "v": Variable(Interval.between(-3, 3), 2),
}


def value_of(node):
    try:
        return Tape([node]).run(exact.OPERATIONS, lambda leaf: pick(VALUES, leaf))[0]
    except NotANumberError:
        return None


@pytest.mark.parametrize("as_factor", [False, True])
def test_rendered_text_reads_back_as_the_same_number(as_factor):
    random, scope, compared = Random(as_factor), Scope(VARIABLES), 0
    for _ in range(900):
        text = generate(random, ["x", "y", "v", "-x", "(-y)", "-1", "1/y"], 3)
        try:
            resolved = resolve(parse(text), scope, (), Budget())
        except ExpressionError:
            continue
        for node in roots_of(resolved, Budget()):
            written = render(node, as_factor=as_factor) + "^1" * as_factor
            read = resolve(parse(written, elements=True), scope, (), Budget())
            assert value_of(*roots_of(read, Budget())) == value_of(node), (text, written)
            compared += bool(node.operands and value_of(node))
    assert compared > 300


@pytest.mark.parametrize(
    "text",
    [
        *("X - (Y - 1)", "X - -Y", "-(X + Y)", "-X*-Y", "-X^2", "(-X)^2", "X + -Y % 3"),
        *("X/Y/3", "X/(Y/3)", "1/(X*Y)", "1/-Y", "1/Y^2", "(1/Y)^0.5", "Y^-0.5", "Y^(1/3)"),
        *("Y^Y^2", "(Y^Y)^2", "2^-X", "-2^X", "X % 3*Y", "X % (3*Y)", "X*Y % 3", "-(X % 3)"),
        *("X % 3 % Y", "X % (3.3 % 2)", "min(X, -Y, 1e-3) - 1_0", "X*len(neighbors) - pi"),
    ],
)
def test_a_feature_is_worth_what_was_typed(text):
    inner = text.replace("X", "x[2]").replace("Y", "y[2]")
    query = f"max({inner}, -99)^3*(y[2]^0.5)^2/x[2] + x[3]"
    states = dict.fromkeys("123", VALUES)
    programs = star(query, states, {name: v.bounds for name, v in VARIABLES.items()})
    expected = oracle.evaluate(query, {}, dict.fromkeys("23", VALUES))
    assert plain_result(programs["1"], states) == pytest.approx(float(expected), rel=1e-13)


def test_a_features_bounds_hold_all_its_values():
    random, held = Random(2), 0
    for _ in range(1300):
        ends = {name: sorted(random.choices([-7, -2, -0.3, 0, 0.4, 1, 5], k=2)) for name in "xy"}
        variables = {name: Variable(Interval.between(*pair)) for name, pair in ends.items()}
        text = generate(random, ["x", "y"], random.randint(1, 3))
        try:
            feature = Feature(text, variables, Budget())
        except ExpressionError:
            continue
        for _ in range(8):
            values = {
                name: random.choice([low, high, random.uniform(low, high), min(max(0, low), high)])
                for name, (low, high) in ends.items()
            }
            assert feature.bounds.holds(feature.value(values)), (text, ends, values)
            held += 1
    assert held > 5000


@pytest.mark.parametrize(
    ("text", "ends", "expected"),
    [
        ("x*x", (-2, 1), (0, 4)),
        ("x^3", (-2, 1), (-8, 1)),
        ("x^-2", (-4, -2), (Fraction(1, 16), Fraction(1, 4))),
        ("abs(x)", (-2, 1), (0, 2)),
        ("x % -3", (-2, 1), (-3, 0)),
        ("x + 5 % 3", (0, 1), (2, 3)),
        ("sin(x)", (1, 5), (-1, 1)),
        ("cos(x)", (-4, 0.1), (-1, 1)),
        ("clip(x, -1, 0.5)", (-2, 1), (-1, 0.5)),
    ],
)
def test_bounds_are_tight(text, ends, expected):
    feature = Feature(text, {"x": Variable(Interval.between(*ends))}, Budget())
    assert tuple(map(fraction, feature.bounds)) == expected


@pytest.mark.parametrize(
    "text",
    ["1/x", "x^-1", "(x - 1)^0.5", "log(x)", "sqrt(x - 1)", "tan(x)", "3 % x", "exp(x*1e9)"],
)
def test_a_feature_that_may_have_no_value_is_refused(text):
    with pytest.raises(ExpressionError, match="within the declared bounds"):
        Feature(text, {"x": Variable(Interval.between(0, 2))}, Budget())


@pytest.mark.parametrize(
    ("text", "ends", "inside", "expected"),
    [
        ("x^2000", (0, 8), 7.3, Fraction(7.3) ** 2000),
        ("x^2000*(x + 1)^1000", (0, 8), 7.3, Fraction(7.3) ** 2000 * (Fraction(7.3) + 1) ** 1000),
        ("1/x^2000", (0.125, 1), 0.13, Fraction(0.13) ** -2000),
        ("(x*0 + 8)^x", (0, 2000), 1999.5, 8**1999 * Fraction(8**0.5)),
    ],
    ids=range(4),
)
def test_a_power_that_is_exact_at_the_ends_has_a_value_between_them(text, ends, inside, expected):
    feature = Feature(text, {"x": Variable(Interval.between(*ends))}, Budget())
    value = feature.value({"x": inside})
    assert feature.bounds.holds(value)
    assert float(fraction(value) / expected) == pytest.approx(1, rel=1e-15)


def test_a_sum_that_may_round_to_zero_is_no_divisor():
    variables = {"x": Variable(Interval.between(2**-30, 1))}
    text = "(x/61)^180 + (x/59)^180"
    assert Feature(text, variables, Budget()).value({"x": 1.1 * 2**-30}) == 0
    with pytest.raises(ExpressionError, match="the divisor may be 0"):
        Feature(f"1/({text})", variables, Budget())


def test_an_error_in_a_rendered_feature_does_not_point_into_the_typed_text():
    # Each division is written with one more pair of brackets than was typed.
    query = "abs(2/" * 30 + "y[2]" + ")" * 30 + " + y[3]"
    with pytest.raises(ProgramError, match="nests more than") as caught:
        star(query, {name: {"y": 1} for name in "123"}, {"y": (1, 2)})
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize("x", [-3.0, 0.5, 3.0])
def test_a_clip_whose_ends_cross_has_the_value_that_numpy_gives(x):
    states = {name: {"x": x, "lo": 2.0, "hi": -1.0} for name in "123"}
    bounds = dict.fromkeys(states["1"], (-4, 4))
    programs = star("sum(clip(x[j], lo[j], hi[j]) for j in neighbors)", states, bounds)
    assert Wiring(programs).run().results() == [2 * numpy.clip(x, 2, -1)]
