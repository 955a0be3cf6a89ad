"""A model of what a step costs. It counts the work and the bytes that the plans call for."""

import os
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from agentd.advice.engine_costs import Cost, engine_cost, total_of
from agentd.config.scenario import Scenario
from agentd.crypto.shares import KEY_BYTES, stream_size
from agentd.crypto.sizing import EngineName
from agentd.protocol.assignment import Assignment
from agentd.protocol.masking.masks import run_length
from agentd.query.consent.totals import Total
from agentd.query.errors import ExpressionError
from agentd.query.language.nodes import Tape
from agentd.query.limits import MAX_SHORT_LENGTH
from agentd.query.network import Network
from agentd.query.plan import Plan
from agentd.query.program import Program
from agentd.query.sizes import Sizes, refuse_long_steps

# Each is for both ends together. `scripts/estimates` holds them against real daemons.
_STEP = Cost(7e-4, 0)  # an agent's record
_READY = Cost(2e-4, 80)
_EXCHANGE = Cost(8e-4, 150)  # a request and its reply
_LOT = Cost(1e-5, 44)  # with direct shares, beside its contents
_STREAM = Cost(1e-5, 0)  # of masks, from one party to another
_STREAM_BYTE = Cost(1e-8, 0)
_DRAW = Cost(2e-6, 0)  # from a stream, for one lane
_OUTPUT = Cost(2.5e-5, 0)  # of a formula's reply
_FEATURE = Cost(1e-5, 0)
_ELEMENT = Cost(7e-7, 0)  # of a total or an open value
_OPERATION = Cost(2e-6, 0)  # of an expression
_ARRAY_OPERATION = Cost(5e-7, 0)
_RECORDED = Cost(2e-6, 0)  # a number
_RECORDED_IN_LONG_LIST = Cost(2e-7, 0)
_BYTE = Cost(0, 1)
_DOUBLE_BYTES = 8
# Rounds follow one another, so this many neighbours' worth of a query's work cannot overlap.
_NEIGHBORS_IN_TURN = 2
# The model is good to this factor, so a smaller gain is no reason to change.
_CLEAR_GAIN = 2


class Alternative(NamedTuple):
    """The engine that is not in use, and the cost of a step with it."""

    engine: EngineName
    cost: Cost
    # Bits a second at which the bytes that one engine adds take as long as the CPU that it saves.
    # None if the alternative costs less of both.
    break_even: float | None


def query_cost(plan: Plan, network: Network, shares: str = "prf") -> Cost:
    """Of one evaluation, summed over the querier and its neighbours."""
    return _plans_cost([plan], network, shares)


def step_cost(program: Program, shares: str = "prf", network: Network | None = None) -> Cost:
    """Of one agent's step, with its neighbours' work on its queries."""
    network = network or program.network
    costs = [_STEP, _READY.times(len(program.neighbors))]
    costs += [_recording(program.variables[name].length) for name in program.source.state]
    for index, phase in enumerate(program.phases):
        costs.append(_plans_cost([query.full_plan for query in phase.queries], network, shares))
        costs += [_tape_cost(update.tape(program.neighbors)) for update in phase.updates]
        if index and phase.queries:
            costs.append(_READY.times(len(program.neighbors)))
    return total_of(costs)


def step_seconds(program: Program) -> float:
    return step_cost(program).seconds


def network_cost(scenario: Scenario) -> Cost:
    return total_of(step_cost(program, scenario.shares) for program in scenario.programs.values())


def alternative(programs: Collection[Program], shares: str) -> Alternative | None:
    """The other engine, if it could run these programs, and would save much time or many bytes."""
    if not any(query.full_plan.roster for program in programs for query in program.queries):
        return None
    network = next(iter(programs)).network
    other = replace(network, engine="paillier" if network.engine == "ot" else "ot")
    try:
        for program in programs:
            plans = (query.full_plan for query in program.queries)
            refuse_long_steps((_sizes(plan, other) for plan in plans if plan.roster), other)
        then = total_of(step_cost(program, shares, other) for program in programs)
    except ExpressionError:
        return None
    now = total_of(step_cost(program, shares) for program in programs)
    if all(_CLEAR_GAIN * after > before for after, before in zip(then, now, strict=True)):
        return None
    saved, added = now.seconds - then.seconds, then.traffic - now.traffic
    return Alternative(other.engine, then, 8 * added / saved if added * saved > 0 else None)


def usable_cores(scenario: Scenario) -> int:
    """Those of this machine, but at most one for each agent."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, len(scenario.programs))


def wall_seconds(scenario: Scenario) -> float:
    """The time for one step, with all agents on this machine."""
    programs = scenario.programs.values()
    each = [(step_cost(p, scenario.shares).seconds, len(p.neighbors)) for p in programs]
    in_turn = (cpu * _NEIGHBORS_IN_TURN / max(count, _NEIGHBORS_IN_TURN) for cpu, count in each)
    # Steps that have times may be overdue, and then nothing paces them.
    pace = scenario.period if scenario.network.grid is None else 0
    return max(sum(cpu for cpu, _ in each) / usable_cores(scenario), *in_turn, pace)


def _plans_cost(plans: Sequence[Plan], network: Network, shares: str) -> Cost:
    """The queries of one phase ask once for a total or open value that several of them read."""
    totals = {total.key: total for plan in plans for total in plan.totals}
    opens = {pair for plan in plans for pair in plan.opens}
    numbers = sum(network.members[owner].variables[name].length or 1 for owner, name in opens)
    return total_of(
        [
            _EXCHANGE.times(len({owner for owner, _ in opens})),
            _ELEMENT.times(numbers),
            _BYTE.times(numbers * _DOUBLE_BYTES),
            *(_total_cost(total, shares) for total in totals.values()),
            *(_tape_cost(plan.tape) for plan in plans),
            *(_recording(plan.length) for plan in plans),
            *(_formula_cost(plan, network, shares) for plan in plans if plan.roster),
        ]
    )


def _total_cost(total: Total, shares: str) -> Cost:
    owners = len(total.roster)
    pairs = owners * (owners - 1)
    return total_of(
        [
            _EXCHANGE.times(owners),
            _ELEMENT.times(owners * (total.length or 1)),
            _BYTE.times(owners * total.size),
            _STREAM.times(pairs if shares == "direct" else pairs / run_length(total)),
            _STREAM_BYTE.times(pairs * total.size),
            *(_tape_cost(feature.tape) for feature in total.features.values()),
            *(_dealing(owners, pairs, pairs * KEY_BYTES) if shares == "direct" else ()),
        ]
    )


def _formula_cost(plan: Plan, network: Network, shares: str) -> Cost:
    sizes, count = _sizes(plan, network), len(plan.roster)
    layouts = [Assignment(sizes, name).layout for name in plan.roster]
    pairs = (count + 1) * count
    # Each product is masked among the querier, D and the holders of its factors.
    holders = (len({*each, plan.distinguished}) for e in plan.shape.elements for each in e.products)
    masks = pairs * len(plan.shape.elements) + sum((n + 1) * n for n in holders)
    dealing = _dealing(count, pairs, stream_size(sizes.field, masks, 0))
    return total_of(
        [
            _EXCHANGE.times(count),
            _STREAM.times(pairs),
            _DRAW.times(masks * sizes.field.lanes),
            _FEATURE.times(len(sizes.features)),
            _OUTPUT.times(sum(len(layout.outputs) for layout in layouts)),
            engine_cost(layouts, network),
            *(dealing if shares == "direct" else ()),
        ]
    )


def _sizes(plan: Plan, network: Network) -> Sizes:
    is_own = network.sizing == plan.sizes.sizing
    return plan.sizes if is_own else Sizes(plan.shape, plan.distinguished, network)


def _dealing(neighbors: int, lots: int, size: int) -> Iterable[Cost]:
    """Lots travel to the querier, and on from there."""
    return _EXCHANGE.times(neighbors), _LOT.times(lots), _BYTE.times(2 * size)


def _recording(length: int | None) -> Cost:
    count = length or 1
    return (_RECORDED_IN_LONG_LIST if count > MAX_SHORT_LENGTH else _RECORDED).times(count)


def _tape_cost(tape: Tape) -> Cost:
    return total_of([_OPERATION.times(len(tape)), _ARRAY_OPERATION.times(tape.work)])
