"""configs/charging.toml against the best sharing of the feeder, found centrally."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize

from tests.examples.runs import Example

EXAMPLE = Example("charging")
CARS = {name: t["params"] for name, t in EXAMPLE.tables["agents"].items() if name != "depot"}
CAPACITY = EXAMPLE.tables["agents"]["depot"]["params"]["capacity"]


def best_powers(cars):
    worth, fade = (np.array([CARS[car][key] for car in cars]) for key in ("worth", "fade"))
    found = minimize(
        lambda kw: fade @ kw**2 / 2 - worth @ kw,
        np.zeros(len(cars)),
        jac=lambda kw: fade * kw - worth,
        bounds=[(0, 11)] * len(cars),
        constraints=LinearConstraint(np.ones(len(cars)), ub=CAPACITY),
        tol=1e-12,
    )
    return dict(zip(cars, found.x, strict=True))


def states_at(step, *absences):
    return {r.agent: r.state for r in EXAMPLE.simulate(*absences).records if r.step == step}


def assert_best(states, cars):
    powers = {car: states[car]["kw"] for car in cars}
    assert powers == pytest.approx(best_powers(cars), abs=1e-3)
    cells = [f"{powers[car]:.2f}" if car in cars else "" for car in CARS]
    EXAMPLE.says(" ".join(f"| {states['depot']['price']:.2f} | {' | '.join(cells)} |".split()))


def test_the_price_shares_the_feeder_best():
    assert_best(states_at(59), list(CARS))


def test_the_others_take_up_what_an_absent_car_leaves():
    assert_best(states_at(59, ("bus", 20, 59)), [car for car in CARS if car != "bus"])


def test_without_a_price_no_car_charges():
    assert states_at(30, ("depot", 30, 30)) == {car: {"kw": 0} for car in CARS}
