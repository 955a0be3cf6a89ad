"""ADMM with a SciPy solver at each site. Add --private to run it on daemons.

The numbers are made up.
"""

import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import LinearConstraint, minimize

import agentd

SCENARIO = Path(__file__).with_name("scenario.toml")
RHO = 2  # as in the scenario


class Site(NamedTuple):
    """Straying from the purchases that it wishes for costs it weight*(kW)^2/2 in each hour."""

    wish: list[float]
    weight: float
    power: tuple[float, float]  # in kW, for each hour
    energy: tuple[float, float]  # in kWh, over all hours

    def plan(self, step: int, record: agentd.Record | None) -> dict[str, np.ndarray]:
        """Its best purchases at the last price, kept near its share of a balanced plan."""
        state = record.state if record else {"price": 0, "target": 0}
        price, target = np.array(state["price"]), np.array(state["target"])

        def cost(kw: np.ndarray) -> tuple[float, np.ndarray]:
            stray, gap = kw - self.wish, kw - target
            value = self.weight * stray**2 / 2 + price * kw + RHO * gap**2 / 2
            return value.sum(), self.weight * stray + price + RHO * gap

        hours = len(self.wish)
        found = minimize(
            cost,
            np.zeros(hours),
            jac=True,
            method="SLSQP",
            bounds=[self.power] * hours,
            constraints=LinearConstraint(np.ones(hours), *self.energy),
            tol=1e-10,
        )
        if not found.success:
            raise RuntimeError(f"step {step}: {found.message}")
        return {"plan": found.x}


SITES = {
    "bakery": Site([14, 12, 6, 4, 4, 8], weight=4, power=(2, 15), energy=(45, 60)),
    "battery": Site([0, 0, 0, 0, 0, 0], weight=0.5, power=(-6, 6), energy=(0, 0)),
    "cold_store": Site([6, 6, 6, 6, 6, 6], weight=1.5, power=(0, 10), energy=(36, 36)),
    "solar": Site([-5, -12, -22, -25, -16, -6], weight=3, power=(-25, 0), energy=(-86, 0)),
}
CONTROLLERS = {name: site.plan for name, site in SITES.items()}

if __name__ == "__main__":
    take = agentd.run if "--private" in sys.argv else agentd.simulate
    last = take(SCENARIO, controllers=CONTROLLERS)["bakery"][-1]
    print("price in each hour:", *(f"{price:.2f}" for price in last.state["price"]))
    print(f"largest imbalance: {len(SITES) * np.abs(last.results['excess']).max():.4f} kW")
