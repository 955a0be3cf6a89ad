"""A daemon's status, as Prometheus metrics."""

from collections.abc import Callable, Iterator
from contextlib import AbstractAsyncContextManager

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    Metric,
    SummaryMetricFamily,
)
from prometheus_client.registry import Collector

from agentd.config.address import Address
from agentd.runtime.monitoring.metrics_server import serving_page
from agentd.runtime.monitoring.status import Status

_FROM_THE_LEDGER = {
    "agentd_requests_answered": ("answered", "Requests that this agent answered."),
    "agentd_requests_refused": ("refused", "Requests and connections that it refused."),
    "agentd_roster_changes": ("roster_changes", "Answers over another roster than before."),
    "agentd_totals_left_out": (
        "left_out_of_totals",
        "Totals that left it out, though ready.",
    ),
    "agentd_ledger_dropped": ("dropped_entries", "Entries that the ledger's cap pushed out."),
}


class _StatusCollector(Collector):
    def __init__(self, current: Callable[[], Status]) -> None:
        self._current = current

    def collect(self) -> Iterator[Metric]:
        status = self._current()
        neighbors = status.neighbors.items()
        yield GaugeMetricFamily("agentd_step", "The step under way, or else the next.", status.step)
        yield _labelled(
            CounterMetricFamily("agentd_steps", "Steps recorded.", labels=["status"]),
            {"ok": status.steps_ok, "skipped": status.steps_skipped},
        )
        yield SummaryMetricFamily(
            "agentd_step_duration_seconds",
            "Time from a step's start to its record.",
            count_value=status.steps_ok + status.steps_skipped,
            sum_value=status.total_step_seconds,
        )
        yield GaugeMetricFamily(
            "agentd_absent_neighbors",
            "Neighbours that were absent at the last step.",
            sum(neighbor.absent for _, neighbor in neighbors),
        )
        yield _labelled(
            GaugeMetricFamily("agentd_neighbor_connected", "1 if connected.", labels=["neighbor"]),
            {name: neighbor.connected for name, neighbor in neighbors},
        )
        yield _labelled(
            CounterMetricFamily(
                "agentd_neighbor_absences", "Steps at which it was absent.", labels=["neighbor"]
            ),
            {name: neighbor.absences for name, neighbor in neighbors},
        )
        for metric, (field, meaning) in _FROM_THE_LEDGER.items():
            yield _labelled(
                CounterMetricFamily(metric, meaning, labels=["querier"]),
                {name: getattr(neighbor, field) for name, neighbor in neighbors},
            )
        yield CounterMetricFamily("agentd_sent_bytes", "Sent, before TLS.", status.bytes_sent)
        yield CounterMetricFamily(
            "agentd_received_bytes", "Received, after TLS.", status.bytes_received
        )


def serving_metrics(
    address: Address, current: Callable[[], Status]
) -> AbstractAsyncContextManager[None]:
    registry = CollectorRegistry()
    registry.register(_StatusCollector(current))
    return serving_page(address, lambda: generate_latest(registry))


def _labelled(family: CounterMetricFamily | GaugeMetricFamily, values: dict[str, int]) -> Metric:
    for label, value in values.items():
        family.add_metric([label], value)
    return family
