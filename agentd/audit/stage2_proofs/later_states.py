"""Proofs that a state can be told at a later step, whatever it started from.

They come from two sides. One forgets how the states came about, and solves each step's results for
them. The other follows the run, and carries all that is told into whatever is computed from it.
"""

from bisect import bisect_left
from collections.abc import Iterator, Mapping
from functools import cache

import numpy as np

from agentd.audit.effort import Effort
from agentd.audit.stage1_run.circuit import LINEAR, Evaluator
from agentd.audit.stage1_run.coalition_view import Block, CoalitionView, reached
from agentd.audit.stage1_run.nonlinear_functions import Floats, Indices
from agentd.audit.stage2_proofs import linear_algebra, small_systems
from agentd.audit.stage2_proofs.estimators import MOST_ROWS, LinearModel, affords_model
from agentd.audit.stage4_verdicts.evidence import Evidence, Proof
from agentd.audit.stage4_verdicts.verdicts import EXPOSED_WITHIN, LaterExposure


def solve_each_step(view: CoalitionView, effort: Effort) -> dict[int, Proof]:
    """The exposures that hold even if each later state may be anywhere within its range."""
    circuit = view.circuit
    states = _outsiders_states(view)
    if not len(states) or not effort.affords(1e-3 + 5e-7 * circuit.size):
        return {}
    apart = CoalitionView(circuit.with_states_as_secrets, view.coalition)
    evidence = Evidence(apart, states[apart.circuit.is_secret[states]])
    linear_algebra.prove(apart, evidence, effort.part(0.7))
    if linear_algebra.curved(apart).any():
        small_systems.solve(apart, evidence, effort, effort.left / 10)
    return evidence.exposures()


def follow(view: CoalitionView, evidence: Evidence, effort: Effort) -> None:
    """Notes the first step at which each state is seen to be told."""
    circuit, states = view.circuit, _outsiders_states(view)
    if not len(states):
        return
    follower = _Follower(view, states, evidence.exposures() | evidence.of_single_steps, effort)
    told_by = cache(follower.told_by)
    waiting = {circuit.later_states[node][:2] for node in states.tolist()}
    before, last = -1, circuit.steps
    while waiting and before < last and not effort.ran_out:
        step = min(2 * before + 2, last)
        for value in sorted(waiting & told_by(step).keys()):
            # Fewer results tell no earlier state, and mostly that state is told at once.
            steps = range(max(before + 1, told_by(step)[value].state_step), step + 1)
            first = 0
            if value not in told_by(steps[0]):
                first = bisect_left(steps, True, key=lambda each: value in told_by(each))
            evidence.add_later(value, told_by(steps[first])[value])
        waiting -= told_by(step).keys()
        before = step
    # These need no further work, so they count however little effort there was.
    for node, proof in evidence.of_single_steps.items():
        state = circuit.later_states[node]
        exposure = LaterExposure(
            max(proof.step, state.step), state.step, state.element, proof.within
        )
        evidence.add_later(state[:2], exposure)


def _outsiders_states(view: CoalitionView) -> Indices:
    """One that the formulas alone tell, such as a count, is left out unless it is asked for."""
    circuit = view.circuit
    if not circuit.later_states:
        return np.zeros(0, dtype=np.intp)
    states, apart = np.array(list(circuit.later_states)), circuit.with_states_as_secrets
    asked = set(_asked_for(view))
    is_asked = np.array([state[:2] in asked for state in circuit.later_states.values()])
    is_public = (circuit.high - circuit.low)[states] <= 2 * EXPOSED_WITHIN * apart.fine_scale[
        states
    ]
    chosen: Indices = states[
        ~view.own[states] & (apart.scale[states] > 0) & (is_asked | ~is_public)
    ]
    return chosen


def _asked_for(view: CoalitionView) -> Iterator[tuple[str, str]]:
    programs = view.circuit.replay.scenario.programs
    for plan in (query.full_plan for name in view.coalition for query in programs[name].queries):
        yield from plan.opens
        tapes = [(owner, feature.tape) for (owner, _), feature in plan.sizes.features.items()]
        tapes += [(o, each.tape) for total in plan.totals for o, each in total.features.items()]
        yield from ((owner, leaf.name) for owner, tape in tapes for leaf in tape.references)


class _Follower:
    def __init__(
        self, view: CoalitionView, states: Indices, proofs: Mapping[int, Proof], effort: Effort
    ) -> None:
        self._view, self._states, self._proofs, self._effort = view, states, proofs, effort
        circuit = view.circuit
        self._state_steps = np.array([circuit.later_states[node].step for node in states.tolist()])
        self._curved = linear_algebra.curved(view)
        self._slopes = linear_algebra.linear_slopes(view)
        self._rows = view.rows[np.diff(view.observed.indptr)[view.rows] > 0]
        self._row_steps = view.steps(self._rows)
        # What goes into a clip or a product may be told, though the results are not linear in it.
        watched = np.union1d(
            states, np.append(circuit.first[self._curved], circuit.last[self._curved])
        )
        self._watched = watched[view.unknown[watched] & (circuit.ops[watched] == LINEAR)]

    def told_by(self, step: int) -> dict[tuple[str, str], LaterExposure]:
        """For each value, the earliest state up to `step` that the results up to `step` tell."""
        circuit = self._view.circuit
        states = self._states[self._state_steps <= step]
        if not len(states):
            return {}
        size = states.max() + 1
        evaluator = Evaluator(circuit, np.flatnonzero(~self._view.own[:size]))
        if not self._effort.affords(1e-3 + 8 * evaluator.cost + 3e-8 * circuit.size):
            return {}
        within = self._told_directly(step, size)
        # Two runs with the same results lie at most twice that far apart.
        low = np.fmax(circuit.low, circuit.truth - 2 * within)
        high = np.fmin(circuit.high, circuit.truth + 2 * within)
        low, high = np.minimum(low, circuit.truth), np.maximum(high, circuit.truth)
        evaluator.narrow(low, high)
        within = np.fmin(within, (high - low) / 2)
        found: dict[tuple[str, str], LaterExposure] = {}
        close = EXPOSED_WITHIN * circuit.with_states_as_secrets.fine_scale[states]
        for node in states[within[states] <= close].tolist():
            state = circuit.later_states[node]
            exposure = LaterExposure(step, state.step, state.element, float(within[node]))
            found.setdefault(state[:2], exposure)
        return found

    def _told_directly(self, step: int, size: int) -> Floats:
        """How closely each node is known, before that is carried any further."""
        view = self._view
        within = np.where(view.own, 0, np.inf)
        rows, watched = self._rows[self._row_steps <= step], self._watched[self._watched < size]
        rows = rows[:MOST_ROWS]
        ends = np.append(watched, view.observed[rows].indices)
        nodes = np.flatnonzero(reached(self._slopes, np.unique(ends)))
        free = self._curved | view.circuit.is_secret
        entries = len(nodes) * (len(rows) + len(watched))
        if len(rows) and len(watched) and affords_model(entries, self._effort):
            model = LinearModel(view, Block(rows, nodes), self._slopes, free, watched)
            if model.is_sound and len(model.columns):
                within[watched] = model.closeness_of_watched()
        for node, proof in self._proofs.items():
            if proof.step <= step:
                within[node] = np.fmin(within[node], proof.within)
        return within
