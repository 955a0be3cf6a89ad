"""configs/dispatch.toml after each of its 30 buses has been away.

Thirty whole simulations would take a minute. So they run on a NumPy model of the scenario, which
is held to `simulate` step by step. tests/lab/test_dispatch.py simulates three of them in full.
"""

import numpy as np
import pytest
from scipy.optimize import brentq

from tests.examples.runs import Example

EXAMPLE = Example("dispatch")
LINKS = EXAMPLE.links()
LOAD, C2, C1, P_MAX, KP, KI, INERTIA = map(
    EXAMPLE.param, ("load", "c2", "c1", "p_max", "kp", "ki", "inertia")
)


def outputs(price):
    return np.clip((price - C1) / (2 * C2), 0, P_MAX)


OPTIMUM = brentq(lambda price: outputs(price).sum() - LOAD.sum(), 0, 10)


def model(bus, first, last, steps):
    """Every bus's price after each step."""
    price, angle, last_step = map(EXAMPLE.start, ("price", "angle", "last_step"))
    prices = []
    for step in range(steps):
        present = (np.array(EXAMPLE.agents) != bus) | (not first <= step <= last)
        heard = LINKS & present
        count = heard.sum(axis=1)
        answered = present & (count >= 2)
        advanced = angle + price * (step - last_step)
        offer = KP * price + KI * advanced
        shortage = LOAD + heard @ offer - count * offer - outputs(price)
        price = np.where(answered, np.clip(price + shortage / (INERTIA * count), 0, 10), price)
        angle = np.where(answered, advanced, angle)
        last_step = np.where(answered, step, last_step)
        prices.append(price)
    return np.array(prices)


def test_the_model_is_the_scenario_through_an_outage():
    run = EXAMPLE.simulate(("27", 100, 149), steps=200)
    price = run["price"]
    assert price == pytest.approx(model("27", 100, 149, 200), rel=0, abs=1e-9)
    assert run.skippers == {"26", "29", "30"}
    EXAMPLE.says(
        f"from {price[100:].min():.2f} to {price[100:].max():.2f} $/MWh", "buses 26, 29 and 30"
    )


@pytest.mark.parametrize("bus", EXAMPLE.agents)
def test_it_returns_to_the_optimum_after_any_one_bus_was_away(bus):
    for first, last in [(0, 0), (10, 59), (100, 149), (200, 1199)]:
        price = model(bus, first, last, steps=last + 251)[-1]
        assert price == pytest.approx(OPTIMUM, rel=0, abs=1e-6)
        assert outputs(price) == pytest.approx(outputs(OPTIMUM), rel=0, abs=1e-4)
