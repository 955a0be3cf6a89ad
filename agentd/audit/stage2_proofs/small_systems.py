"""Finds the small systems among a coalition's results, and solves them whole."""

from collections.abc import Iterator

from agentd.audit.effort import Effort
from agentd.audit.stage1_run.coalition_view import MOST_UNKNOWNS, CoalitionView
from agentd.audit.stage2_proofs import elimination, interval_solver
from agentd.audit.stage4_verdicts.evidence import Evidence, Proof

_MOST_STEPS = 8
_MOST_ROWS = 16
_COST_OF_ELIMINATION = 0.05


def solve(view: CoalitionView, evidence: Evidence, effort: Effort, patience: float) -> None:
    """Gives up after `patience` of work that has shown nothing new."""
    open_secrets, last_gain = evidence.unproved(), effort.left
    if not open_secrets:
        return
    for secrets, rows in _systems(view):
        for step, known in _growing(view, rows):
            if secrets.isdisjoint(open_secrets):
                break
            if last_gain - effort.left > patience or not effort.affords(1e-3):
                return
            before = [evidence.best.get(node) for node in secrets]
            equations = [_equation(view, row) for row in known]
            one_go = Effort(min(patience, effort.left) / 2, effort)
            for node, proof in interval_solver.solve(view, equations, "boxes", step, one_go):
                evidence.add(node, proof)
            for node in sorted(secrets & open_secrets):
                _eliminate(view, evidence, known, step, node, effort)
            if before != [evidence.best.get(node) for node in secrets]:
                last_gain = effort.left
            if any(map(evidence.is_exposed, secrets & open_secrets)):
                open_secrets = evidence.unproved()


def _eliminate(
    view: CoalitionView, evidence: Evidence, rows: list[int], step: int, node: int, effort: Effort
) -> None:
    """Algebra knows nothing of noise, so the Jacobian must have shown that it does no harm."""
    nearby = evidence.best.get(node)
    if nearby is None or nearby.method != "jacobian" or nearby.step > step:
        return
    if effort.affords(_COST_OF_ELIMINATION) and (found := elimination.candidates(view, rows, node)):
        evidence.add(node, Proof("elimination", step, nearby.within, found))


def _equation(view: CoalitionView, row: int) -> interval_solver.Equation:
    told = view.circuit.told[row]
    weights = {node: float(w) for node, w in told.form.terms.items() if view.unknown[node]}
    # The true run and a rival one each have their noise.
    return interval_solver.Equation(weights, 2 * told.noise)


def _systems(view: CoalitionView) -> Iterator[tuple[frozenset[int], list[int]]]:
    """Sets of few secrets, each with the results that depend on no others. The smallest first."""
    groups: dict[frozenset[int], list[int]] = {}
    for row in view.results.tolist():
        if support := view.support(view.operands(view.observed, row)):
            groups.setdefault(support, []).append(row)
    sharing: dict[int, list[frozenset[int]]] = {}
    for support in groups:
        for secret in support:
            sharing.setdefault(secret, []).append(support)
    systems = dict.fromkeys(groups)
    for support in groups:
        grown = support
        for _ in range(MOST_UNKNOWNS):
            for other in [other for secret in sorted(grown) for other in sharing[secret][:20]]:
                if len(grown | other) <= MOST_UNKNOWNS:
                    grown |= other
        systems[grown] = None
    for system in sorted(systems, key=len):
        parts = {other for secret in system for other in sharing[secret] if other <= system}
        yield system, sorted(row for part in parts for row in groups[part])


def _growing(view: CoalitionView, rows: list[int]) -> Iterator[tuple[int, list[int]]]:
    """The results up to each of the first steps, for as long as those add something."""
    told = view.circuit.told
    distinct: dict[object, int] = {}
    for row in rows:
        distinct.setdefault(frozenset(_equation(view, row).weights.items()), row)
        if len(distinct) == _MOST_ROWS:
            break
    for step in sorted({told[row].step for row in distinct.values()})[:_MOST_STEPS]:
        yield step, [row for row in distinct.values() if told[row].step <= step]
