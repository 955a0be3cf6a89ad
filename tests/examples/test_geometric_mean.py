"""configs/geometric_mean.toml against the mean of its starting values."""

import numpy as np
import pytest
from scipy.stats import gmean

from tests.examples.runs import Example

EXAMPLE = Example("geometric_mean")
START = EXAMPLE.start("x")


def test_it_reaches_the_geometric_mean():
    assert EXAMPLE.simulate()["x"][-1] == pytest.approx(gmean(START), rel=0, abs=1e-10)
    EXAMPLE.says(f"within 1e-10 of {gmean(START):.10f}", f"mean is {START.mean():.3f}")


def test_a_plain_euler_step_would_miss_it(tmp_path):
    path = tmp_path / "euler.toml"
    text = EXAMPLE.path.read_text(encoding="utf-8")
    path.write_text(text.replace("x*exp(h*gap)", "x + h*x*gap"), encoding="utf-8")
    EXAMPLE.says(f"would end at {EXAMPLE.simulate(path=path)['x'][-1].mean():.3f}")


@pytest.mark.parametrize("agent", EXAMPLE.agents)
def test_one_absence_only_delays_it(agent):
    run = EXAMPLE.simulate((agent, 2, 20), steps=130)
    assert not run.skippers
    assert run["x"][-1] == pytest.approx(gmean(START), rel=0, abs=1e-10)


def test_a_skipped_step_shifts_it_for_good():
    run = EXAMPLE.simulate((1, 2, 20), (2, 2, 20), steps=130)
    x = run["x"][-1]
    assert run.skippers == {"3"}
    assert np.ptp(x) < 1e-10
    EXAMPLE.says(f"{x[0]:.3f}, which is {1 - x[0] / gmean(START):.0%} too low")
