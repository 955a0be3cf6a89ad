"""configs/game.toml against the conditions for an equilibrium, worked out from the costs."""

import numpy as np
import pytest
from scipy.optimize import root

from tests.examples.runs import Example

GAME = Example("game")
LINKS = GAME.links()
A, U, V = map(GAME.param, "auv")
C, P, Q = map(GAME.matrix, "cpq")


def costs(own, others):
    """Each player's cost if it alone moves from `others` to `own`."""
    product = np.where(LINKS, P * others + Q * others**2, 1).prod(axis=1)
    return A * own**2 + own * (C @ others) + (U * own + V * own**2) * product


def gradients(x):
    """By a complex step, so that the file's formula for the gradient is under test too."""
    return costs(x + 1e-20j, x).imag / 1e-20


def assert_equilibrium(x, prices):
    assert np.ptp(prices) < 1e-6
    assert prices.min() > 0.1
    assert x.sum() == pytest.approx(1, abs=4e-5)
    assert np.abs(x - np.clip(x - (gradients(x) - prices), 0, 2)).max() < 1e-6
    # Given the others, the constraint lets a player move only upwards, and that never pays.
    for rise in np.geomspace(1e-6, 2, 50):
        assert (costs(np.minimum(x + rise, 2), x) >= costs(x, x)).all()


@pytest.fixture(scope="module")
def run():
    return GAME.simulate(steps=400)


def test_it_is_the_papers_setting():
    assert LINKS.sum(axis=1).tolist() == [3] * 30
    for table in (C, P, Q):
        assert ((table > 0) == LINKS).all()
    assert max(each.max() for each in (A, U, V, C, P, Q)) <= 2
    assert "public" not in GAME.path.read_text(encoding="utf-8")


def test_the_constraint_matters():
    # Every cost rises with the player's own x, so without the constraint all would pick 0.
    for x in np.random.default_rng(0).uniform(0, 2, (100, 30)):
        assert (gradients(x) > 0).all()


def test_it_reaches_an_equilibrium(run):
    x, prices = run["x"], run["lambda"]
    assert_equilibrium(x[-1], prices[-1])
    GAME.says(*(f"| {n} | {x[n - 1].sum():.5f} | {prices[n - 1].mean():.5f} |" for n in (100, 400)))


def test_a_central_solver_finds_the_same_one(run):
    solved = root(lambda y: [*(gradients(y[:30]) - y[30]), y[:30].sum() - 1], np.full(31, 0.03))
    assert solved.success
    assert run["x"][-1] == pytest.approx(solved.x[:30], abs=2e-6)
    GAME.says(f"| central solution | 1 | {solved.x[30]:.5f} |")


def test_the_first_step_follows_the_gradient_where_the_product_is_large(run):
    first = [record.results["gradient"] for record in run.records if record.step == 0]
    order = [GAME.agents.index(record.agent) for record in run.records if record.step == 0]
    assert first == pytest.approx(gradients(GAME.start("x"))[order], abs=1e-9)


def test_it_returns_to_an_equilibrium_after_an_outage():
    run = GAME.simulate((4, 100, 199), steps=400)
    x = run["x"]
    assert not run.skippers
    assert_equilibrium(x[-1], run["lambda"][-1])
    GAME.says(
        f"the other 29 supply {x[199].sum() - x[199, 3]:.3f}",
        f"stays at {x[199, 3]:.3f}",
        f"the total is {x[-1].sum():.5f}",
    )
