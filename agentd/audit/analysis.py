"""The audit proper. Proofs and a search for second sets of values close in from both sides."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from agentd.audit.effort import Effort
from agentd.audit.stage1_run.circuit import Circuit
from agentd.audit.stage1_run.coalition_view import View
from agentd.audit.stage1_run.replay import Course, Secret
from agentd.audit.stage1_run.symbolic_run import Trace
from agentd.audit.stage2_proofs import jacobian_rank, linear_algebra, small_systems
from agentd.audit.stage3_counterexamples import witness
from agentd.audit.stage3_counterexamples.witness import SecondSet
from agentd.audit.stage4_verdicts.evidence import Clues
from agentd.audit.stage4_verdicts.verdicts import OUT_OF_TIME, Outcome
from agentd.config.scenario import Scenario
from agentd.phrases import counted

_COST_PER_OPERATION = 3e-6  # in the simulator
_TRACING = 4  # costs as much as this many simulations
_MOST_OPERATIONS = 6e6  # which bounds the memory


def analyse(
    scenario: Scenario, coalitions: Sequence[Sequence[str]], steps: int, seconds: float
) -> Iterator[Outcome]:
    """A coalition's later outcomes replace its earlier ones.

    It does about `seconds` of work at most. Raises RunError if the scenario itself fails.
    """
    with np.errstate(all="ignore"):
        audit = _Audit(scenario, coalitions, steps, seconds)
        # Exposure matters most, so every coalition has its proofs before any has its search.
        found = []
        for view, effort in audit.turns():
            clues = Clues(view)
            linear_algebra.prove(view, clues, effort.part(0.2))
            jacobian_rank.look_nearby(view, clues, effort.part(0.3))
            found.append(clues)
            yield Outcome(view.coalition, list(clues.findings(OUT_OF_TIME)))
        shared = audit.unread_by_all() if len(coalitions) > 1 else []
        for (view, effort), clues in zip(audit.turns(), found, strict=True):
            yield from audit.settle(view, clues, shared, effort)


class _Audit:
    def __init__(
        self, scenario: Scenario, coalitions: Sequence[Sequence[str]], steps: int, seconds: float
    ) -> None:
        self._coalitions, self._effort = coalitions, Effort(seconds)
        self._patience = seconds / 30
        operations = _operations_per_step(scenario)
        affordable = min(seconds / 2 / (_TRACING + 1) / _COST_PER_OPERATION, _MOST_OPERATIONS)
        self._course = Course(scenario, min(steps, max(int(affordable / operations), 1)))
        self._simulation_cost = 1e-3 + self._course.steps * operations * _COST_PER_OPERATION
        self._truth = self._course.run({})
        partners = [name for coalition in coalitions if len(coalition) > 1 for name in coalition]
        trace = Trace(self._course, self._truth, partners)
        self._circuit, self._traced = Circuit(trace), trace.steps
        # A leak in the first steps is a leak. But only a whole run can show that there is none.
        self._is_whole = trace.steps == steps
        self._effort.spend((_TRACING + 1) * self._simulation_cost)

    def turns(self) -> Iterator[tuple[View, Effort]]:
        """Shares are fixed at the start, so that an agent's place in the file gains it nothing."""
        programs = self._course.scenario.programs
        needs = [1 + 9 * any(programs[name].queries for name in c) for c in self._coalitions]
        efforts = [self._effort.part(need / sum(needs)) for need in needs]
        for coalition, effort in zip(self._coalitions, efforts, strict=True):
            effort.spend(5e-7 * self._circuit.size)
            yield View(self._circuit, coalition), effort

    def unread_by_all(self) -> list[SecondSet]:
        """A change that reaches no query stays with its agent, so one simulation serves all."""
        view = View(self._circuit, ())
        return list(self._second_sets(view, witness.unread(view), self._effort.part(0.5)))

    def settle(
        self, view: View, clues: Clues, shared: Sequence[SecondSet], effort: Effort
    ) -> Iterator[Outcome]:
        sets: list[dict[str, dict[str, Any]]] = []

        def accept(found: SecondSet) -> None:
            changes = {s: v for s, v in found.changes.items() if s.agent not in view.coalition}
            clues.moved.update({node: (move, len(sets)) for node, move in found.moves.items()})
            sets.append(_spelled_out(self._course, changes))

        for found in shared:
            accept(found)
        search = effort.part(0.7)
        for found in self._second_sets(view, clues.unmoved(), search):
            accept(found)
            yield Outcome(view.coalition, list(clues.findings(OUT_OF_TIME)), list(sets))
        small_systems.solve(view, clues, effort, self._patience)
        if self._traced < self._course.steps:
            doubt = (
                f"the audit could follow the simulator for only {counted(self._traced, 'step')}, "
                "in which no leak was found"
            )
        elif not self._is_whole:
            doubt = (
                f"the time limit allowed only {counted(self._course.steps, 'step')}, "
                "in which no leak was found"
            )
        elif search.ran_out or effort.ran_out:
            doubt = OUT_OF_TIME
        else:
            doubt = "neither a proof nor a second set of values was found"
        yield Outcome(view.coalition, list(clues.findings(doubt)), sets)

    def _second_sets(self, view: View, wanted: set[int], effort: Effort) -> Iterator[SecondSet]:
        if self._is_whole:
            yield from witness.second_sets(view, wanted, self._truth, self._simulation_cost, effort)


def _operations_per_step(scenario: Scenario) -> int:
    total, members = 0, scenario.network.members
    for program in scenario.programs.values():
        total += 4 + len(program.source.inputs)
        for phase in program.phases:
            total += 4 + sum(2 + len(update.tape(program.neighbors)) for update in phase.updates)
            for query in phase.queries:
                plan = query.full_plan
                total += 4 + 2 * sum(len(entries) for _, entries in plan.shape.parts())
                total += sum(len(feature.tape) for feature in plan.sizes.features.values())
                total += 2 * len(plan.forms) * bool(plan.totals or plan.opens)
                total += sum(2 * (members[o].variables[n].length or 1) for o, n in plan.opens)
                total += sum(
                    2 + len(feature.tape)
                    for each in plan.totals
                    for feature in each.features.values()
                )
    return total


def _spelled_out(course: Course, changes: Mapping[Secret, float]) -> dict[str, dict[str, Any]]:
    """For each agent with a change: its states at the start, and its inputs step by step."""
    return {
        agent: {
            **state,
            **{
                name: [row.get(name) if isinstance(row, Mapping) else None for row in rows]
                for name in course.scenario.programs[agent].source.inputs
            },
        }
        for agent, (state, rows) in course.second_set(changes).items()
    }
