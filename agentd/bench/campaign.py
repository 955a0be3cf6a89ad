"""Which measurements `agentd bench` takes."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import product
from typing import NamedTuple

from agentd.bench import mpyc_runs
from agentd.bench.baseline import measure_baseline
from agentd.bench.daemons import measure_daemons
from agentd.bench.measurement import Measurement
from agentd.bench.targets import LONG_TOTAL, NARROW_STAR
from agentd.bench.workload import Case, Query

QUERIES: tuple[Query, ...] = ("gradient", "sum")
NEIGHBORS = (3, 9, 27)
KEY_BITS = (1024, 2048, 3072)
# The baseline's CPU for this case is the unit in which other costs are given.
UNIT_CASE = Case("gradient")
MPYC_PATIENCE_SECONDS = 60
# Of steps, for each case.
QUICK_SECONDS, _FULL_SECONDS = 1.0, 2.0
_LINK_DELAY, _LINK_RATE = 0.02, 1e6

_WIDE_STARS = (NARROW_STAR, *(Case("total", members) for members in (30, 100, 300)))
_ON_SLOW_LINKS = (
    *(Case("gradient", neighbors, engine="ot") for neighbors in NEIGHBORS),
    *(Case("sum", neighbors, engine="ot") for neighbors in (3, 27)),
    *(Case("gradient", neighbors) for neighbors in (3, 9)),
    Case("sum"),
    Case("total"),
    LONG_TOTAL,
)
_VARIANTS = (
    *(Case(q, n, bits) for q, n, bits in product(QUERIES, NEIGHBORS, KEY_BITS) if bits != 2048),
    Case("public sum"),
    Case("sum", neighbors=100),
    Case("sum", elements=100),
    Case("sum", elements=100, engine="ot"),
    Case("gradient", shares="direct"),
    Case("sum", shares="direct"),
    Case("gradient", period=0.1),
    Case("gradient", agents=10),
    Case("gradient", agents=100),
    Case("gradient", neighbors=9, agents=10),
)


class Job(NamedTuple):
    contender: str
    case: Case
    run: Callable[[], Measurement | None]  # None if it ran out of time


def jobs(*, quick: bool, everything: bool = False) -> Iterator[Job]:
    """Those that are compared come one after the other, since a shared machine's speed drifts."""
    seconds = QUICK_SECONDS if quick else _FULL_SECONDS

    def agentd(case: Case) -> Job:
        return Job("agentd", case, partial(measure_daemons, case, seconds))

    for query, neighbors in product(QUERIES, NEIGHBORS[:1] if quick else NEIGHBORS):
        case = Case(query, neighbors)
        is_smallest = neighbors == NEIGHBORS[0]
        for bits in (KEY_BITS if everything else (case.key_bits,)) * is_smallest:
            few = replace(case, key_bits=bits)
            yield Job("baseline", few, partial(measure_baseline, few, seconds / 2))
        yield from map(agentd, (case, replace(case, engine="ot")))
        yield from _mpyc("tuned", case, 20 * seconds)
        if case == Case("sum"):
            yield agentd(Case("total"))
        if is_smallest or everything:
            yield from _mpyc("plain", case, seconds)
    if not quick:
        yield agentd(LONG_TOTAL)
        yield from (agentd(slowed) for case in _ON_SLOW_LINKS for slowed in on_slow_links(case))
        yield from map(agentd, _WIDE_STARS)
    yield from map(agentd, _VARIANTS * everything)


def on_slow_links(case: Case) -> tuple[Case, Case]:
    """On long links, and on thin ones."""
    return replace(case, link_delay=_LINK_DELAY), replace(case, link_rate=_LINK_RATE)


def measure_unit() -> float:
    """Taken between all jobs."""
    return measure_baseline(UNIT_CASE, 0).cpu


def _mpyc(style: str, case: Case, work: float) -> Iterator[Job]:
    if mpyc_runs.is_installed():
        steps = max(2, round(80 * work / case.neighbors**2))
        run = partial(mpyc_runs.measure_mpyc, style, case, steps, MPYC_PATIENCE_SECONDS)
        yield Job(f"MPyC {style}", case, run)
