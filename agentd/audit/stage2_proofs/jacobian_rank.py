"""The rank of the Jacobian along the simulated run, which speaks only of nearby values."""

from collections.abc import Collection

import numpy as np

from agentd.audit.effort import Effort
from agentd.audit.stage1_run.circuit import FLOOR, MAX, POSITIVE, Circuit, Evaluator, without_rows
from agentd.audit.stage1_run.coalition_view import CoalitionView
from agentd.audit.stage1_run.nonlinear_functions import Floats, Indices, Mask
from agentd.audit.stage2_proofs.estimators import linear_models
from agentd.audit.stage4_verdicts.evidence import Evidence, Proof

# In scales: how far a quantity without bounds is taken to reach, and how far to step aside.
_REACH = 10
_ASIDE = 0.05
_TIE = 1e-9


def look_nearby(view: CoalitionView, evidence: Evidence, effort: Effort) -> None:
    sources = [("jacobian", view.results)]
    if len(view.rows) > len(view.results):
        sources.append(("distinguished", view.rows))
    for method, rows in sources:
        targets = evidence.unproved() - evidence.best.keys()
        told = _told(view, rows, view.circuit.truth, targets, effort.part(0.5))
        # At the top of a circle, the slopes say that the height is fixed. Beside it they do not.
        beside = _told(view, rows, _beside(view, effort), told, effort) if told else {}
        for node, (step, _) in beside.items():
            evidence.add(
                node, Proof(method, max(step, told[node][0]), told[node][1], is_local=True)
            )


def _beside(view: CoalitionView, effort: Effort) -> Floats:
    circuit, secrets = view.circuit, view.secrets
    values: Floats = circuit.truth.copy()
    moves = np.random.default_rng(0).uniform(-_ASIDE, _ASIDE, len(secrets)) * circuit.scale[secrets]
    moved = values[secrets] + moves
    inside = (circuit.low[secrets] <= moved) & (moved <= circuit.high[secrets])
    values[secrets] += np.where(inside, moves, -moves)
    evaluator = Evaluator(circuit, np.flatnonzero(view.unknown))
    effort.spend(evaluator.cost)
    evaluator.run(values)
    return values


def _has_no_slope(circuit: Circuit, values: Floats) -> Mask:
    """Where a max or a clip is just about to bite, or a comparison or a floor to jump."""
    operand, ops = values[circuit.first], circuit.ops
    edge = np.select(
        [ops == MAX, ops == POSITIVE, ops == FLOOR],
        [values[circuit.last], 0, operand.round()],
        np.nan,
    )
    tied: Mask = np.isclose(operand, edge, rtol=_TIE, atol=_TIE)
    return tied


def _told(
    view: CoalitionView, rows: Indices, values: Floats, targets: Collection[int], effort: Effort
) -> dict[int, tuple[int, float]]:
    """For those targets that the slopes at `values` fix: the first step, and how closely."""
    if not targets:
        return {}
    circuit, told = view.circuit, {}
    kinks = view.unknown & _has_no_slope(circuit, values)
    slopes = without_rows(view.slopes(values), kinks)
    sizes = np.where(kinks, np.maximum(abs(values), 1), circuit.scale)
    for model in linear_models(view, rows, slopes, kinks | circuit.is_secret, effort):
        model.reach = np.where(np.isfinite(model.reach), model.reach, _REACH * sizes[model.columns])
        chosen = [node for node in model.columns.tolist() if node in targets]
        told.update({node: (step, within) for node, step, within in model.first_told(chosen)})
    return told
