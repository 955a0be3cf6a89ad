"""Measures agentd: the daemons that `agentd run` starts, over TLS, with records on disk."""

import re
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from agentd.advice.estimate import step_seconds
from agentd.bench import workload
from agentd.bench.delay import delaying
from agentd.bench.measurement import WARM_UP_STEPS, Measurement, require_right, summarize
from agentd.bench.workload import Case
from agentd.config.address import Address
from agentd.config.scenario import Scenario, load_scenario
from agentd.config.toml_file import to_toml
from agentd.errors import RunError
from agentd.lab.up import run_network
from agentd.protocol.masking.masks import LONGEST_RUN
from agentd.query.network import elements_of
from agentd.query.step import Record
from agentd.runtime.monitoring.sampling import Usage

_FEWEST_STEPS, _MOST_STEPS = 4, 1500
# Starting hundreds of processes on two cores takes longer than the defaults allow.
_STARTUP_SECONDS, _SILENT_SECONDS = 900, 300
_DAEMON_BYTES = 42e6  # beside what all of them share


def measure_daemons(case: Case, seconds: float) -> Measurement:
    """Takes as many steps as should fit in `seconds`."""
    graph = _graph(case)
    _require_memory(len(graph))
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(TemporaryDirectory(prefix="agentd-bench-")))
        routes = []
        if case.link_delay or case.link_rate:
            routes = stack.enter_context(delaying(len(graph), case.link_delay, case.link_rate))
        scenario = scenario_of(case, scratch, routes)
        steps = _step_count(case, scenario, seconds)
        records: list[Record] = []
        launched = time.monotonic()
        run_network(scenario, records.append, steps=WARM_UP_STEPS + steps, usage_folder=scratch)
        for record in records:
            _verify(case, graph, record)
        parties = [Usage.read(scratch / f"{party}.json") for party in graph]
    return summarize("agentd", case, parties, launched)


def scenario_of(
    case: Case,
    scratch: Path,
    routes: Sequence[tuple[Address, Address]] = (),
    startup_timeout: float = _STARTUP_SECONDS,
) -> Scenario:
    document = _document(case, _graph(case), routes)
    document["network"] |= {"startup_timeout": startup_timeout, "timeout": _SILENT_SECONDS}
    path = scratch / "bench.toml"
    path.write_text(to_toml("One case of agentd bench.", document))
    return load_scenario(path)


def _step_count(case: Case, scenario: Scenario, seconds: float) -> int:
    each = max(sum(map(step_seconds, scenario.programs.values())), case.period)
    steps = min(max(round(seconds / (each + 3 * case.link_delay)), _FEWEST_STEPS), _MOST_STEPS)
    if case.query == "total" and not case.is_mirrored and seconds:
        # Whole runs, so that the masks that are drawn for each count in full.
        return -(-steps // LONGEST_RUN) * LONGEST_RUN
    return steps


def _require_memory(daemons: int) -> None:
    with suppress(OSError, IndexError):
        report = Path("/proc/meminfo").read_text()
        free = 1024 * int(re.findall(r"MemAvailable:\s*(\d+)", report)[0])
        if (needed := daemons * _DAEMON_BYTES) > free:
            raise RunError(
                f"{daemons} daemons need {needed / 1e9:.1f} GB of memory, and {free / 1e9:.1f} GB "
                "is free. Measure this case on a larger machine"
            )


def _graph(case: Case) -> dict[int, list[int]]:
    if size := case.agents:
        # A ring of even size: each agent has its nearest on both sides, and the one across.
        near = range(1, case.neighbors // 2 + 1)
        hops = [*near, size // 2, *(-hop for hop in near)]
        return {i: [(i + hop) % size for hop in hops] for i in range(size)}
    others = range(1, case.neighbors + 1)
    return {0: list(others), **{j: [0] for j in others}}


def _document(
    case: Case, graph: dict[int, list[int]], routes: Sequence[tuple[Address, Address]]
) -> dict[str, Any]:
    agents: dict[str, dict[str, Any]] = {}
    agent: dict[str, Any]
    for party, neighbors in graph.items():
        # A list's elements are offset as if they belonged to the next parties.
        starts = [workload.state(party + e, 0) for e in range(case.elements)]
        offsets = list(range(party, party + case.elements))
        agent = agents[str(party)] = {
            "state": {"x": starts if case.elements > 1 else starts[0]},
            "params": {"offset": offsets if case.elements > 1 else party},
            "update": {"x": workload.STATE_RULE},
        }
        if case.is_mirrored and party:
            agent |= {"params": {}, "update": {"x": workload.MIRROR_RULE}}
        elif case.is_mirrored:
            agent.clear()
        asks = party == 0 or case.agents
        if asks:
            agent["query"] = {"q": workload.FORMULAS[case.query]}
            agent["public"] = ["q"] if case.query == "public sum" else []
        if asks and case.query != "total":
            agent["params"] |= workload.OWN | {
                name: {str(j): workload.coefficients(j)[index] for j in neighbors}
                for index, name in enumerate(workload.Coefficients._fields)
            }
        if routes:
            agent["address"], agent["listen"] = map(str, routes[party])
    network = {
        "edges": [[i, j] for i, neighbors in graph.items() for j in neighbors if i < j],
        "key_bits": case.key_bits,
        "shares": case.shares,
        "period": case.period,
        **({"engine": "ot"} if case.engine == "ot" else {}),
    }
    allow = {"allow": {"x": "total"}} if case.query == "total" else {}
    return {"network": network, "bounds": {"x": [0, 2]}, **allow, "agents": agents}


def _verify(case: Case, graph: dict[int, list[int]], record: Record) -> None:
    if record.status != "ok" or record.absent:
        raise RunError(
            f"agent {record.agent} lost a neighbour at step {record.step}, so the machine is too "
            "busy to measure on. Close other programs, and try again"
        )
    party = int(record.agent)
    for result in record.results.values():
        for element, value in enumerate(elements_of(result)):
            # Offsetting every party by one is the same as going on by one step.
            step = element if case.is_mirrored else record.step + element
            right = workload.expected(case.query, party, graph[party], step)
            if case.is_mirrored and record.step % 2:
                right = 2 * case.neighbors - right
            require_right("agentd", value, right, 1e-8)
