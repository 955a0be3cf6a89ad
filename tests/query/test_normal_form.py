from itertools import product
from random import Random

import pytest

from tests.query.cases import EXAMPLE_1, GRADIENT, draw, plain_result, plan_of, polynomial
from tests.support import oracle
from tests.support.wiring import star


def test_any_polynomial_keeps_its_value_whoever_is_absent():
    random, product_counts = Random(3), set()
    for _ in range(250):
        states = {name: {"x": draw(random, 2), "y": draw(random, 2)} for name in "1234"}
        neighbors = {name: states[name] for name in "234"}
        params = {"a": draw(random, 2), "c": {name: draw(random, 2) for name in neighbors}}
        query = f"{polynomial(random, 3)} + sum(y[j] for j in neighbors)"
        program = star(query, states, dict.fromkeys("xy", (-2, 2)), params=params)["1"]
        product_counts.add(program.queries[0].full_plan.shape.product_count)
        for absent in ([], random.sample("234", 1)):
            expected = oracle.evaluate(query, states["1"] | params, neighbors, absent)
            assert plain_result(program, states, absent) == float(expected), (query, absent)
    assert product_counts > {0, 1, 2, 3, 4}


def test_factoring_a_sum_of_monomials_keeps_its_value():
    random = Random(4)
    states = {name: {"x": random.uniform(-2, 2)} for name in "1234"}
    monomials = [f"x[2]^{p}*x[3]^{q}*x[4]^{r}" for p, q, r in product(range(3), repeat=3)]
    for _ in range(100):
        chosen = [*random.sample(monomials, random.randint(1, 12)), "x[2]*x[3]"]
        query = " + ".join(f"{random.choice(['x', 'x*x', '3', '-x*0.1'])}*{m}" for m in chosen)
        program = star(query, states, {"x": (-2, 2)})["1"]
        assert plain_result(program, states) == float(oracle.evaluate(query, states["1"], states))


@pytest.mark.parametrize(
    ("query", "count"),
    [
        (EXAMPLE_1, 1),
        ("sum((x[j] - x)^3 for j in neighbors)", 0),
        ("x[2]*x[3] + 2*x[3]*x[2]", 1),
        ("x[2]*x[3]*x[4] + x[2]*x[3]", 1),
        ("x[2]*x[3] + x[2]^2*x[3]^2", 2),
        ("sum(x[j] for j in neighbors)^2", 3),
    ],
)
def test_number_of_products(query, count):
    assert plan_of(query).shape.product_count == count


def test_a_product_stays_factored():
    [element] = plan_of("prod(x[j] + x for j in neighbors)", 27).shape.elements
    assert [len(entries) for factors in element.products for entries in factors.values()] == [
        2
    ] * 27


def test_the_gradients_state_stays_in_the_weight_so_coefficients_are_sent_once():
    table = dict.fromkeys("234", 0.5)
    shape = plan_of(GRADIENT, params={"a": 1, "c": table, "d": table}).shape
    assert shape.varies == (False,) * 9


@pytest.mark.parametrize("typed", [False, True])
@pytest.mark.parametrize(
    "form",
    [
        "{a}*x[2] + {b}*x[3] + {c}*x[4]^2",
        "{a}*x[2]*x[3] + {b}*x[2]*x[3]^2 - {c}*x*x[2]*x[3]",
        "(x[2] + {a})*x[3] + (x[2] + {b})*x[3]^2 + x[4]*{c}",
        "({a}*x[2] + {b})*({c}*x[3] + x)*x[4]",
        "(x[2] - {a})^2*x[3] + {b}*sin(x[4])/(2 + {c})",
    ],
)
def test_the_shape_does_not_depend_on_the_numbers(form, typed):
    shapes = []
    for numbers in product([0, 1, -1, 0.3], repeat=3):
        params = dict(zip("abc", numbers, strict=True))
        # A minus sign is part of the form, so a typed number has none.
        spelled = {name: abs(value) if typed else name for name, value in params.items()}
        shape = plan_of(form.format(**spelled), params=params).shape
        shapes.append(shape.model_dump(exclude={"weight_bits", "factor_bits"}))
    assert all(shape == shapes[0] for shape in shapes)


@pytest.mark.parametrize(
    ("query", "features"),
    [
        ("(x[2] - 5)^2 + x[3]", {"x", "x^2"}),
        ("(x[2] - 5)^2*x[3]", {"1", "x", "x^2"}),
        ("x[2]/5 + sqrt(5)*x[3]", {"x"}),
        ("x[2] + 1/(5*exp(x[3]))", {"x", "(1/exp(x))"}),
    ],
)
def test_no_feature_shows_a_private_number(query, features):
    assert set(plan_of(query).shape.features) == features


def test_a_number_inside_a_function_is_listed_as_on_show():
    assert plan_of("sin(5*x[2]) + x[3]").functions == {"2": {"sin(5*x)"}}


def test_every_feature_of_an_absent_neighbour_reads_as_zero():
    states = {name: {"x": 1} for name in "1234"}
    program = star("(cos(x[2]) + 3)*x[3] + exp(x[2]) + x[4]", states, {"x": (0, 1)})["1"]
    assert plain_result(program, states, absent="2") == 4
