"""The proofs stand on these ranges, so each must hold every value and every difference quotient."""

import numpy as np
import pytest

from agentd.audit.stage1_run.nonlinear_functions import OPERANDS, RANGE, SLOPE_RANGES, SLOPES, VALUE

COUNT = 4000
CASES = [
    *((name, None) for name in VALUE),
    *(("power", exponent) for exponent in (2, 3, -1, -2, 0.5, -0.5)),
    *(("mod", divisor) for divisor in (1.5, -1.5)),
]


@pytest.mark.parametrize(("name", "second"), CASES)
@np.errstate(all="ignore")
def test_ranges_hold_values_and_slopes(name, second):
    rng = np.random.default_rng(1)
    ranges = []
    for _ in range(OPERANDS[name]):
        low = rng.uniform(-7, 7, COUNT).round(1)
        ranges.append((low, low + rng.choice([0.01, 0.5, 3, 9], COUNT)))
    if second is not None:
        ranges[1] = (np.full(COUNT, float(second)),) * 2
    here, there = ([rng.uniform(*ends) for ends in ranges] for _ in range(2))
    value, change = VALUE[name](*here), VALUE[name](*there) - VALUE[name](*here)

    low, high = RANGE[name](*ranges)
    assert not ((value < low) | (value > high)).any()
    assert np.isfinite(high - low).mean() > 0.2

    least = most = 0
    for a, b, slope in zip(here, there, SLOPE_RANGES[name](*ranges), strict=True):
        ends = [np.where(a == b, 0, end * (b - a)) for end in slope]
        least, most = least + np.minimum(*ends), most + np.maximum(*ends)
    slack = 1e-12 * (1 + abs(value))
    assert not ((change < least - slack) | (change > most + slack)).any()

    quotient = (VALUE[name](here[0] + 1e-7, *here[1:]) - value) / 1e-7
    agree = np.isclose(quotient, SLOPES[name](*here)[0], rtol=1e-3, atol=1e-3)
    assert agree[np.isfinite(quotient)].mean() > 0.99
