import gc
from functools import reduce

import pytest

from agentd.query import limits
from agentd.query.errors import ProgramError
from agentd.query.program import PhaseSource, Program, Source
from agentd.query.step import Step
from tests.query.cases import plain_result, states_of
from tests.support.wiring import star

TWO = " + x[2] + x[3]"
STATES = {str(number): {"x": 1, "v": (1,) * limits.MAX_SHORT_LENGTH} for number in range(1, 29)}


def compiled(query):
    return star(query, STATES, {"x": (-2, 2), "v": (0, 1)})["1"]


def nested(form, times, core):
    return reduce(lambda inner, level: form.format(inner, level=level), range(times), core)


def fractions(count):
    return " + ".join(f"1/{k}.1^200" for k in range(3, count))


REFUSED = {
    "length": ("x" + " " * limits.MAX_LENGTH, "the limit is 20,000"),
    "brackets": ("(" * 9000 + "x" + ")" * 9000, "nests more than 50"),
    "signs": ("-" * 9000 + "x", "nests more than 50"),
    "calls": (nested("sin({})", 51, "x"), "nests more than 50"),
    "remainders": ("x" + " % 3" * 51, "nests more than 50"),
    "remainders in brackets": (nested("({}" + "%3" * 24 + ")", 24, "x"), "nests more than 50"),
    "clauses": (nested("sum({}" + " for j in neighbors" * 24 + ")", 24, "x"), "nests more than"),
    "tower": ("9^" * 45 + "9" + TWO, "a power gives inf"),
    "tower as an exponent": ("x[2]^" + "9^" * 45 + "9", "a power gives inf"),
    "own powers of powers": (nested("({})^64", 40, "x") + TWO, "a power gives inf"),
    "degree": ("x[2]^65" + TWO, "limit of 64"),
    "degree by powers": (nested("({})^64", 40, "x[2] + x"), "limit of 64"),
    "degree by products": ("*".join(["x[2]"] * 65), "limit of 64"),
    "loops": (nested("sum({} for j{level} in neighbors)", 20, "x[j0]"), "250,000 operations"),
    "expansion": ("sum(x[j] for j in neighbors)^64", "250,000 operations"),
    "long lists": ("(v[2] + v[3])^64", "250,000 operations"),
    "running sums": (nested("cumsum({})", 45, "v") + TWO, "250,000 operations"),
    "functions of lists": ("+".join(["sin(v + x)"] * 1000) + TWO, "250,000 operations"),
    "chains": (nested("(0 < {} < 1)", 45, "x[2]") + TWO, "passes 20,000 characters"),
    "cases": (
        f"where({'*'.join(f'(x != 0.{k})' for k in range(200))}, log(x), 0)",
        "argument of log",
    ),
    "guards": (nested("where(x != 0.{level}1, {}, 0)", 45, "log(x)") + TWO, "argument of log"),
    "long fractions": (fractions(1000) + TWO, "250,000 operations"),
    "long fractions as an exponent": (f"x[2]^(0*({fractions(1000)}))", "250,000 operations"),
    "products": ("sum(x[j] for j in neighbors)^3", "the limit is 2,000"),
    "feature": (
        "sin(" + nested("sum({} for j{level} in neighbors)", 3, "x[2]") + ")",
        "passes 20,000 characters",
    ),
    "coefficient": ("2^257*x[2] + x[3]", r"may pass 2\^256"),
    "field": ("prod(exp(1000*x[j]) for j in neighbors)", "more than 65,536 bits"),
    "frame": ("v[2]*exp(1400*x[2])*exp(1400*x[3])", "frame limit"),
}


@pytest.mark.parametrize(("query", "message"), REFUSED.values(), ids=REFUSED)
def test_past_a_limit(query, message):
    with pytest.raises(ProgramError, match=message):
        compiled(query)


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        (("x" + TWO).ljust(limits.MAX_LENGTH), 3),
        (nested("1 - 2*({})^1", limits.MAX_NESTING - 2, "x[2]/3") + TWO, 2 + 1 / 3),
        (" + ".join(["x % 3"] * 200) + TWO, 202),
        (f"""where(x > 0, {nested("where(x < 2, {}, 7)", 45, "log(x)")}, 0)""" + TWO, 2),
        ("x[2]^64*x[3]^64", 1),
        ("2^256*x[2] - 2^256*x[3]", 0),
        ("v[2] + v[3]", (2,) * limits.MAX_SHORT_LENGTH),
    ],
    ids=["length", "nesting", "remainders side by side", "guards", "degree", "coefficient", "list"],
)
def test_at_a_limit(query, expected):
    assert plain_result(compiled(query), STATES) == expected


def test_an_update_may_sum_long_fractions_without_losing_a_small_term():
    network = star(TWO, states_of(1, 1, 1), {"x": (0, 9)})["1"].network
    update = f"2^3000 + {fractions(30)} + 0.125 - 2^3000"
    program = Program("1", Source({"x": 1}, phases=[PhaseSource({}, {"x": update})]), network)
    step = Step(program, 0, {"x": 1}, {})
    step.finish_phase([], "23")
    assert step.record.state == {"x": 0.125}


@pytest.mark.parametrize(
    "phases",
    [
        [PhaseSource()] * (limits.MAX_PHASES + 1),
        [PhaseSource({f"q{number}": TWO for number in range(limits.MAX_QUERIES + 1)})],
    ],
)
def test_too_many_phases_or_queries(phases):
    network = star(TWO, states_of(1, 1, 1), {"x": (0, 1)})["1"].network
    with pytest.raises(ProgramError, match="at most 16 phases and 64 queries"):
        Program("1", Source({"x": 1}, phases=phases), network)


@pytest.mark.parametrize("is_on", [True, False])
def test_a_refusal_leaves_the_collector_as_it_was(is_on):
    (gc.enable if is_on else gc.disable)()
    try:
        with pytest.raises(ProgramError):
            compiled(REFUSED["coefficient"][0])
        assert gc.isenabled() is is_on
    finally:
        gc.enable()
