"""Rehearsing the daemons' rounding, and the warning of a plain run that leaves it out."""

import math
import re
import warnings
from fractions import Fraction

import pytest

import agentd
from agentd.config.scenario import load_scenario
from tests.support.commands import FOUR_FRIENDS, records_in, unwrapped, write_scenario
from tests.support.commands import agentd as command
from tests.support.wiring import Wiring

pytestmark = pytest.mark.filterwarnings("ignore:.*(key_bits|allow|at precision)")

SOFT_MAXIMUM = """
[network]
edges = [["hub", "a"], ["hub", "b"], ["hub", "c"]]
key_bits = 1024
precision = {precision}
steps = {steps}

[bounds]
x = [0, 100]

[allow]
x = {{ as = "{access}", features = ["exp(x - 100)"] }}

[defaults]
update.x = "{drift}"

[agents]
hub.state = {{ x = 100, most = 0 }}
hub.query.mass = "sum(exp(x[j] - 100) for j in neighbors)"
hub.update.most = "log(mass) + 100"
a.state.x = {0}
b.state.x = {1}
c.state.x = {2}
"""
SLIDING = """
network = {{ edges = [[1, 2], [2, 3], [3, 1]], steps = 1 }}
bounds.x = [0, 10]
allow.x = "total"

[defaults]
state.x = 0.7
query.gap = "sum(x[j] - x for j in neighbors)"
update.x = "x + {}/2"
"""
LOADS = (41.5, 72.25, 70)
TRUE_MOST = math.log(sum(math.exp(x) for x in LOADS))


def soft_maximum(folder, loads=LOADS, access="total", precision=40, steps=1, drift="x"):
    keys = {"access": access, "precision": precision, "steps": steps, "drift": drift}
    return write_scenario(folder, SOFT_MAXIMUM.format(*loads, **keys))


def rounding_warnings(path, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        records = agentd.simulate(path, **options)
    return records, [str(each.message) for each in caught if "four digits" in str(each.message)]


@pytest.mark.parametrize("access", ["total", "formula"])
def test_a_rounded_run_gives_the_protocols_number(tmp_path, access):
    path = soft_maximum(tmp_path, access=access)
    units = sum(round(Fraction(math.exp(x - 100)) * 2**40) for x in LOADS)
    records, said = rounding_warnings(path, rounded=True)
    [record] = records["hub"]
    assert record.results["mass"] == units / 2**40
    assert record.state["most"] == pytest.approx(72.274, abs=1e-3)
    assert [record] == Wiring(load_scenario(path).programs).run().records["hub"]
    assert not said


@pytest.mark.parametrize("access", ["total", "formula"])
def test_a_plain_run_warns_and_names_a_precision_that_is_enough(tmp_path, access):
    records, [said] = rounding_warnings(soft_maximum(tmp_path, access=access))
    assert records["hub"][0].state["most"] == pytest.approx(TRUE_MOST, abs=1e-12)
    assert "agent hub, query mass" in said
    advised = int(re.search(r"network.precision to (\d+)", said)[1])
    path = soft_maximum(tmp_path, access=access, precision=advised)
    assert not rounding_warnings(path)[1]
    [record] = agentd.simulate(path, rounded=True)["hub"]
    assert record.state["most"] == pytest.approx(TRUE_MOST, abs=1e-4)


def test_a_rounded_run_stops_where_the_daemons_would(tmp_path):
    path = soft_maximum(tmp_path, loads=(41.5, 60, 50))
    assert rounding_warnings(path)[1]
    with pytest.raises(agentd.RunError, match=r"update\.most is not a number"):
        agentd.simulate(path, rounded=True)


def test_a_result_that_fades_is_warned_of_only_if_a_state_shows_it(tmp_path):
    fading = soft_maximum(tmp_path, loads=(99, 98, 97), steps=2, drift="x - 28")
    [said] = rounding_warnings(fading)[1]
    assert "first at step 1" in said
    settling = write_scenario(tmp_path, FOUR_FRIENDS.replace("gap/8", "gap/7"))
    records, said = rounding_warnings(settling, steps=60)
    assert abs(records["1"][-1].results["gap"]) < 2**-40
    assert not said


@pytest.mark.parametrize(
    ("push", "is_tipped"), [("sign(gap)", True), ("where(abs(gap) > 1e-6, sign(gap), 0)", False)]
)
def test_a_plain_run_warns_where_rounding_tips_a_condition(tmp_path, push, is_tipped):
    path = write_scenario(tmp_path, SLIDING.format(push))
    (plain, said), (rounded, _) = (rounding_warnings(path, rounded=r) for r in (False, True))
    assert plain["1"][0].state == {"x": 0.7}
    assert abs(rounded["1"][0].state["x"] - 0.7) == pytest.approx(0.5 * is_tipped)
    assert ["tips a condition" in each for each in said] == [True] * is_tipped


def test_coarse_coefficients_and_products_are_rounded_too(tmp_path):
    query = "0.3*x*prod(x[j]/7 + 0.1 for j in neighbors)/100 + sum(x[j]/3 for j in neighbors)"
    text = FOUR_FRIENDS.replace("sum(x[j] - x for j in neighbors)", query)
    path = write_scenario(tmp_path, text.replace("key_bits", "precision = 8\nkey_bits"))
    private = Wiring(load_scenario(path).programs).run()
    plain, rounded = (rounding_warnings(path, steps=1, rounded=r)[0] for r in (False, True))
    for name in "1234":
        [gap] = private.results(name, "gap")
        assert abs(rounded[name][0].results["gap"] - gap) <= 2**-8
    assert abs(plain["1"][0].results["gap"] - private.results("1", "gap")[0]) > 10 * 2**-8


def test_the_command_warns_unless_it_rounds(tmp_path):
    path = soft_maximum(tmp_path)
    plain = command("simulate", path, "--out", tmp_path / "plain")
    rounded = command("simulate", path, "--rounded", "--out", tmp_path / "rounded")
    assert "first four digits" in unwrapped(plain.stderr)
    assert "first four digits" not in unwrapped(rounded.stderr)
    assert records_in(tmp_path / "rounded")["hub"][0]["results"] == {"mass": 2**-40}
