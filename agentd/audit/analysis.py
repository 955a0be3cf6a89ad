"""The audit proper. Proofs and a search for second sets of values close in from both sides."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from agentd.audit.effort import Effort
from agentd.audit.stage1_run.circuit import Circuit
from agentd.audit.stage1_run.coalition_view import CoalitionView
from agentd.audit.stage1_run.replay import Replay, Secret
from agentd.audit.stage1_run.symbolic_run import SymbolicRun
from agentd.audit.stage1_run.written_out import by_element, feature_tapes, querier_tape
from agentd.audit.stage2_proofs import jacobian_rank, later_states, linear_algebra, small_systems
from agentd.audit.stage3_counterexamples import witness
from agentd.audit.stage3_counterexamples.witness import SecondSet
from agentd.audit.stage4_verdicts.evidence import Evidence
from agentd.audit.stage4_verdicts.verdicts import OUT_OF_TIME, Outcome
from agentd.config.scenario import Scenario
from agentd.phrases import counted

_COST_PER_OPERATION = 3e-6  # in the simulator
_SYMBOLIC_RUN_COST = 4  # costs as much as this many simulations
_MOST_OPERATIONS = 6e6  # which bounds the memory


def analyse(
    scenario: Scenario,
    coalitions: Sequence[Sequence[str]],
    steps: int,
    seconds: float,
    steady: Collection[str] = (),
) -> Iterator[Outcome]:
    """A coalition's later outcomes replace its earlier ones.

    It does about `seconds` of work at most. Raises RunError if the scenario itself fails.
    """
    with np.errstate(all="ignore"):
        audit = _Audit(scenario, coalitions, steps, seconds, steady)
        # Exposure matters most, so every coalition has its proofs before any has its search.
        found = []
        for view, effort in audit.turns():
            evidence = Evidence(view)
            linear_algebra.prove(view, evidence, effort.part(0.2))
            evidence.of_single_steps = later_states.solve_each_step(view, effort.part(0.05))
            later_states.follow(view, evidence, effort.part(0.1))
            jacobian_rank.look_nearby(view, evidence, effort.part(0.3))
            found.append(evidence)
            yield Outcome(view.coalition, list(evidence.findings(OUT_OF_TIME)))
        shared = audit.unread_by_all() if len(coalitions) > 1 else []
        for (view, effort), evidence in zip(audit.turns(), found, strict=True):
            yield from audit.settle(view, evidence, shared, effort)


class _Audit:
    def __init__(
        self,
        scenario: Scenario,
        coalitions: Sequence[Sequence[str]],
        steps: int,
        seconds: float,
        steady: Collection[str],
    ) -> None:
        self._coalitions, self._effort = coalitions, Effort(seconds)
        self._patience = seconds / 30
        operations = _operations_per_step(scenario)
        affordable = min(
            seconds / 2 / (_SYMBOLIC_RUN_COST + 1) / _COST_PER_OPERATION, _MOST_OPERATIONS
        )
        self._replay = Replay(scenario, min(steps, max(int(affordable / operations), 1)), steady)
        self._simulation_cost = 1e-3 + self._replay.steps * operations * _COST_PER_OPERATION
        self._truth = self._replay.run({})
        partners = [name for coalition in coalitions if len(coalition) > 1 for name in coalition]
        symbolic_run = SymbolicRun(self._replay, self._truth, partners)
        self._circuit, self._steps_followed = Circuit(symbolic_run), symbolic_run.steps
        # A leak in the first steps is a leak. But only a whole run can show that there is none.
        self._is_whole = symbolic_run.steps == steps
        self._effort.spend((_SYMBOLIC_RUN_COST + 1) * self._simulation_cost)

    def turns(self) -> Iterator[tuple[CoalitionView, Effort]]:
        """Shares are fixed at the start, so that an agent's place in the file gains it nothing."""
        programs = self._replay.scenario.programs
        needs = [1 + 9 * any(programs[name].queries for name in c) for c in self._coalitions]
        efforts = [self._effort.part(need / sum(needs)) for need in needs]
        for coalition, effort in zip(self._coalitions, efforts, strict=True):
            effort.spend(5e-7 * self._circuit.size)
            yield CoalitionView(self._circuit, coalition), effort

    def unread_by_all(self) -> list[SecondSet]:
        """A change that reaches no query stays with its agent, so one simulation serves all."""
        view = CoalitionView(self._circuit, ())
        return list(self._second_sets(view, witness.unread(view), self._effort.part(0.5)))

    def settle(
        self, view: CoalitionView, evidence: Evidence, shared: Sequence[SecondSet], effort: Effort
    ) -> Iterator[Outcome]:
        sets: list[dict[str, dict[str, Any]]] = []

        def accept(found: SecondSet) -> None:
            changes = {s: v for s, v in found.changes.items() if s.agent not in view.coalition}
            evidence.moved.update({node: (move, len(sets)) for node, move in found.moves.items()})
            sets.append(_spelled_out(self._replay, changes))

        for found in shared:
            accept(found)
        search = effort.part(0.7)
        for found in self._second_sets(view, evidence.unmoved(), search):
            accept(found)
            yield Outcome(view.coalition, list(evidence.findings(OUT_OF_TIME)), list(sets))
        exposures = evidence.exposures()
        small_systems.solve(view, evidence, effort, self._patience)
        if evidence.exposures() != exposures:
            later_states.follow(view, evidence, effort.part(1))
        if self._steps_followed < self._replay.steps:
            doubt = (
                "the audit could follow the simulator for only "
                f"{counted(self._steps_followed, 'step')}, in which no leak was found"
            )
        elif not self._is_whole:
            doubt = (
                f"the time limit allowed only {counted(self._replay.steps, 'step')}, "
                "in which no leak was found"
            )
        elif search.ran_out or effort.ran_out:
            doubt = OUT_OF_TIME
        else:
            doubt = "neither a proof nor a second set of values was found"
        yield Outcome(view.coalition, list(evidence.findings(doubt)), sets)

    def _second_sets(
        self, view: CoalitionView, wanted: set[int], effort: Effort
    ) -> Iterator[SecondSet]:
        if self._is_whole:
            yield from witness.second_sets(view, wanted, self._truth, self._simulation_cost, effort)


def _operations_per_step(scenario: Scenario) -> int:
    total, members = 0, scenario.network.members
    for program in scenario.programs.values():
        total += 4 + len(program.source.inputs)
        for phase in program.phases:
            total += 4 + sum(
                2 + len(by_element(update.tape(program.neighbors))) for update in phase.updates
            )
            for query in phase.queries:
                plan = query.full_plan
                total += 4 + 2 * sum(len(entries) for _, entries in plan.shape.parts())
                total += sum(map(len, feature_tapes(plan))) + len(querier_tape(plan)) // 2
                total += 2 * sum(len(each.roster) for each in plan.totals)
                total += sum(2 * (members[o].variables[n].length or 1) for o, n in plan.opens)
    return total


def _spelled_out(replay: Replay, changes: Mapping[Secret, float]) -> dict[str, dict[str, Any]]:
    """For each agent with a change: its states at the start, and its inputs step by step."""
    return {
        agent: {
            **state,
            **{
                name: [row.get(name) if isinstance(row, Mapping) else None for row in rows]
                for name in replay.scenario.programs[agent].source.inputs
            },
        }
        for agent, (state, rows) in replay.second_set(changes).items()
    }
