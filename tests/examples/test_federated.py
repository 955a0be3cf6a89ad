"""configs/federated.toml against least squares on all the data in one place."""

import numpy as np
import pytest

from tests.examples.runs import Example
from tests.support.commands import CONFIGS

EXAMPLE = Example("federated")
BUILDINGS = ("clinic", "library", "office", "school")


def pooled(buildings=BUILDINGS):
    def table(kind):
        paths = (CONFIGS / "federated" / f"{name}_{kind}.csv" for name in buildings)
        return np.concatenate([np.loadtxt(path, delimiter=",", skiprows=1) for path in paths])

    return table("weather"), table("demand")


def fit(buildings=BUILDINGS):
    return np.linalg.lstsq(*pooled(buildings))[0]


def models(run):
    return np.array([record.state["model"] for record in run.records if record.agent == "server"])


def test_each_round_is_a_central_gradient_step_and_they_end_at_the_fit():
    found, (weather, demand), model = models(EXAMPLE.simulate()), pooled(), np.zeros(3)
    for each in found:
        model = model - 0.5 * weather.T @ (weather @ model - demand) / len(demand)
        assert each == pytest.approx(model, abs=1e-11)
    assert found[-1] == pytest.approx(fit(), abs=1e-6)
    EXAMPLE.says(f"within 1e-6 of the least-squares fit to all {len(demand)} days")


def test_the_model_leaves_an_absent_building_out_and_then_returns():
    found = models(EXAMPLE.simulate(("clinic", 5, 24)))
    assert found[24] == pytest.approx(fit(BUILDINGS[1:]), abs=0.01)
    assert np.abs(found[24] - fit()).max() > 0.1
    assert found[-1] == pytest.approx(fit(), abs=1e-4)
