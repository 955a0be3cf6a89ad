"""A model of how long a step takes. It counts the big-number work that a plan calls for."""

import os

from agentd.config.scenario import Scenario
from agentd.crypto.engine import Kind
from agentd.crypto.paillier.engine import pack
from agentd.crypto.paillier.packing import Packing
from agentd.protocol.assignment import Assignment
from agentd.query.plan import Plan
from agentd.query.program import Program

# CPU seconds with keys of this size.
_REFERENCE_BITS = 2048
_HALF_DECRYPTION = 2.2e-3  # of a plaintext of up to half the key's bits
_RANDOMNESS = 1.6e-3  # for one ciphertext
_EXPONENT_BIT = 5.5e-6
_EXPONENT_BIT_WITH_TABLE = 1e-6
# One multiplication takes time in proportion to this power of the key's length.
_MULTIPLICATION_ORDER = 1.7
# CPU seconds, whatever the key.
_EXCHANGE = 1.5e-3  # messages and shares, for one neighbour and query
_STEP = 1e-3  # updates and the record, for one agent
_ELEMENT = 1.2e-6  # one operation on one element of a list
_PASSES_FOR_A_STATE = 1.5  # it is also rounded, checked and written
# Rounds follow one another, so this many neighbours' worth of a query's work cannot overlap.
_NEIGHBORS_IN_TURN = 2


def query_seconds(plan: Plan, key_bits: int) -> float:
    """CPU time for one evaluation, summed over the querier and its neighbours."""
    packings = [pack(Assignment(plan.sizes, name).layout, key_bits) for name in plan.roster]
    # A neighbour gives its totals and open values in one further exchange, with no Paillier.
    direct = {owner for owner, _ in plan.opens}.union(*(total.roster for total in plan.totals))
    exchanges = _EXCHANGE * (len(packings) + len(direct))
    return exchanges + _ELEMENT * _work_on_lists(plan) + _paillier_seconds(packings, key_bits)


def step_seconds(program: Program) -> float:
    """CPU time for one agent's step, with its neighbours' work on its queries."""
    key_bits = program.network.key_bits
    tapes = (update.tape(program.neighbors) for phase in program.phases for update in phase.updates)
    own = _STEP + _ELEMENT * sum(_PASSES_FOR_A_STATE * tape.work for tape in tapes)
    return own + sum(query_seconds(query.full_plan, key_bits) for query in program.queries)


def usable_cores(scenario: Scenario) -> int:
    """Those of this machine, but at most one for each agent."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, len(scenario.programs))


def wall_seconds(scenario: Scenario) -> float:
    """The time for one step, with all agents on this machine."""
    programs = scenario.programs.values()
    each = [(step_seconds(program), len(program.neighbors)) for program in programs]
    in_turn = (cpu * _NEIGHBORS_IN_TURN / max(count, _NEIGHBORS_IN_TURN) for cpu, count in each)
    # Steps that have times may be overdue, and then nothing paces them.
    pace = scenario.period if scenario.network.grid is None else 0
    return max(sum(cpu for cpu, _ in each) / usable_cores(scenario), *in_turn, pace)


def _work_on_lists(plan: Plan) -> int:
    """An owner computes its feature, and then rounds and packs each element."""
    given = (feature for total in plan.totals for feature in total.features.values())
    return plan.array_work + sum(each.tape.work + 2 * (each.length or 0) for each in given)


def _paillier_seconds(packings: list[Packing], key_bits: int) -> float:
    bundles = [(packing, bundle) for packing in packings for bundle in packing.bundles]
    fresh = sum(entry.kind is Kind.FRESH for packing in packings for entry in packing.entries)
    # The key's owner encrypts in about a third of the time.
    encryptions = len(bundles) + fresh / 3
    widths = {p.totals_in(bundle) or i: bundle.width for i, (p, bundle) in enumerate(bundles)}
    half_decryptions = sum(1 + (2 * width >= key_bits) for width in widths.values())
    bit_costs = {Kind.CLEAR: 0, Kind.FRESH: _EXPONENT_BIT, Kind.REUSED: _EXPONENT_BIT_WITH_TABLE}
    powers = sum(
        bit_costs[packing.entries[position].kind] * limit.bit_length()
        for packing in packings
        for output in packing.outputs
        for position, limit in zip(output.positions, output.exponent_limits, strict=True)
    )
    length = key_bits / _REFERENCE_BITS
    # The exponents in these two grow with the key as well.
    whole_operations = (encryptions * _RANDOMNESS + half_decryptions * _HALF_DECRYPTION) * length
    return float((whole_operations + powers) * length**_MULTIPLICATION_ORDER)
