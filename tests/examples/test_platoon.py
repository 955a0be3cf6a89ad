"""configs/platoon.toml against the same trucks as one linear system."""

import numpy as np
from scipy.signal import dlsim

from tests.examples.runs import Example

EXAMPLE = Example("platoon")
DT, GAP, HEADWAY, KP, KD = (EXAMPLE.param(name)[0] for name in ("dt", "gap", "headway", "kp", "kd"))


def gaps(run):
    return -np.diff(run["x"], axis=1)


def test_it_moves_as_the_linear_system_does():
    """The system's states are each truck's distance from its slot, and its speed."""
    own, ahead = np.diag([0, 1, 1, 1, 1]), np.eye(5, k=-1)
    on_speed = own + DT * (KD * (ahead - own) - KP * HEADWAY * own)
    transition = np.block([[np.eye(5), DT * np.eye(5)], [DT * KP * (ahead - own), on_speed]])
    time = DT * np.arange(401)
    braking = -5 * np.exp(-(((time - 6) / 2) ** 2))
    system = transition, np.eye(10)[:, [5]], np.eye(10), np.zeros((10, 1)), 1
    expected = dlsim(system, braking)[1][1:]
    run = EXAMPLE.simulate()
    np.testing.assert_allclose(run["x"], expected[:, :5] - GAP * np.arange(5), atol=1e-9)
    np.testing.assert_allclose(run["v"], expected[:, 5:], atol=1e-9)


def test_each_truck_brakes_less_than_the_one_ahead():
    run = EXAMPLE.simulate()
    dips = -run["v"].min(axis=0)
    assert all(np.diff(dips) < 0)
    np.testing.assert_allclose(gaps(run)[-1], GAP, atol=0.01)
    EXAMPLE.says(" | ".join(f"{dip:.1f}" for dip in dips), f"{gaps(run).min():.1f} m")


def test_an_absent_truck_stops_no_other_and_the_gaps_recover():
    run = EXAMPLE.simulate((3, 40, 90))
    assert run.skippers == set()
    np.testing.assert_allclose(gaps(run)[-1], GAP, atol=0.01)
    EXAMPLE.says(f"{gaps(run).min():.1f} m")
