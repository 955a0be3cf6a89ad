"""Formulas over totals and open values: what they become, what they give, and what is refused."""

import math

import pytest

from agentd.query.consent.same_feature import tree_of
from agentd.query.errors import ProgramError, UnanswerableError
from agentd.query.rules import Rule
from agentd.query.step import Step
from tests.support.consent import (
    FORMULA,
    HUB,
    OPEN,
    TOTAL,
    star_network,
    star_programs,
    total_of,
)

X, Y = {"a": 3.0, "b": -5.0, "c": 8.0, "d": 20.0}, {"a": 1.0, "b": 2.0, "c": 4.0, "d": 7.0}
STATES = {HUB: {"x": 2.0, "y": 1.0}} | {
    name: {"x": X[name], "y": Y[name], "v": (X[name], Y[name])} for name in X
}
PARAMS = {"g": 0.5, "h": 0.5, "w": dict.fromkeys(X, 1.0)}
MEAN = "sum(x[k] for k in neighbors)/len(neighbors)"


def compiled(phases, rules, **options):
    network = star_network(STATES, rules, **options)
    return star_programs(phases, STATES, network, PARAMS)[HUB]


def ask(program, absent=""):
    present = {name: STATES[name] for name in X if name not in absent}
    [question] = Step(program, 0, STATES[HUB], {}).questions(present)
    return question.plan, question.plain_result(present)


def refusal(*arguments, **options):
    with pytest.raises(ProgramError) as raised:
        compiled(*arguments, **options)
    return str(raised.value)


@pytest.mark.parametrize(
    ("query", "rules", "totals", "expected"),
    [
        ("sum(g*(x[j] - x) for j in neighbors)", {"x": TOTAL}, ["x"], 9),
        ("x['a'] + x['b'] + x['c']", {"x": TOTAL}, ["x"], 6),
        ("x['a']/g + x['b']/g", {"x": TOTAL}, ["x"], -4),
        ("sum((x[j] - x)^2 for j in neighbors)", {"x": total_of("x", "x*x")}, ["x", "x*x"], 410),
        (
            f"sum((x[j] - {MEAN})^2 for j in neighbors)",
            {"x": total_of("x", "x^2")},
            ["x", "x^2"],
            329,
        ),
        (
            "sum((x[j] - x)^2 + x[j]^2 for j in neighbors)",
            {"x": total_of("x", "x^2")},
            ["x", "x^2"],
            410 + 498,
        ),
        ("sum(x[j] for j in neighbors)^2", {"x": TOTAL}, ["x"], 676),
        (
            "sum(x[j]*y[j] for j in neighbors)/max(sum(y[j] for j in neighbors), 1)",
            {"x": total_of("y*x"), "y": total_of("x*y", "y")},
            ["x*y", "y"],
            165 / 14,
        ),
        (
            "sum(g*max(x[j], 0) for j in neighbors)",
            {"x": total_of("max(0.0, x)")},
            ["max(0.0, x)"],
            15.5,
        ),
        ("sum((x[j] - 5)**2 for j in neighbors)", {"x": total_of("(x-5)^2")}, ["(x-5)^2"], 338),
        ("sum(x[j]*y[j] for j in neighbors)", {"x": total_of("x*y"), "y": OPEN}, ["x*y"], 165),
        ("sum(g*v[j] for j in neighbors)", {"v": TOTAL}, ["v"], (13, 7)),
        (
            "sum(dot(v[j], v[j]) for j in neighbors)",
            {"v": total_of("dot(v, v)")},
            ["dot(v, v)"],
            568,
        ),
        ("y['d']*sum(x[j] for j in neighbors)", {"x": TOTAL, "y": OPEN}, ["x"], 182),
        ("max(x[j] for j in neighbors)", {"x": OPEN}, [], 20),
        ("min(x['a'], x['b'])", {"x": OPEN}, [], -5),
        ("sin(x['a'] - x)", {"x": OPEN}, [], math.sin(1)),
    ],
)
def test_what_needs_no_formula(query, rules, totals, expected):
    plan, result = ask(compiled(query, rules))
    assert [tree_of(total.feature) for total in plan.totals] == [*map(tree_of, totals)]
    assert plan.roster == ()
    assert result == pytest.approx(expected, rel=1e-15)


def test_each_member_of_a_sum_is_read_as_its_own_rule_says():
    own_rules = {"c": {"x": FORMULA}, "d": {"x": OPEN}}
    program = compiled("sum(x[j] for j in neighbors)", {"x": TOTAL}, own_rules=own_rules)
    plan, result = ask(program)
    assert ([t.roster for t in plan.totals], plan.opens) == ([("a", "b", "c")], (("d", "x"),))
    assert result == 26
    with pytest.raises(UnanswerableError, match="1 neighbour as cover, fewer than"):
        ask(program, absent="a")


def test_a_total_and_an_open_value_may_be_coefficients_of_a_formula():
    query = f"sum(w[j]*v['a']*({MEAN})*y[j] for j in neighbors)"
    plan, result = ask(compiled(query, {"x": TOTAL, "y": FORMULA, "v": OPEN}))
    assert (len(plan.totals), plan.roster, result) == (1, tuple("abcd"), (273, 91))


def test_an_absence_shortens_the_roster_until_the_floor():
    program = compiled("sum(x[j] - x for j in neighbors)", {"x": TOTAL})
    assert ask(program, absent="ab")[1] == 24
    for absent in ("abc", "abcd"):
        with pytest.raises(UnanswerableError, match="fewer than the privacy floor of 2"):
            ask(program, absent)


def test_an_absent_open_value_is_never_read_as_zero():
    with pytest.raises(UnanswerableError, match="open value x of a, who is absent"):
        ask(compiled("x['a'] - x", {"x": OPEN}), absent="a")


def test_a_floor_of_all_costs_the_total_at_one_outage():
    program = compiled("sum(x[j] for j in neighbors)", {"x": Rule("total", min_neighbors="all")})
    assert ask(program)[1] == 26
    with pytest.raises(UnanswerableError, match='lacks d, and min_neighbors is "all"'):
        ask(program, absent="d")


@pytest.mark.parametrize(
    ("query", "rules", "words"),
    [
        ("sum(w[j]*x[j] for j in neighbors)", {"x": TOTAL}, 'allow.x = "formula"'),
        ("g*x['a'] + h*x['b']", {"x": TOTAL}, 'allow.x = "formula"'),
        ("2*x['a'] + 2*x['b']", {"x": TOTAL}, 'allow.x = "formula"'),
        ("prod(x[j] for j in neighbors)", {"x": TOTAL}, 'allow.x = "formula"'),
        ("x['a'] - x", {"x": TOTAL}, '"open"'),
        ("sum(x[j] for j in neighbors)", {}, 'allow.x = "total"'),
        ("y['a'] + 0*x['b']", {"x": FORMULA}, "does not allow y"),
        ("sum(x[j]^2 for j in neighbors)", {"x": TOTAL}, "does not list the feature x^2"),
        ("sum(2*x[j]^2 for j in neighbors)", {"x": Rule("formula", features=("x",))}, "x^2"),
        ("sum(x[j] for j in neighbors)", {"x": Rule("total", to=("b",))}, "only to b"),
        ("sum(x[j] for j in neighbors)", {"x": Rule("total", min_neighbors=5)}, "floor of 5"),
        ("sum(w[j]*x[j] for j in neighbors)", {"x": Rule("formula", min_neighbors=5)}, "of 5"),
        ("sum(x[j] - x[j] for j in neighbors)", {"x": total_of("x - x")}, "0 neighbours as cover"),
    ],
)
def test_a_refusal_names_the_owner_the_rule_and_the_way_around(query, rules, words):
    message = refusal(query, rules)
    assert words in message
    assert "neighbour a " in message
    assert 'if j != "a"' in message


def test_an_owner_chooses_whom_it_accepts_as_d():
    query, own_rules = (
        "prod(x[j] for j in neighbors)",
        {"a": {"x": Rule("formula", distinguished=("b",))}},
    )
    for pinned in "ab":
        assert ask(compiled(query, {"x": FORMULA}, own_rules=own_rules, pinned=pinned))[1] == -2400
    assert "c is not accepted as D" in refusal(
        query, {"x": FORMULA}, own_rules=own_rules, pinned="c"
    )


def test_two_rosters_in_a_step_are_refused_unless_the_rules_explain_them():
    phases = [
        {"p": "sum(x[j] for j in neighbors)"},
        {"q": "sum(y[j] for j in neighbors if j != 'd')"},
    ]
    rules = {"x": TOTAL, "y": TOTAL}
    assert "has d on its roster and another does not" in refusal(phases, rules)
    assert len(compiled(phases, rules, own_rules={"d": {"y": Rule("none")}}).queries) == 2


def test_the_error_bound_follows_a_total_through_a_function():
    program = compiled("exp(sum(x[j] for j in neighbors)/100)", {"x": TOTAL}, precision=10)
    worst = math.exp(4) - math.exp(4 - 4 * 2**-11 / 100)
    assert worst <= program.queries[0].full_plan.accuracy.error <= 1.01 * worst


@pytest.mark.parametrize(
    ("one", "other", "same"),
    [
        ("x*y + 1", "(1.0 + y * x)", True),
        ("x*x/y", "1/y*x**2", True),
        ("x - y", "y - x", False),
        ("x^2", "2^x", False),
        ("x", "2*x", False),
        ("x + x", "x", False),
        ("clip(x, 0, y)", "clip(x, y, 0)", False),
        ("9007199254740993*x", "9007199254740992*x", False),
    ],
)
def test_features_match_by_tree(one, other, same):
    assert (tree_of(one) == tree_of(other)) == same
