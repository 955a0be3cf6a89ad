"""Proofs by linear algebra: the paper's rank condition over time, and the "if" of its Theorem 2.

Whatever is not linear, such as x[2]^2 or a clip that may bite, counts as a free quantity within its
range. That only adds solutions, so what is fixed here is fixed in truth. The converse fails.
"""

from collections.abc import Collection, Iterator

import numpy as np
from flint import fmpq, fmpq_mat
from gmpy2 import mpq

from agentd.audit.effort import Effort
from agentd.audit.stage1_run.circuit import LINEAR, MUL, Sparse, without_rows
from agentd.audit.stage1_run.coalition_view import CoalitionView
from agentd.audit.stage1_run.nonlinear_functions import ROUNDING, Floats, Indices, Mask
from agentd.audit.stage1_run.symbolic_arithmetic import LinearForm, added, scaled, single
from agentd.audit.stage2_proofs import interval_solver
from agentd.audit.stage2_proofs.estimators import LinearModel, linear_models
from agentd.audit.stage4_verdicts.evidence import Evidence, Proof
from agentd.query.arithmetic import exact

_MOST_EXACT_ROWS = 64
_STEPS_FOR_POWERS = 4


def prove(view: CoalitionView, evidence: Evidence, effort: Effort) -> None:
    has_factors = len(view.rows) > len(view.results)
    for node, proof in _proofs(
        view, view.results, evidence, effort.part(0.5 if has_factors else 1)
    ):
        evidence.add(node, proof)
    if has_factors:
        for node, proof in _proofs(view, view.rows, evidence, effort):
            evidence.add(node, proof._replace(method="distinguished"))


def curved(view: CoalitionView) -> Mask:
    """The nodes that are not linear in what the coalition does not know."""
    circuit = view.circuit
    both_unknown = view.unknown[circuit.first] & view.unknown[circuit.last]
    has_values = np.isfinite(circuit.truth[circuit.first] + circuit.truth[circuit.last])
    is_scaled = (circuit.ops == MUL) & ~both_unknown & has_values
    found: Mask = view.unknown & (circuit.ops > LINEAR) & (~is_scaled)
    return found


def linear_slopes(view: CoalitionView) -> Sparse:
    return without_rows(view.slopes(view.circuit.truth), curved(view))


def _proofs(
    view: CoalitionView, rows: Indices, evidence: Evidence, effort: Effort
) -> Iterator[tuple[int, Proof]]:
    circuit = view.circuit
    free = curved(view) | circuit.is_secret
    for model in linear_models(view, rows, linear_slopes(view), free, effort):
        secrets = [node for node in model.columns.tolist() if circuit.scale[node] > 0]
        for node, proof in _by_rank(model, secrets, effort.part(0.5)):
            evidence.exactly_fixed.add(node)
            yield node, proof
        for node, step, within in model.first_told(secrets):
            yield node, Proof("rank" if node in evidence.exactly_fixed else "bounds", step, within)
        yield from _by_single_rows(model)
        yield from _by_powers(model, evidence, effort.part(0.5))


def _by_rank(model: LinearModel, secrets: list[int], effort: Effort) -> Iterator[tuple[int, Proof]]:
    """The secrets that exact results would fix, each by the earliest results that do."""
    equations = list(_exact_rows(model, effort.part(0.5))) if secrets else []
    columns = sorted({node for equation in equations for node in equation.terms})
    secrets = sorted(set(secrets) & set(columns))
    bits = max((exact.length(w) for row in equations for w in row.terms.values()), default=0)

    def cost(count: int) -> float:
        rank = min(count, len(columns))
        return 2e-6 * len(columns) * (count + len(secrets)) + 2e-10 * rank**4 * bits

    count = len(equations)
    while count and not effort.affords(cost(count)):
        count -= 1
    if not count or not secrets:
        return
    # A secret is fixed if its unit vector, set beside the equations, is a combination of them.
    matrix = fmpq_mat(len(columns), count + len(secrets))
    places = {node: place for place, node in enumerate(columns)}
    for index, equation in enumerate([*equations[:count], *map(single, secrets)]):
        for node, weight in equation.terms.items():
            matrix[places[node], index] = fmpq(int(weight.numerator), int(weight.denominator))
    reduced, rank = matrix.rref()
    rows = reduced.tolist()[:rank]
    pivots = [next(index for index, entry in enumerate(row) if entry) for row in rows]
    for index, node in enumerate(secrets, count):
        used = {pivot: row[index] for pivot, row in zip(pivots, rows, strict=True) if row[index]}
        if max(used) < count:
            weights = np.zeros((1, count))
            for pivot, weight in used.items():
                weights[0, pivot] = min(max(mpq(int(weight.p), int(weight.q)), -1e300), 1e300)
            yield (
                node,
                Proof("rank", int(model.steps[max(used)]), float(model.noise_in(weights)[0])),
            )


def _exact_rows(model: LinearModel, effort: Effort) -> Iterator[LinearForm]:
    """The model's first rows in rational arithmetic, without their constants."""
    view, circuit = model.view, model.view.circuit
    forms = {node: single(node) for node in model.columns.tolist()}
    pending = (node for node in model.nodes.tolist() if node not in forms)

    def expanded(form: LinearForm) -> LinearForm:
        parts = [scaled(forms[n], weight) for n, weight in form.terms.items() if n in forms]
        result = added(*parts)
        bits = exact.length(next(iter(result.terms.values()), mpq(0)))
        effort.spend(sum(5 + len(part.terms) for part in parts) * 1e-6 * (1 + bits / 500))
        return result

    for row in model.rows[:_MOST_EXACT_ROWS]:
        told = circuit.told[row].form
        while any(view.unknown[node] and node not in forms for node in told.terms):
            index = next(pending)
            node = circuit.nodes[index]
            if node.form is None:
                unknown, known = sorted(node.operands, key=lambda n: not view.unknown[n])
                forms[index] = expanded(LinearForm({unknown: mpq(circuit.truth[known])}))
            else:
                forms[index] = expanded(node.form)
            if effort.left < 0:
                return
        yield expanded(told)


def _by_single_rows(model: LinearModel) -> Iterator[tuple[int, Proof]]:
    """A sum near an end of its range tells each term, since no other can make up for it."""
    gains, circuit = model.gains, model.view.circuit
    noise = 2 * model.noise_in(np.eye(len(gains)))[:, None]
    rises, falls = (
        np.where(gains == 0, 0, abs(gains) * np.where(gains > 0, *room))
        for room in ((model.above, model.below), (model.below, model.above))
    )

    def others(moves: Floats) -> Floats:
        total = moves.sum(axis=1, keepdims=True)
        rest: Floats = np.fmin(total - moves + 4 * ROUNDING * total + noise, np.inf)
        return rest

    room = np.minimum(rises, others(falls)) + np.minimum(falls, others(rises))
    within = np.where(gains == 0, np.inf, room / abs(gains))
    for row, column in zip(*np.nonzero(within < circuit.scale[model.columns] / 10), strict=True):
        proof = Proof("bounds", int(model.steps[row]), float(within[row, column]))
        yield int(model.columns[column]), proof


def _by_powers(
    model: LinearModel, evidence: Evidence, effort: Effort
) -> Iterator[tuple[int, Proof]]:
    """Theorem 2: cancel all that depends on others, and solve what is left for the one value."""
    view = model.view
    ends = np.flatnonzero(np.diff(model.steps, append=-1))[:_STEPS_FOR_POWERS] + 1
    for count in ends:
        used = np.flatnonzero(model.gains[:count].any(axis=0))
        families: dict[int, list[int]] = {}
        for column in used.tolist():
            support = view.support([int(model.columns[column])])
            if support is not None and len(support) == 1:
                families.setdefault(min(support), []).append(column)
        for secret, own in families.items():
            is_linear = list(model.columns[own]) == [secret]
            if not is_linear and not evidence.is_exposed(secret) and effort.affords(3e-4):
                equations = _alone(model, count, own, np.setdiff1d(used, own))
                step = int(model.steps[count - 1])
                yield from interval_solver.solve(view, equations, "powers", step, effort)


def _alone(
    model: LinearModel, count: int, own: list[int], others: Collection[int]
) -> list[interval_solver.Equation]:
    gains = model.gains[:count]
    sizes = np.linalg.norm(gains, axis=1) + 1e-300
    left, strengths, _ = np.linalg.svd(gains[:, list(others)] / sizes[:, None])
    weights = left.T[np.count_nonzero(strengths > 1e-10) :] / sizes
    wanted = np.zeros((len(weights), gains.shape[1]))
    wanted[:, own] = weights @ gains[:, own]
    slack = 2 * model.noise_in(weights) + model.leftover(weights, wanted)
    return [
        interval_solver.Equation(
            dict(zip(model.columns[own].tolist(), row[own], strict=True)), room
        )
        for row, room in zip(wanted, slack, strict=True)
        if abs(row).max() > 1e-10 and np.isfinite(room)
    ]
