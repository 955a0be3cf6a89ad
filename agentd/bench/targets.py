"""What agentd aims for, and how near a set of measurements comes."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple, TypeAlias

from agentd.bench.measurement import Measurement
from agentd.bench.workload import Case

TUNED_MPYC = "MPyC tuned"
LONG_TOTAL = Case("total", elements=10_000)
# The width of star that wider ones are held against.
NARROW_STAR = Case("total", neighbors=10)
READY_SECONDS, MEMORY_BYTES = 0.5, 45e6  # for a daemon that answers only totals

_Find: TypeAlias = Callable[[str, Case], Measurement]


class Target(NamedTuple):
    work: str
    case: Case
    against: str
    most: float
    ratio: Callable[[Measurement, _Find], float]


class Outcome(NamedTuple):
    target: Target
    found: Measurement
    reached: float


def rival_of(case: Case) -> Case:
    """MPyC has no cheaper program for a total than that for a weighted sum."""
    return Case("sum" if case.query == "total" else case.query, case.neighbors)


def _to_mpyc(found: Measurement, find: _Find) -> float:
    return found.cpu / find(TUNED_MPYC, rival_of(found.case)).cpu


def _to_textbook(found: Measurement, find: _Find) -> float:
    return found.cpu / found.unit


def _to_narrow(cost: Callable[[Measurement], float], found: Measurement, find: _Find) -> float:
    return cost(found) / cost(find("agentd", NARROW_STAR))


_MPYC, _TEXTBOOK, _NARROW = "tuned MPyC", "textbook", f"n={NARROW_STAR.neighbors}"
_for_a_member = partial(_to_narrow, lambda found: found.cpu / found.case.neighbors)
_for_the_start = partial(_to_narrow, lambda found: found.querier_setup_cpu)

TARGETS = (
    Target("gradient, ot", Case("gradient", 3, engine="ot"), _MPYC, 1.5, _to_mpyc),
    Target("gradient, ot", Case("gradient", 3, engine="ot"), _TEXTBOOK, 1 / 15, _to_textbook),
    Target("gradient, ot", Case("gradient", 9, engine="ot"), _MPYC, 0.7, _to_mpyc),
    Target("gradient, ot", Case("gradient", 27, engine="ot"), _MPYC, 0.2, _to_mpyc),
    Target("weighted sum, ot", Case("sum", 3, engine="ot"), _MPYC, 1.5, _to_mpyc),
    Target("weighted sum, ot", Case("sum", 27, engine="ot"), _MPYC, 0.5, _to_mpyc),
    Target("total", Case("total"), _MPYC, 1.0, _to_mpyc),
    Target("total", Case("total"), _TEXTBOOK, 1 / 45, _to_textbook),
    Target("gradient, Paillier", Case("gradient"), _TEXTBOOK, 1 / 6, _to_textbook),
    Target("total of 10,000", LONG_TOTAL, _TEXTBOOK, 0.5, _to_textbook),
    Target("total, each member", Case("total", 300), _NARROW, 1.5, _for_a_member),
    Target("the hub's start", Case("total", 100), _NARROW, 3, _for_the_start),
)


def outcomes(measured: Sequence[Measurement]) -> Iterator[Outcome]:
    """Of the targets for which both sides were measured."""
    known = {(found.contender, found.case): found for found in measured}
    for target in TARGETS:
        try:
            found = known["agentd", target.case]
            reached = target.ratio(found, lambda contender, case: known[contender, case])
        except KeyError:
            continue
        yield Outcome(target, found, reached)
