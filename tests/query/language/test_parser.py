import math
from random import Random

import pytest

from agentd.query.arithmetic import exact
from agentd.query.errors import ExpressionError, NotANumberError, ProgramError
from agentd.query.language.nodes import Tape
from agentd.query.language.parser import parse
from agentd.query.language.resolve import Scope, resolve
from agentd.query.limits import Budget
from tests.query.cases import fraction, plain_result
from tests.support import oracle
from tests.support.wiring import star

STATES = {name: {"x": 1, "v": (1, 2), "u": (1, 2, 3)} for name in ("1", "2", "north")}
BOUNDS = dict.fromkeys("xvu", (-4, 4))


def value_of(text):
    tape = Tape([resolve(parse(text), Scope({}), (), Budget())])
    return fraction(tape.run(exact.OPERATIONS, None)[0])


def chain(random, depth):
    """Operators side by side with few brackets, so that precedence decides."""
    text = ""
    for operator in [*random.choices("+-*/%", k=random.randrange(4)), ""]:
        nested = depth and random.random() < 0.2
        atom = f"({chain(random, depth - 1)})" if nested else random.choice(["2", "3", "7", "0.3"])
        power = random.choice(["", "", "", "^2", "**-1", "^-2^2", "**2^0", "^+3"])
        text += random.choice(["", "", "", "-", "+", "- -"]) + atom + power + operator
    return text


def test_precedence_is_pythons():
    random, compared = Random(1), 0
    for text in (chain(random, 2) for _ in range(800)):
        try:
            expected = oracle.evaluate(text)
        except ZeroDivisionError:
            with pytest.raises(NotANumberError):
                value_of(text)
        else:
            assert value_of(text) == expected, text
            compared += 1
    assert compared > 700


@pytest.mark.parametrize(
    "text",
    [
        *("1_000", "1.", ".5", "1.5E-3", "1_0.2_5e+1_0", "9007199254740993", "0^0"),
        *("1 +\n 2 # one more\n + 3", "min(3, 1, 2)", "clip(5, -1, 2)", "(-1)^(2^300 + 1)"),
    ],
)
def test_spellings(text):
    assert value_of(text) == oracle.evaluate(text)


def test_python_keywords_and_other_alphabets_are_names():
    query = "lambda*x[2] + θ*x['north'] + and"
    programs = star(query, STATES, BOUNDS, params={"lambda": 2, "θ": 30, "and": 400})
    assert plain_result(programs["1"], STATES) == 432


@pytest.mark.parametrize(
    ("marked", "message"),
    [
        ("¦", "found the end"),
        ("x +¦  ", "found the end"),
        ("2¦x", "expected an operator"),
        ("(x + 1¦", "expected ')'"),
        ("x ¦− 1", "Type -"),
        ("x ¦// 2", "there is no //"),
        ("x¦@0", "at(v, 0)"),
        ("¦__import__('os')", "there is no function __import__"),
        ("x¦.real", "has no meaning"),
        ("[v, v]¦.T", "transpose(A)"),
        ("where(x > 0 ¦and x < 1, 1, 0)", "(a > 0)*(b > 0)"),
        ("(x > 1) ¦| (x < 0)", "max(a > 0, b > 0)"),
        ("¦inv([v, v])", "Give the inverse as a param"),
        ("¦outer(v, v)", "transpose([u]) @ [v]"),
        ("1 + ¦sine(x)", "Did you mean sin?"),
        ("¦clip(x, 1)", "takes 3 arguments, not 2"),
        ("¦neighbors", "len(neighbors)"),
        ("prod(x[j]¦)", "expected 'for'"),
        ("¦sum(x)", "for j in neighbors"),
        ("sum(x[j] for j in ¦agents)", "expected 'neighbors'"),
        ("sum(¦j for j in neighbors)", "stands for a neighbour"),
        ("sum(¦sum(x[j] for j in neighbors) for j in neighbors)", "already in use"),
        ("x[¦north]", '"north" in quotes'),
        ("v[¦0]", "never an element"),
        ("¦x[1]", "is not a neighbour"),
        ("x[2] +\n  ¦gian*x['north']", "Did you mean gain?"),
        ("¦gain[2]", "a param cannot be read"),
        ("¦c", "is a table"),
        ("¦c['north']", "no entry for neighbour north"),
        ("¦q + 1", "no result yet"),
        ("¦v + u", "lists of 2 and 3"),
        ("¦dot(x, v)", "two lists"),
        ("¦v[2]*x[2]*x['north'] + u", "lists of 2 and 3"),
        ("¦v[1]", "write at(v, 1)"),
        ("v[2]¦[0]", "at(x[j], 0)"),
        ("¦at(v, 2)", "Count from 0 to 1"),
        ("¦at(v, 0.5)", "no such place"),
        ("¦at(v, step)", "typed whole number"),
        ("¦at(x, 0)", "this is a number"),
        ("[v, v] ¦@ u", "a 2×2 matrix @ a list of 3"),
        ("¦[v, v]*v", "write @ for a matrix product"),
        ("¦[x, v]", "lists of one length"),
        ("¦cumsum([v, v])", "cumsum takes a list"),
        ("x[2] ¦> x", "a comparison cannot mix"),
        ("x ¦if x > 0 else 1", "where(condition, a, b)"),
        ("sum(x[j] for j in neighbors if x¦[j] > 0)", "where(x[j] > 0"),
        ("x ¦≥ 1", "Type >="),
        ("¦1e999", "too large"),
        ("¦sin(x[2] - x)", "sin(a)*cos(b)"),
        ("¦exp(x[2]*x['north'])", "several neighbours'"),
        ("x[2]¦^gain", "typed whole number"),
        ("x[2]¦/x['north']", "the divisor may be 0"),
        ("x[2]*x['north']*¦log(x)", "may be 0 or negative"),
        ("x + " * 40 + "¦? + x" + " + x" * 40, "has no meaning"),
        ("x +\t¦\x1b[2J", "'\\x1b' has no meaning"),
    ],
)
def test_an_error_says_what_and_points_at_where(marked, message):
    text = marked.replace("¦", "")
    with pytest.raises(ProgramError) as caught:
        star(text, STATES, BOUNDS, params={"gain": 1, "c": {"2": 1}})
    assert (caught.value.key, caught.value.phase) == (("query", "q"), 0)
    said, excerpt, pointer = str(caught.value).split("\n")
    assert message in said
    assert excerpt.isprintable() and len(excerpt) < 80
    before = marked[: marked.index("¦")].split("\n")[-1].replace("\t", " ")
    assert excerpt[: pointer.index("^")] == "    " + before[-30:]


@pytest.mark.parametrize("text", ["v@1.5", "v@1e3", "v@1234567"])
def test_a_features_element_is_a_short_whole_number(text):
    with pytest.raises(ExpressionError, match="element's number"):
        parse(text, elements=True)


def test_pi():
    assert float(value_of("pi")) == math.pi
