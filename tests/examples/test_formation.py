"""configs/formation.toml against the same law with every position in one place."""

from itertools import permutations

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from tests.examples.runs import Example

EXAMPLE = Example("formation")
CORNERS = EXAMPLE.start("corner")
DT, RADIUS, REPEL, TOP_SPEED = (
    EXAMPLE.param(name)[0] for name in ("dt", "radius", "repel", "top_speed")
)


def central_paths(steps, gain):
    """Divides by each distance, which the scenario cannot."""
    p = EXAMPLE.start("p")
    for _ in range(steps):
        pull, repulsion = np.zeros((2, *p.shape))
        for i, j in permutations(range(len(p)), 2):
            apart = p[i] - p[j]
            pull[i] += CORNERS[i] - CORNERS[j] - apart
            repulsion[i] += apart / (apart @ apart - RADIUS**2)
        pull = pull @ np.transpose(gain)
        v = pull + REPEL * np.linalg.norm(pull, axis=1, keepdims=True) * repulsion
        p = p + DT * v / np.maximum(1, np.linalg.norm(v, axis=1, keepdims=True) / TOP_SPEED)
        yield p


def closest(run):
    return min(pdist(positions).min() for positions in run["p"])


def assert_square(run, within):
    assert pdist(run["p"][-1] - CORNERS).max() < within


@pytest.fixture(scope="module")
def run():
    return EXAMPLE.simulate()


def test_the_robots_follow_the_central_paths_into_a_square(run):
    assert run["p"] == pytest.approx(np.array(list(central_paths(150, np.eye(2)))), abs=1e-9)
    assert_square(run, within=1e-4)
    EXAMPLE.says("within 0.1 mm")


def test_the_gain_is_applied_as_a_matrix(tmp_path):
    path, gain = tmp_path / "wheeling.toml", [[1, -0.5], [0.5, 1]]
    text = EXAMPLE.path.read_text(encoding="utf-8")
    path.write_text(text.replace("K = [[1, 0], [0, 1]]", f"K = {gain}"), encoding="utf-8")
    paths = EXAMPLE.simulate(path=path, steps=20)["p"]
    assert paths == pytest.approx(np.array(list(central_paths(20, gain))), abs=1e-9)


def test_they_keep_apart_where_the_plain_law_collides(run, tmp_path):
    path = tmp_path / "plain.toml"
    text = EXAMPLE.path.read_text(encoding="utf-8")
    path.write_text(text.replace(f"repel = {REPEL}", "repel = 0"), encoding="utf-8")
    plain = EXAMPLE.simulate(path=path)
    assert_square(plain, within=1e-4)
    # The margin covers the way that two robots travel between steps.
    assert closest(plain) < RADIUS < closest(run) - 2 * DT * TOP_SPEED
    EXAMPLE.says(f"| as it is | {closest(run):.2f} m |", f"`repel = 0` | {closest(plain):.2f} m |")


def test_an_absent_robot_is_not_avoided(run):
    outage = EXAMPLE.simulate((2, 20, 59))
    assert not outage.skippers
    assert closest(outage) < RADIUS
    assert_square(outage, within=2e-4)
    shift = np.linalg.norm((outage["p"][-1] - run["p"][-1]).mean(axis=0))
    EXAMPLE.says(f"passes {closest(outage):.2f} m from", f"{shift:.2f} m from where")
