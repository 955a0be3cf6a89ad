"""The rest of the language, and the unusual settings, through the real protocol."""

from dataclasses import replace
from fractions import Fraction
from random import Random

import pytest

from agentd.query.network import elements_of
from agentd.query.program import PhaseSource, Program, Source
from tests.query.cases import draw, fraction, polynomial, states_of
from tests.support import oracle
from tests.support.wiring import Wiring, star

STATES = {
    "1": {"x": -0.7, "y": 1.25, "v": (0.1, -2, 0)},
    "2": {"x": 0, "y": 0.5, "v": (2, 0, -1.3)},
    "3": {"x": -2, "y": 2.9, "v": (-0.6, 1, 0.01)},
    "4": {"x": 1.1, "y": 3, "v": (1.5, -2, 2)},
    "5": {"x": 0.37, "y": 1, "v": (0, 0.9, -0.2)},
}
BOUNDS = {"x": (-2, 2), "y": (0.5, 3), "v": (-2, 2)}
PARAMS = {"a": -1.3, "w": (0.2, 0, -3), "c": {"2": 0.5, "3": -1, "4": 0, "5": 2.7}}
QUERIES = [
    "sum(c[j]*(v[j] - v) for j in neighbors)",
    "w*v[2]*v[3] + x[4]*v[5] - a",
    "prod(v[j] + w for j in neighbors)",
    "sum(dot(v[j] - v, v[j] - v) for j in neighbors)",
    "dot(v[2], v[3])*v[4] + dot(w, v[5])",
    "sum(sum(c[j]*x[j]*y[h] for h in neighbors if h != j) for j in neighbors)",
    "sum(x[j]*prod(y[h] - x for h in neighbors if h != j) for j in neighbors)",
    "sum(x[j]^2 for j in neighbors)/len(neighbors) - (sum(x[j] for j in neighbors)/4)^2",
    "sum(sin(x[j])*cos(x) - cos(x[j])*sin(x) for j in neighbors)",
    "prod(y[j]^(1/len(neighbors)) for j in neighbors)",
    "exp(-x[2])*log(y[3]) + sqrt(y[4] + 1)*tanh(x[5]) + tan(x[3]/2)",
    "x[3]/(a*y[2]) + abs(x[4])*clip(x[5], -0.2, 0.2) + max(x[3], y[3]) % 0.75 + min(v[2], 0)",
]


def checked(query, states=STATES, bounds=BOUNDS, absent=(), shares="prf", **options):
    """The private result and its plan, once shown to be within the bound of the oracle's."""
    programs = star(query, states, bounds, params=PARAMS, **options)
    for name in absent:
        # It gets no reading, so it sits the step out.
        source = replace(programs[name].source, inputs={"reading": None})
        programs[name] = Program(name, source, programs[name].network)
    present = tuple(name for name in programs["1"].neighbors if name not in absent)
    plan = programs["1"].queries[0].plan(present, {})
    wiring = Wiring(programs, shares=shares).run()
    assert wiring.records["1"][0].absent == tuple(absent)
    assert any(message.kind == "dealt" for *_, message in wiring.transcript) == (shares == "direct")
    [result] = wiring.results()
    neighbors = {name: state for name, state in states.items() if name != "1"}
    expected = oracle.evaluate(query, states["1"] | PARAMS, neighbors, absent)
    for got, wanted in zip(elements_of(result), elements_of(expected), strict=True):
        assert abs(Fraction(got) - wanted) <= fraction(plan.accuracy.error)
        assert plan.accuracy.bounds.holds(got)
    return result, plan


@pytest.mark.parametrize("options", [{}, {"public": True}, {"shares": "direct"}], ids=str)
@pytest.mark.parametrize("query", QUERIES)
def test_lists_nested_sums_and_features(query, options):
    _, plan = checked(query, **options)
    assert plan.accuracy.error < 1e-8


@pytest.mark.parametrize("query", QUERIES[:7])
def test_every_way_of_sharing_gives_the_same_result_on_the_grid(query):
    def quarters(value):
        return tuple(map(quarters, value)) if isinstance(value, tuple) else round(value * 4) / 4

    states = {agent: {k: quarters(v) for k, v in state.items()} for agent, state in STATES.items()}
    query = query.replace("c[j]", "0.75").replace("w", "v")
    results = {
        checked(query, states, shares=shares, public=public)[0]
        for shares in ("prf", "direct")
        for public in (False, True)
    }
    assert len(results) == 1


@pytest.mark.parametrize("seed", range(40))
def test_polynomials_in_any_form(seed):
    random = Random(seed)
    states = {name: {"x": draw(random, 2), "y": draw(random, 2)} for name in "1234"}
    query = f"{polynomial(random, 3)} + sum(y[j] for j in neighbors)"
    absent = random.sample("234", seed % 2)
    checked(query, states, dict.fromkeys("xy", (-2, 2)), absent, public=seed % 3 == 0)


@pytest.mark.parametrize("precision", [0, 1, 8, 64, 128])
@pytest.mark.parametrize("query", [QUERIES[0], QUERIES[2], QUERIES[6]])
def test_low_and_high_precision(query, precision):
    _, plan = checked(query, precision=precision)
    assert plan.accuracy.error < 2**-precision * 2**12 + 1e-12


def test_high_precision_keeps_what_the_default_rounds_away():
    states = states_of(0, 2**-100, 3 * 2**-20)
    assert checked("x[2]*x[3]", states, precision=128)[0] == 3 * 2**-120
    assert checked("x[2]*x[3]", states)[0] == 0


@pytest.mark.parametrize("public", [False, True])
@pytest.mark.parametrize("distinguished", "234")
@pytest.mark.parametrize("query", ["x[2] + x[3] + x[4]", "x[2] + 8*x[3]*x[4] + x[4]"])
def test_features_wider_than_a_lane_cancel_exactly(query, distinguished, public):
    states = states_of(0, -1e150, 1e150, 0.125)
    options = {"pinned": [distinguished], "public": public}
    result, plan = checked(query, states, {"x": (-1e150, 1e150)}, **options)
    assert max(plan.sizes.feature_limits.values()) > max(plan.sizes.field.primes)
    assert result == 0.125


@pytest.mark.parametrize(
    ("query", "roster"),
    [
        ("x[2]*y[3] + x[4] + 2*x[5]", "45"),
        ("(x[3] - 5)^2*y[2]*x[4] + x[5]", "245"),
        ("(x[3] + a)*(y[2] + 1) + x[4]", "24"),
        ("sum(y[j] for j in neighbors)*x[3] + prod(y[j] for j in neighbors)/len(neighbors)", "245"),
    ],
)
def test_a_named_neighbour_that_is_absent_reads_as_zero(query, roster):
    _, plan = checked(query, absent=["3"], pinned=["3", "4"])
    assert plan.roster == tuple(roster)


def test_phases_read_earlier_results_and_the_states_that_they_left():
    mean = "sum(x[j] for j in neighbors)/len(neighbors)"
    spread = "prod(x[j] - mean for j in neighbors) + step*x[2]"
    states = states_of(1, -2, 0.5)
    network = star(mean, states, {"x": (-2, 2)})["1"].network
    asking = [PhaseSource({"mean": mean}), PhaseSource({"spread": spread}, {"x": "mean"})]
    answering = [PhaseSource(updates={"x": "-x/2"}), PhaseSource()]
    programs = {
        name: Program(name, Source(state, phases=asking if name == "1" else answering), network)
        for name, state in states.items()
    }
    records = Wiring(programs, steps=3).run().records["1"]
    assert len(records) == 3
    neighbors = {name: states[name] for name in "23"}
    for step, record in enumerate(records):
        first = oracle.evaluate(mean, {}, neighbors)
        neighbors = {name: {"x": -state["x"] / 2} for name, state in neighbors.items()}
        second = oracle.evaluate(spread, {"mean": first, "step": step}, neighbors)
        assert (record.results, record.state) == ({"mean": first, "spread": second}, {"x": first})
