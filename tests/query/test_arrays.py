"""Lists, matrices and conditions against NumPy: short ones written out, and long ones whole."""

import re
import subprocess
import sys
from dataclasses import replace
from functools import partial
from random import Random

import numpy as np
import pytest

from agentd.errors import RunError
from agentd.query.arithmetic import exact
from agentd.query.arithmetic.evaluation import evaluate, pick
from agentd.query.arithmetic.intervals import Interval
from agentd.query.errors import ExpressionError, ProgramError, UnanswerableError
from agentd.query.features import Feature
from agentd.query.language.nodes import Tape
from agentd.query.language.parser import parse
from agentd.query.language.resolve import Scope, resolve
from agentd.query.language.writing_out import written_out
from agentd.query.limits import MAX_LIST_LENGTH, Budget
from agentd.query.network import Variable, elements_of
from agentd.query.program import PhaseSource, Program, Source
from agentd.query.step import Step
from tests.support.array_laws import draw_law, draw_values
from tests.support.commands import CONFIGS
from tests.support.consent import FORMULA, HUB, OPEN, TOTAL, star_network, star_programs, total_of
from tests.support.wiring import Wiring

SHORT, LONG = 3, 1001
OWNERS = "abc"


def shapes_of(length):
    return {"x": (), "u": (2,), "v": (length,)}, {"g": (), "K": (2, length), "S": (2, 2)}


def drawn(length, seed=0):
    random, (held, given) = Random(seed), shapes_of(length)
    states = {name: draw_values(random, held) for name in (HUB, *OWNERS)}
    params = draw_values(random, given)
    params["W"] = {name: draw_values(random, given)["K"] for name in OWNERS}
    return states, params


def programs_of(query, rules, states, params, **options):
    network = star_network(states, rules, bounds=dict.fromkeys(states, (-2, 2)), **options)
    return star_programs(query, states, network, params)


def ask(programs, states, absent=""):
    present = {name: states[name] for name in OWNERS if name not in absent}
    [question] = Step(programs[HUB], 0, states[HUB], {}).questions(present)
    result = question.plain_result(present)
    assert all(map(question.plan.accuracy.bounds.holds, elements_of(result)))
    return question.plan, np.array(result)


def updated(text, name, state, params=None):
    network = star_network({HUB: {}}, {})
    program = Program(
        HUB, Source(state, params or {}, phases=[PhaseSource({}, {name: text})]), network
    )
    step = Step(program, 0, state, {})
    step.finish_phase([], ())
    return np.array(step.record.state[name])


def of_neighbor(text):
    return re.sub(r"\b([xuv])\b", r"\1[j]", text)


def close(expected):
    return pytest.approx(expected, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize(("length", "count"), [(SHORT, 300), (LONG, 40)])
def test_random_updates(length, count):
    random, (held, given) = Random(length), shapes_of(length)
    for _ in range(count):
        state, params, name = (
            draw_values(random, held),
            draw_values(random, given),
            random.choice("xuv"),
        )
        law = draw_law(random, held[name], held | given, random.randint(1, 3))
        assert updated(law.text, name, state, params) == close(law.value(state | params)), law.text


@pytest.mark.parametrize(
    ("access", "length", "count"),
    [
        ("formula", SHORT, 40),
        ("total", SHORT, 40),
        ("open", SHORT, 40),
        ("total", LONG, 8),
        ("open", LONG, 5),
    ],
)
def test_random_features_under_a_random_matrix(access, length, count):
    random, (held, given), compared = Random(f"{access}{length}"), shapes_of(length), 0
    for seed in range(count):
        states, params = drawn(length, seed)
        feature = draw_law(random, (length,), held, random.randint(1, 2))
        matrix = draw_law(random, (2, length), held | given, 1)
        own = draw_law(random, (length,), held | given, 1)
        query = (
            f"sum({matrix.text} @ ({of_neighbor(feature.text)} - {own.text}) for j in neighbors)"
        )
        rule = {"formula": FORMULA, "open": OPEN, "total": total_of(feature.text)}[access]
        try:
            programs = programs_of(query, dict.fromkeys(held, rule), states, params)
        except ProgramError as error:
            # A feature that cannot vary gives no cover.
            assert access == "total" and "as cover" in str(error), query
            continue
        mine = states[HUB] | {name: params[name] for name in given}
        terms = (feature.value(states[name]) - own.value(mine) for name in OWNERS)
        expected = matrix.value(mine) @ sum(terms)
        plan, result = ask(programs, states)
        assert result == close(expected), query
        assert bool(plan.roster) == (access == "formula")
        if seed < 3:
            [private] = Wiring(programs).run().results(HUB)
            assert np.abs(private - result).max() <= plan.accuracy.error, query
        compared += 1
    assert compared > 0.7 * count


def test_whole_arrays_give_the_very_numbers_of_their_elements():
    random, (held, _) = Random(5), shapes_of(SHORT)
    scope = Scope({name: Variable(None, *shape) for name, shape in held.items()}, is_query=False)
    for _ in range(150):
        values, law = draw_values(random, held), draw_law(random, (SHORT,), held, 3)
        whole = Tape([resolve(parse(law.text), scope, (), Budget())])

        def read(leaf, values=values):
            return pick(values, leaf)

        assert whole.work
        assert evaluate(whole, read) == written_out(whole).run(exact.OPERATIONS, read), law.text


LINEAR = {
    "sum(K @ (v[j] - v) for j in neighbors)": lambda p, v, t: p["K"] @ (t - 3 * v),
    "sum(g*(S @ K @ v[j]) - u for j in neighbors)": lambda p, v, t: (
        p["g"] * p["S"] @ p["K"] @ t - 3 * p["u"]
    ),
    "sum(S @ (K @ v[j]) for j in neighbors)": lambda p, v, t: p["S"] @ p["K"] @ t,
    "sum(dot(v, v[j]) + at(v[j], -1) for j in neighbors)": lambda p, v, t: v @ t + t[-1],
    "sum([sum(v[j]), x] for j in neighbors)": lambda p, v, t: [t.sum(), 3 * p["x"]],
    "sum(cumsum(v*v[j]) for j in neighbors)": lambda p, v, t: np.cumsum(v * t),
    "sum(where(x > 9, 0, v[j]/g) for j in neighbors)": lambda p, v, t: t / p["g"],
    "norm(sum(v[j] for j in neighbors))*v": lambda p, v, t: np.linalg.norm(t) * v,
}


@pytest.mark.parametrize("length", [SHORT, LONG])
@pytest.mark.parametrize(("query", "law"), LINEAR.items(), ids=LINEAR)
def test_a_common_linear_map_is_applied_after_the_total(query, law, length):
    states, params = drawn(length)
    plan, result = ask(programs_of(query, {"v": TOTAL}, states, params), states)
    own = {name: np.array(value) for name, value in (states[HUB] | params).items()}
    assert result == close(law(own, own["v"], sum(np.array(states[j]["v"]) for j in OWNERS)))
    assert ([total.feature for total in plan.totals], plan.roster) == (["v"], ())


@pytest.mark.parametrize("length", [SHORT, LONG])
def test_a_matrix_for_each_neighbor_needs_a_formula_and_stays_private(length):
    query = "sum(W[j] @ (v[j] - v) for j in neighbors)"
    states, params = drawn(length)
    with pytest.raises(ProgramError, match=r'allow\.v = "formula"'):
        programs_of(query, {"v": TOTAL}, states, params)
    plan, result = ask(programs_of(query, {"v": FORMULA}, states, params), states)
    gaps = {j: np.subtract(states[j]["v"], states[HUB]["v"]) for j in OWNERS}
    assert result == close(sum(params["W"][j] @ gaps[j] for j in OWNERS))
    assert set(plan.shape.features) == {f"v@{k}" for k in range(length)}
    if length == SHORT:
        sparse = {"W": dict.fromkeys(OWNERS, ((0.0, 1.5, 0.0), (0.0, 0.0, 0.0)))}
        assert (
            ask(programs_of(query, {"v": FORMULA}, states, sparse), states)[0].shape == plan.shape
        )


GUARDED = {
    "v[j]/p": lambda p, v, t: t / p,
    "v[j]/(p*(v + 3)*q)": lambda p, v, t: t / (p * (v + 3) * -p),
    "v[j]/at(p, 1)": lambda p, v, t: t / p[1],
    "v[j]*log(abs(p))": lambda p, v, t: t * np.log(abs(p)),
    "v[j]*where(norm(v) > 0.1, cumsum(v/norm(v)), 0)": lambda p, v, t: (
        t * np.cumsum(v) / np.linalg.norm(v)
    ),
}


@pytest.mark.parametrize("length", [SHORT, LONG])
@pytest.mark.parametrize(("term", "law"), GUARDED.items(), ids=GUARDED)
def test_a_long_list_may_divide_where_a_short_one_may(term, law, length):
    states, _ = drawn(length)
    p = np.resize([0.25, -3, 7], length)
    params = {"p": tuple(p.tolist()), "q": tuple((-p).tolist())}
    programs = programs_of(f"sum({term} for j in neighbors)", {"v": TOTAL}, states, params)
    total = sum(np.array(states[j]["v"]) for j in OWNERS)
    assert ask(programs, states)[1] == close(law(p, np.array(states[HUB]["v"]), total))


@pytest.mark.parametrize(
    ("divisor", "numbers"),
    [
        ("p", [1, -1, 0]),
        ("(at(p, 0) + at(p, 1))", [1, -1, 1]),
        ("sum(p)", [1, -2, 1]),
        ("(p + q)", [1, -1, 1]),
        ("(p*v)", [1, -1, 1]),
    ],
)
def test_a_long_divisor_that_may_be_zero_is_refused(divisor, numbers):
    states, _ = drawn(1002)
    params = {"p": tuple(numbers) * 334, "q": (1, 1, -2) * 334}
    with pytest.raises(ProgramError, match="the divisor may be 0"):
        programs_of(f"sum(v[j] for j in neighbors)/{divisor}", {"v": TOTAL}, states, params)


def test_a_long_total_loses_absent_members_until_the_floor():
    states, params = drawn(LONG)
    programs = programs_of("sum(v[j] - v for j in neighbors)", {"v": TOTAL}, states, params)
    expected = np.add(states["b"]["v"], states["c"]["v"]) - 2 * np.array(states[HUB]["v"])
    assert ask(programs, states, absent="a")[1] == close(expected)
    for absent in ("ab", "abc"):
        with pytest.raises(UnanswerableError, match="privacy floor of 2"):
            ask(programs, states, absent)


def test_a_long_list_costs_the_compiler_no_more_than_a_short_one():
    def steps(length):
        states = {name: {"v": (0.5,) * length} for name in (HUB, *OWNERS)}
        query = "sum(max(v[j], 0) - v for j in neighbors)/3"
        plan = (
            programs_of(query, {"v": total_of("max(v, 0)")}, states, {})[HUB].queries[0].full_plan
        )
        assert plan.length == length
        return len(Tape(form.own for form in plan.forms))

    assert steps(MAX_LIST_LENGTH) == steps(LONG) < 20


def test_a_formula_reads_single_numbers_of_a_long_list():
    states, params = drawn(LONG)
    query = "prod(at(v[j], 1000) + norm(v[j]) for j in neighbors)"
    rules = {"v": replace(FORMULA, features=("v", "norm(v)"))}
    [result] = Wiring(programs_of(query, rules, states, params)).run().results(HUB)
    factors = (states[j]["v"][1000] + np.linalg.norm(states[j]["v"]) for j in OWNERS)
    assert result == close(np.prod(list(factors)))


@pytest.mark.parametrize(
    ("query", "rule", "words"),
    [
        ("sum(v[j] for j in neighbors)", FORMULA, "at most 1,000 elements, and this has 20,000"),
        ("sum(dot(v, v[j]) for j in neighbors)", FORMULA, "a sum over 20,000 elements"),
        ("sum(v[j]^2 for j in neighbors)", TOTAL, "does not list the feature v^2"),
        ("sum(at(v[j], 7)^2 for j in neighbors)", TOTAL, "does not list the feature v^2"),
        ("prod(v[j] for j in neighbors)", TOTAL, 'allow.v = "formula"'),
        (
            "sum(exp(1400*v[j]) for j in neighbors)/log(v)",
            total_of("exp(1400*v)"),
            "argument of log",
        ),
        ("transpose([v]) @ [v]", OPEN, "20000×20000 matrix, and the limit"),
        ("[v['a'], v['b']]", OPEN, "a result is a number or a list"),
        ("v['a']" + " + sin(v)" * 300, OPEN, "the limit is 10,000,000"),
    ],
    ids=range(9),
)
def test_what_a_long_list_cannot_do(query, rule, words):
    states = {name: {"v": (0.5,) * 20_000} for name in (HUB, *OWNERS)}
    with pytest.raises(ProgramError, match=re.escape(words)):
        programs_of(query, {"v": rule}, states, {})


def test_a_total_must_fit_a_frame():
    states = {name: {"v": (0.5,) * MAX_LIST_LENGTH} for name in (HUB, *OWNERS)}
    with pytest.raises(ProgramError, match="frame limit"):
        programs_of(
            "sum(exp(400*v[j]) for j in neighbors)", {"v": total_of("exp(400*v)")}, states, {}
        )


@pytest.mark.parametrize(
    "text", ["sum(sin(sin(sin(sin(v)))))", "sum(transpose([v]) @ [[1, 2, 3, 4]])"]
)
def test_a_peers_feature_cannot_buy_much_work_with_a_long_list(text):
    variables = {"v": Variable(Interval.between(0, 1), MAX_LIST_LENGTH)}
    assert Feature("norm(v)", variables, Budget()).bounds.high == pytest.approx(1e5**0.5)
    with pytest.raises(ExpressionError, match="250,000 operations"):
        Feature(text, variables, Budget())


@pytest.mark.parametrize("length", [SHORT, LONG])
def test_only_the_branch_that_is_taken_can_fail(length):
    state = {"v": (0.0, *[4.0] * (length - 1))}
    assert list(updated("where(v == 0, 7, 1/v)", "v", state)) == [7, *[0.25] * (length - 1)]
    assert not updated("where(min(v) > 0, sum(log(v)), 0)", "v", state).any()
    for text in ("where(v < 1, 1/v, 7)", "where(1/v > 0, 1, 1)", "where(v > 0, sum(1/v), 0)"):
        with pytest.raises(RunError, match="division by zero"):
            updated(text, "v", state)


def test_an_update_that_is_too_much_to_write_out_is_computed_whole():
    given = draw_values(Random(0), {"A": (31, 31), "P": (31, 31), "v": (31,)})
    a, p, v = (np.array(given[name]) for name in "APv")
    text = "A @ P @ transpose(A) @ P @ A @ P @ v"
    assert updated(text, "v", {"v": given.pop("v")}, given) == close(a @ p @ a.T @ p @ a @ p @ v)


def test_short_lists_and_matrices_need_no_numpy():
    script = (
        "import sys; from pathlib import Path; from agentd.config.scenario import load_scenario;"
        "from agentd.lab.simulate import simulate;"
        "list(simulate(load_scenario(Path(sys.argv[1])), steps=1)); print('numpy' in sys.modules)"
    )
    said = subprocess.check_output([sys.executable, "-c", script, CONFIGS / "formation.toml"])
    assert said.strip() == b"False"


def test_a_long_product_is_rounded_in_a_long_list_as_in_a_short_one():
    text = "*".join(f"(x + {k})" for k in range(1, 18))
    unit = Interval.between(0, 1)
    variables = {"x": Variable(unit, 1001), "y": Variable(unit)}
    values = {"x": (5e-324,) * 1001, "y": 5e-324}
    whole, single = (
        evaluate(
            Tape([resolve(parse(each), Scope(variables), (), Budget())]), partial(pick, values)
        )
        for each in (text, text.replace("x", "y"))
    )
    assert exact.length(single[0]) < exact.LONGEST_EXACT_BITS
    assert whole == single * 1001
