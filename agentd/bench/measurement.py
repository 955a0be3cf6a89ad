"""From what each party used to the figures for one step."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import isclose
from statistics import median

from agentd.bench.workload import Case
from agentd.errors import RunError
from agentd.runtime.monitoring.sampling import Usage

# Keys are relayed, and tables built, during these.
WARM_UP_STEPS = 3


@dataclass(frozen=True)
class Measurement:
    """Seconds and bytes. CPU and traffic are for one step, summed over all parties."""

    contender: str
    case: Case
    steps: int
    cpu: float
    wall: float
    querier_cpu: float = 0
    traffic: float = 0
    peak_memory: int = 0  # of the largest process
    # From the last party's start of a step to the querier's result; median. None where all ask,
    # since distant agents are then steps apart.
    delay: float | None = None
    ready: float = 0  # from launching the processes until all have begun a step
    setup_cpu: float = 0  # everything up to the end of the warm-up
    setup_wall: float = 0
    unit: float = 0  # the mean of the unit just before and just after this measurement
    querier_setup_cpu: float = 0


def summarize(contender: str, case: Case, parties: Sequence[Usage], launched: float) -> Measurement:
    """The querier comes first in `parties`."""
    querier = parties[0].samples
    steps = len(querier) - WARM_UP_STEPS
    spans = [(party.samples[WARM_UP_STEPS - 1], party.samples[-1]) for party in parties]
    delays = (
        querier[step].ended - max(party.samples[step].began for party in parties)
        for step in range(WARM_UP_STEPS, len(querier))
    )
    return Measurement(
        contender=contender,
        case=case,
        steps=steps,
        cpu=sum(last.cpu - first.cpu for first, last in spans) / steps,
        wall=(spans[0][1].ended - spans[0][0].ended) / steps,
        querier_cpu=(spans[0][1].cpu - spans[0][0].cpu) / steps,
        traffic=sum(last.sent - first.sent for first, last in spans) / steps,
        peak_memory=max(party.peak_memory for party in parties),
        delay=None if case.agents else median(delays),
        ready=max(party.samples[0].began for party in parties) - launched,
        setup_cpu=sum(first.cpu for first, _ in spans),
        querier_setup_cpu=spans[0][0].cpu,
        setup_wall=max(first.ended for first, _ in spans) - launched,
    )


def require_right(contender: str, result: float, expected: float, tolerance: float) -> None:
    """A time for a wrong answer would mean nothing."""
    if not isclose(result, expected, rel_tol=tolerance, abs_tol=tolerance):
        raise RunError(
            f"{contender} gave {result} where {expected} is right, so it is not measured"
        )
