"""Measures agentd: the daemons that `agentd run` starts, over TLS, with records on disk."""

import time
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from agentd.advice.estimate import step_seconds
from agentd.bench import workload
from agentd.bench.delay import delaying
from agentd.bench.measurement import WARM_UP_STEPS, Measurement, require_right, summarize
from agentd.bench.workload import Case
from agentd.config.address import Address
from agentd.config.scenario import load_scenario
from agentd.config.toml_file import to_toml
from agentd.errors import RunError
from agentd.lab.up import run_network
from agentd.query.network import elements_of
from agentd.query.step import Record
from agentd.runtime.monitoring.sampling import Usage

_FEWEST_STEPS, _MOST_STEPS = 4, 1000
# Starting a hundred processes on two cores takes longer than the default allows.
_STARTUP_SECONDS = 900


def measure_daemons(case: Case, seconds: float) -> Measurement:
    """Takes as many steps as should fit in `seconds`."""
    graph = _graph(case)
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(TemporaryDirectory(prefix="agentd-bench-")))
        routes = (
            stack.enter_context(delaying(len(graph), case.link_delay)) if case.link_delay else []
        )
        path = scratch / "bench.toml"
        path.write_text(to_toml("One case of agentd bench.", _scenario(case, graph, routes)))
        scenario = load_scenario(path)
        each = max(sum(map(step_seconds, scenario.programs.values())), case.period)
        steps = min(max(round(seconds / (each + 4 * case.link_delay)), _FEWEST_STEPS), _MOST_STEPS)
        records: list[Record] = []
        launched = time.monotonic()
        run_network(scenario, records.append, steps=WARM_UP_STEPS + steps, usage_folder=scratch)
        for record in records:
            _verify(case, graph, record)
        parties = [Usage.read(scratch / f"{party}.json") for party in graph]
    return summarize("agentd", case, parties, launched)


def _graph(case: Case) -> dict[int, list[int]]:
    if size := case.agents:
        # A ring of even size: each agent has its nearest on both sides, and the one across.
        near = range(1, case.neighbors // 2 + 1)
        hops = [*near, size // 2, *(-hop for hop in near)]
        return {i: [(i + hop) % size for hop in hops] for i in range(size)}
    others = range(1, case.neighbors + 1)
    return {0: list(others), **{j: [0] for j in others}}


def _scenario(
    case: Case, graph: dict[int, list[int]], routes: list[tuple[Address, Address]]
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
        if party == 0 or case.agents:
            agent["query"] = {"q": workload.FORMULAS[case.query]}
            agent["public"] = ["q"] if case.query == "public sum" else []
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
        "startup_timeout": _STARTUP_SECONDS,
    }
    return {"network": network, "bounds": {"x": [0, 2]}, "agents": agents}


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
            right = workload.expected(case.query, party, graph[party], record.step + element)
            require_right("agentd", value, right, 1e-8)
