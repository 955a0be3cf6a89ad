"""configs/oscillators.toml against a central power flow."""

import numpy as np
import pytest
from scipy.optimize import root

from tests.examples.runs import Example

EXAMPLE = Example("oscillators")
POWER, DAMPING, LINES = EXAMPLE.param("power"), EXAMPLE.param("damping"), EXAMPLE.matrix("k")
FREQUENCY = POWER.sum() / DAMPING.sum()


def central_angles():
    """Those of inverters 2 to 5, ahead of inverter 1."""

    def imbalance(angles):
        theta = np.array([0, *angles])
        inflow = (LINES * np.sin(theta - theta[:, None])).sum(axis=1)
        return (POWER + inflow - DAMPING * FREQUENCY)[1:]

    solved = root(imbalance, np.zeros(4), tol=1e-12)
    assert solved.success
    return solved.x


def assert_locked(run):
    theta = run["theta"][-1]
    assert run["omega"][-1] == pytest.approx(FREQUENCY, abs=1e-9)
    ahead = np.angle(np.exp(1j * (theta[1:] - theta[0])))
    assert ahead == pytest.approx(central_angles(), abs=1e-9)


def test_it_locks_at_the_central_power_flow():
    assert (LINES == LINES.T).all()
    assert_locked(EXAMPLE.simulate())
    EXAMPLE.says(f"= {FREQUENCY:.1f} rad/s")


def test_it_stays_locked_as_the_angles_wrap():
    run = EXAMPLE.simulate(steps=300)
    assert (np.diff(run["theta"], axis=0).min(axis=0) < -6).all()
    assert run["omega"][120:] == pytest.approx(FREQUENCY, abs=1e-9)


def test_the_rest_lock_without_an_inverter_and_again_with_it():
    run = EXAMPLE.simulate((1, 40, 79), steps=160)
    omega, without = run["omega"], POWER[1:].sum() / DAMPING[1:].sum()
    assert not run.skippers
    assert omega[79, 1:] == pytest.approx(without, abs=1e-4)
    assert_locked(run)
    EXAMPLE.says(f"lock at {without:.3f} rad/s", f"jumps to {omega[80:, 0].min():.2f} rad/s")
