"""configs/admm against one solver that knows every site's costs."""

import runpy

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize

import agentd
from tests.examples.runs import PAGES
from tests.support.commands import CONFIGS, unwrapped

PROGRAM = runpy.run_path(str(CONFIGS / "admm" / "solve.py"))
SITES, HOURS = PROGRAM["SITES"], 6
pytestmark = pytest.mark.filterwarnings("error")


def central_plans():
    wishes = np.concatenate([site.wish for site in SITES.values()])
    weights = np.repeat([site.weight for site in SITES.values()], HOURS)
    each_site = np.kron(np.eye(len(SITES)), np.ones(HOURS))
    energies = zip(each_site, SITES.values(), strict=True)
    found = minimize(
        lambda kw: (weights @ (kw - wishes) ** 2 / 2, weights * (kw - wishes)),
        wishes,
        jac=True,
        method="SLSQP",
        bounds=[site.power for site in SITES.values() for _ in range(HOURS)],
        constraints=[
            LinearConstraint(np.tile(np.eye(HOURS), len(SITES)), 0, 0),
            *(LinearConstraint(row, *site.energy) for row, site in energies),
        ],
        tol=1e-10,
    )
    assert found.success
    return found.x.reshape(len(SITES), HOURS)


def last_plans(call, **options):
    records = call(PROGRAM["SCENARIO"], controllers=PROGRAM["CONTROLLERS"], **options)
    last = (records[name][-1] for name in SITES)
    return np.array([np.add(record.state["target"], record.results["excess"]) for record in last])


def test_the_sites_reach_the_central_optimum():
    assert last_plans(agentd.simulate) == pytest.approx(central_plans(), abs=1e-3)
    assert "within 0.001 kW" in unwrapped((PAGES / "admm.md").read_text("utf-8"))


def test_daemons_give_the_rounded_rehearsal():
    rehearsed = last_plans(agentd.simulate, steps=8, rounded=True)
    assert (last_plans(agentd.run, steps=8) == rehearsed).all()


def test_after_an_outage_the_plans_balance_away_from_the_optimum():
    plans = last_plans(agentd.simulate, absent=[("battery", 5, 14)])
    assert np.abs(plans.sum(axis=0)).max() < 0.01
    assert np.abs(plans - central_plans()).max() > 0.5
