"""Second sets of values: the evidence for `hidden`. Only the real simulator can accept one."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from agentd.audit.effort import Effort
from agentd.audit.stage1_run.circuit import Evaluator
from agentd.audit.stage1_run.coalition_view import CoalitionView, reached
from agentd.audit.stage1_run.replay import Secret, SimulatedStep
from agentd.audit.stage3_counterexamples.null_space_search import (
    FARTHEST_AIM,
    Move,
    NullSpaceSearch,
)
from agentd.audit.stage4_verdicts.verdicts import MEANINGFUL_MOVE
from agentd.errors import RunError

# How far to go, in scales, at each try. Far is better evidence, and near is easier to find.
# Very far serves where a small move of one value takes a large one of another.
_RADII = (FARTHEST_AIM, 0.08, 3, 0.025, FARTHEST_AIM, 1000, 0.08, 0.015, 0.025, 0.015)
_RADII_IF_LARGE = (0.025, 0.015, 0.3, 0.015, 3, 0.015)
_LARGE = 5000  # nodes
_TRIES_BEFORE_FORCING = 3
_MOST_SIMULATIONS = 16
_LEAST_WORTH_STARTING = 2  # simulations


@dataclass
class _Task:
    """A block, or one secret that nothing told depends on."""

    secrets: list[int]
    search: NullSpaceSearch | None = None
    failures: int = 0

    @property
    def radii(self) -> Sequence[float]:
        return _RADII_IF_LARGE if self.search and self.search.size > _LARGE else _RADII


class SecondSet(NamedTuple):
    changes: dict[Secret, float]
    moves: dict[int, float]  # how far, for the secrets that it shows to be free


def second_sets(
    view: CoalitionView,
    wanted: set[int],
    truth: Sequence[SimulatedStep],
    simulation_cost: float,
    effort: Effort,
) -> Iterator[SecondSet]:
    """Until all of `wanted` have moved, or the tries or the effort are used up."""
    # The search must leave enough to simulate what it finds.
    if not wanted or effort.left < simulation_cost * _LEAST_WORTH_STARTING:
        effort.ran_out |= bool(wanted)
        return
    circuit, random = view.circuit, np.random.default_rng(0)
    effort.spend(simulation_cost)
    tasks = _tasks(view, wanted, effort)
    whole = Evaluator(circuit, np.flatnonzero(view.unknown))
    for _ in range(_MOST_SIMULATIONS):
        moves = _search(view, tasks, wanted, whole, random, effort)
        if not moves:
            effort.spend(-simulation_cost)
            return
        values = {node: value for _, move in moves for node, value in move.values.items()}
        changes = {circuit.secrets[n]: v for n, v in values.items() if v != circuit.truth[n]}
        accepted = _gives_same_results(view, changes, truth)
        for task, _ in moves:
            task.failures = 0 if accepted else task.failures + 1
        if accepted:
            shown = [node for _, move in moves for node in move.shown]
            yield SecondSet(changes, {n: abs(values[n] - float(circuit.truth[n])) for n in shown})
            wanted = wanted.difference(shown)
        if not wanted or not effort.affords(simulation_cost):
            return


def unread(view: CoalitionView) -> set[int]:
    """The secrets on which nothing told depends."""
    read = reached(view.wiring, np.unique(view.observed[view.rows].indices))
    return {node for node in view.secrets.tolist() if not read[node] and view.circuit.scale[node]}


def _tasks(view: CoalitionView, wanted: set[int], effort: Effort) -> list[_Task]:
    scratch = view.circuit.truth.copy()
    searches, alone = [], set(wanted)
    for block in view.blocks(view.rows, view.wiring):
        secrets = block.nodes[view.circuit.is_secret[block.nodes]].tolist()
        alone.difference_update(secrets)
        if not wanted.isdisjoint(secrets) and effort.affords(1e-3 + 2e-7 * len(block.nodes)):
            searches.append(_Task(secrets, NullSpaceSearch(view, block, scratch, effort)))
    return [*(_Task([node]) for node in sorted(alone)), *searches]


def _search(
    view: CoalitionView,
    tasks: Sequence[_Task],
    wanted: set[int],
    whole: Evaluator,
    random: np.random.Generator,
    effort: Effort,
) -> list[tuple[_Task, Move]]:
    """A move for as many tasks as possible, which together keep all states within bounds."""
    moves: list[tuple[_Task, Move]] = []
    waiting = [task for task in tasks if not wanted.isdisjoint(task.secrets)]
    while waiting := [task for task in waiting if task.failures < len(task.radii)]:
        failed, before = [], len(moves)
        for task in waiting:
            move = _try(view, task, wanted, random)
            if move is None:
                failed.append(task)
            else:
                moves.append((task, move))
        while len(moves) > before:
            effort.spend(whole.cost)
            culprits = _culprits(view, whole, [move for _, move in moves])
            failed += [task for task, move in moves if not culprits.isdisjoint(move.values)]
            kept = [(task, move) for task, move in moves if culprits.isdisjoint(move.values)]
            before, moves = (len(kept) if len(kept) == len(moves) else 0), kept
        for task in failed:
            task.failures += 1
        waiting = failed
    return moves


def _try(
    view: CoalitionView, task: _Task, wanted: set[int], random: np.random.Generator
) -> Move | None:
    radius = task.radii[task.failures]
    if task.search is None:
        return _step_aside(view, task, radius)
    move = task.search.move_unnoticed(wanted, radius, random)
    if move is None and task.failures >= _TRIES_BEFORE_FORCING and task.search.size <= _LARGE:
        left = sorted(wanted.intersection(task.secrets))
        length = random.uniform(1.05, 1.3) * MEANINGFUL_MOVE
        return task.search.force_aside(left[task.failures % len(left)], length, random)
    return move


def _step_aside(view: CoalitionView, task: _Task, radius: float) -> Move | None:
    circuit, [node] = view.circuit, task.secrets
    truth, low, high = (float(array[node]) for array in (circuit.truth, circuit.low, circuit.high))
    length = min(radius, FARTHEST_AIM) * float(circuit.scale[node])
    options = [value for value in (truth + length, truth - length) if low <= value <= high]
    value = options[task.failures % len(options)] if options else truth
    moved = abs(value - truth) >= MEANINGFUL_MOVE * circuit.scale[node]
    return Move({node: value}, [node]) if moved else None


def _culprits(view: CoalitionView, whole: Evaluator, moves: Collection[Move]) -> set[int]:
    """The nodes behind any state that these moves take out of its bounds."""
    circuit = view.circuit
    values = circuit.truth.copy()
    for move in moves:
        values[list(move.values)] = list(move.values.values())
    whole.run(values)
    inside = np.isfinite(values) & (circuit.floor <= values) & (values <= circuit.ceiling)
    # A branch that is not taken needs no value, so only states and results count.
    strays = np.flatnonzero(circuit.is_held & ~inside & (values != circuit.truth))
    return set(np.flatnonzero(reached(view.wiring, strays)).tolist())


def _gives_same_results(
    view: CoalitionView, changes: Mapping[Secret, float], truth: Sequence[SimulatedStep]
) -> bool:
    circuit = view.circuit
    programs = circuit.replay.scenario.programs
    if any(programs[s.agent].out_of_bounds(s.name, value) for s, value in changes.items()):
        return False
    try:
        run = circuit.replay.run(changes)
    except RunError:
        return False
    for one, other in zip(run, truth, strict=True):
        if one.conduct != other.conduct or one.answers.keys() != other.answers.keys():
            return False
        if any(
            a.delivered.keys() != other.answers[k].delivered.keys() for k, a in one.answers.items()
        ):
            return False
    for row in view.results.tolist():
        told = circuit.told[row]
        part, true_part = (
            simulated_steps[told.step]
            .answers[told.querier, told.query]
            .delivered[told.delivery][told.element]
            for simulated_steps in (run, truth)
        )
        if not abs(float(part - true_part)) <= view.tolerances[row]:
            return False
    return True
