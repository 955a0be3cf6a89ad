"""Which measurements `agentd bench` takes."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import NamedTuple

from agentd.bench import mpyc_runs
from agentd.bench.baseline import measure_baseline
from agentd.bench.daemons import measure_daemons
from agentd.bench.measurement import Measurement
from agentd.bench.workload import Case, Query

QUERIES: tuple[Query, ...] = ("gradient", "sum")
NEIGHBORS = (3, 9, 27)
KEY_BITS = (1024, 2048, 3072)
# The baseline's CPU for this case is the unit in which other costs are given.
UNIT_CASE = Case("gradient")
MPYC_PATIENCE_SECONDS = 60
# Of steps, for each case.
QUICK_SECONDS, _FULL_SECONDS = 1.5, 4.0

_VARIANTS = (
    Case("public sum"),
    Case("sum", neighbors=100),
    Case("sum", elements=100),
    Case("gradient", shares="direct"),
    Case("sum", shares="direct"),
    Case("gradient", period=0.1),
    Case("gradient", link_delay=0.02),
    Case("sum", link_delay=0.02),
    Case("gradient", agents=10),
    Case("gradient", agents=100),
    Case("gradient", neighbors=9, agents=10),
)


class Job(NamedTuple):
    contender: str
    case: Case
    run: Callable[[], Measurement | None]  # None if it ran out of time


def jobs(*, quick: bool) -> Iterator[Job]:
    seconds = QUICK_SECONDS if quick else _FULL_SECONDS
    sizes, keys = (NEIGHBORS[:1], (2048,)) if quick else (NEIGHBORS, KEY_BITS)
    for query, bits in product(QUERIES, keys):
        few = Case(query, key_bits=bits)
        yield Job("baseline", few, partial(measure_baseline, few, seconds))
        for case in (Case(query, neighbors, bits) for neighbors in sizes):
            yield Job("agentd", case, partial(measure_daemons, case, seconds))
    for case in _VARIANTS[:1] if quick else _VARIANTS:
        yield Job("agentd", case, partial(measure_daemons, case, seconds))
    for query, neighbors in product(QUERIES, sizes) if mpyc_runs.is_installed() else ():
        case = Case(query, neighbors)
        for style, work in (("plain", 1), ("tuned", 20)):
            steps = max(2, round(40 * work * seconds / neighbors**2))
            run = partial(mpyc_runs.measure_mpyc, style, case, steps, MPYC_PATIENCE_SECONDS)
            yield Job(f"MPyC {style}", case, run)


def measure_unit(*, quick: bool) -> float:
    """Taken between all jobs, since a shared machine's speed drifts by the minute."""
    return measure_baseline(UNIT_CASE, (QUICK_SECONDS if quick else _FULL_SECONDS) / 3).cpu
