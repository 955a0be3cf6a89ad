"""The queries that are measured, and the numbers that every contender computes them on."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod, sin
from typing import Literal, NamedTuple, TypeAlias

Query: TypeAlias = Literal["gradient", "sum", "public sum", "total"]

# Every state follows this, so that none is the same at two steps or has few digits.
STATE_RULE = "1 + 0.9*sin(step + offset)"
# For a long list, whose sines would cost many times what its total does.
MIRROR_RULE = "2 - x"
OWN = {"a": 0.7312, "b0": 0.4137, "b1": 0.2871}
_WEIGHTED_SUM = "sum(w[j]*x[j] for j in neighbors)"
FORMULAS: dict[Query, str] = {
    "gradient": f"2*a*x + {_WEIGHTED_SUM}"
    " + (b0 + 2*b1*x)*prod(c1[j]*x[j] + c2[j]*x[j]^2 for j in neighbors)",
    "sum": _WEIGHTED_SUM,
    "public sum": _WEIGHTED_SUM,
    "total": "sum(x[j] for j in neighbors)",
}


@dataclass(frozen=True)
class Case:
    """One querier and its neighbours; or, with `agents`, a regular network where all ask."""

    query: Query
    neighbors: int = 3
    key_bits: int = 2048
    elements: int = 1
    shares: Literal["prf", "direct"] = "prf"
    period: float = 0
    link_delay: float = 0
    agents: int | None = None
    engine: Literal["paillier", "ot"] = "paillier"
    link_rate: float = 0  # bits a second, each way on each link; 0 for no limit

    @property
    def is_mirrored(self) -> bool:
        return self.query == "total" and self.elements > 1


class Coefficients(NamedTuple):
    w: float
    c1: float
    c2: float


def coefficients(neighbor: int) -> Coefficients:
    return Coefficients(*(0.55 + 0.4 * sin(3 * neighbor + shift) for shift in range(3)))


def state(party: int, step: int) -> float:
    """As it stands at the start of `step`. The querier is party 0."""
    return 1 + 0.9 * sin(step - 1 + party)


def expected(query: Query, querier: int, neighbors: Sequence[int], step: int) -> float:
    if query == "total":
        return sum(state(j, step) for j in neighbors)
    others = [(coefficients(j), state(j, step)) for j in neighbors]
    total = sum(c.w * x for c, x in others)
    if query != "gradient":
        return total
    own = state(querier, step)
    product = prod(c.c1 * x + c.c2 * x * x for c, x in others)
    return 2 * OWN["a"] * own + total + (OWN["b0"] + 2 * OWN["b1"] * own) * product
