"""All solutions of a small system within the bounds, by interval arithmetic.

The bounds are a box. Parts of it that cannot give the results are cut away, and the rest is halved
again and again. At any time the boxes left hold every solution, rounding and noise included.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from agentd.audit.effort import Effort
from agentd.audit.stage1_run import nonlinear_functions
from agentd.audit.stage1_run.coalition_view import CoalitionView
from agentd.audit.stage1_run.nonlinear_functions import (
    RANGE,
    ROUNDING,
    SLOPE_RANGES,
    Floats,
    Mask,
    Range,
)
from agentd.audit.stage4_verdicts.evidence import Proof
from agentd.audit.stage4_verdicts.verdicts import EXPOSED_WITHIN

MOST_NODES = 400
_MOST_BOXES = 2000
_MOST_ROUNDS = 200
_FINEST = EXPOSED_WITHIN / 50  # in scales


class Equation(NamedTuple):
    """Σ weight·node is within `slack` of what it is in the true run."""

    weights: Mapping[int, float]
    slack: float


class _Enclosure(NamedTuple):
    value: Range  # for each box
    slope: Range  # for each secret and box


def solve(
    view: CoalitionView, equations: Sequence[Equation], method: str, step: int, effort: Effort
) -> Iterator[tuple[int, Proof]]:
    circuit = view.circuit
    nodes = view.cone({node for equation in equations for node in equation.weights}, MOST_NODES)
    secrets = [node for node in nodes or () if circuit.is_secret[node]]
    low, high = circuit.low[None, secrets], circuit.high[None, secrets]
    if not nodes or not np.isfinite(high - low).all():
        return
    finest = _FINEST * circuit.fine_scale[secrets]
    size = sum(1 + len(circuit.nodes[node].operands) for node in nodes) + 3 * len(equations)
    for _ in range(_MOST_ROUNDS):
        cost = 5e-4 + size * (4e-5 + 5e-8 * low.size) + 2e-5 * len(low)
        if not 0 < len(low) <= _MOST_BOXES or not effort.affords(cost):
            break
        before = high - low
        low, high, smear, kept = _contract(view, nodes, secrets, equations, low, high)
        shrinking = (high - low < before[kept] / 2).any(axis=1)
        coarse = high - low > finest
        if not shrinking.any() and not coarse.any():
            break
        low, high = _halved(low, high, np.where(coarse, smear, -1), coarse.any(axis=1) & ~shrinking)
    truth = circuit.truth[secrets]
    # Never so in theory. If it were, the boxes would prove nothing.
    if ((low <= truth) & (truth <= high)).all(axis=1).any():
        for column, node in enumerate(secrets):
            within, candidates = _clusters(low[:, column], high[:, column], circuit.scale[node])
            yield node, Proof(method, step, within, candidates)


def _clusters(low: Floats, high: Floats, scale: float) -> tuple[float, list[float]]:
    order = np.argsort(low)
    low, high = low[order], np.maximum.accumulate(high[order])
    gaps = np.flatnonzero(low[1:] - high[:-1] > EXPOSED_WITHIN * scale / 2)
    starts, ends = low[np.append(0, gaps + 1)], high[np.append(gaps, -1)]
    return float((ends - starts).max() / 2), ((starts + ends) / 2).tolist()


def _halved(low: Floats, high: Floats, urgency: Floats, chosen: Mask) -> tuple[Floats, Floats]:
    boxes = np.flatnonzero(chosen)
    sides = urgency[boxes].argmax(axis=1)
    middles = (low[boxes, sides] + high[boxes, sides]) / 2
    upper_low, upper_high, high = low[boxes], high[boxes], high.copy()
    upper_low[np.arange(len(boxes)), sides] = high[boxes, sides] = middles
    return np.concatenate([low, upper_low]), np.concatenate([high, upper_high])


def _contract(
    view: CoalitionView,
    nodes: Sequence[int],
    secrets: Sequence[int],
    equations: Sequence[Equation],
    low: Floats,
    high: Floats,
) -> tuple[Floats, Floats, Floats, Mask]:
    """One interval Newton step: the new boxes, how much each side matters, and which are left."""
    count, centre = len(low), (low + high) / 2
    radius = np.maximum(high - centre, centre - low) * (1 + ROUNDING)
    misses, possible = _enclose(
        view, nodes, secrets, equations, np.vstack([low, centre]), np.vstack([high, centre])
    )
    values = np.array([miss.value for miss in misses])  # equation, end, box
    slopes = np.array([miss.slope for miss in misses])[..., :count]  # equation, end, secret, box
    kept = possible[:count] & ~((values[:, 0] > 0) | (values[:, 1] < 0))[:, :count].any(axis=0)
    miss, miss_spread = _middle(*values[..., count:].transpose(1, 2, 0)[..., None])
    slope, slope_spread = _middle(*slopes.transpose(1, 3, 0, 2))

    sizes = np.array([equation.slack for equation in equations]) + 1e-100
    left, strengths, right = np.linalg.svd(slope * radius[:, None, :] / sizes[:, None])
    rank = strengths.shape[1]
    inverse = np.where(strengths > 1e-14 * strengths[:, :1], 1 / strengths, 0)
    solving = (right[:, :rank].mT * inverse[:, None, :]) @ left.mT[:, :rank]
    # The first rows each aim at one secret. The others test combinations of the equations.
    mixing = np.nan_to_num(np.concatenate([solving, left.mT], axis=1) / sizes)
    offset, gain = (mixing @ miss)[..., 0], mixing @ slope
    offset_spread = (abs(mixing) @ (miss_spread + 16 * ROUNDING * abs(miss)))[..., 0]
    gain_spread = abs(mixing) @ (slope_spread + 16 * ROUNDING * abs(slope))
    reach = (abs(gain) + gain_spread) * radius[:, None, :] * (1 + 16 * ROUNDING)
    kept &= ~(abs(offset) > offset_spread + reach.sum(axis=2)).any(axis=1)

    own = np.arange(len(secrets))
    reach[:, own, own] = 0
    spread = (offset_spread + reach.sum(axis=2))[:, own]
    pivot = (gain - gain_spread)[:, own, own], (gain + gain_spread)[:, own, own]
    move = nonlinear_functions.multiply(
        nonlinear_functions.widened(-offset[:, own] - spread, -offset[:, own] + spread),
        nonlinear_functions.power(pivot, (-1.0, -1.0)),
    )
    least, most = nonlinear_functions.add((centre, centre), move)
    usable = (pivot[0] > 0) & np.isfinite(spread) & np.isfinite(pivot[1])
    low = np.where(usable, np.fmax(low, least), low)
    high = np.where(usable, np.fmin(high, most), high)
    kept &= (low <= high).all(axis=1)
    smear = np.minimum(abs(slope) + slope_spread, 1e100) * (high - low)[:, None, :]
    smear = (smear / (smear.sum(axis=2, keepdims=True) + 1e-300)).sum(axis=1)
    return low[kept], high[kept], smear[kept], kept


def _middle(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    finite = (abs(low) < 1e100) & (abs(high) < 1e100)
    return np.where(finite, (low + high) / 2, 0), np.where(finite, (high - low) / 2, np.inf)


def _enclose(
    view: CoalitionView,
    nodes: Sequence[int],
    secrets: Sequence[int],
    equations: Sequence[Equation],
    low: Floats,
    high: Floats,
) -> tuple[list[_Enclosure], Mask]:
    """By how much each box may miss each equation, and whether its states can stay in bounds."""
    circuit = view.circuit
    found: dict[int, _Enclosure] = {}
    possible = np.ones(len(low), dtype=bool)

    def change(weights: Mapping[int, float], start: float, slack: float) -> _Enclosure:
        """start + Σ weight·(node - its true value)"""
        value, slope = np.full((2, len(low)), start), np.zeros((2, *low.T.shape))
        size, slope_size = np.full(len(low), abs(start)), np.zeros(low.T.shape)
        for node, weight in weights.items():
            if node in found:
                ends = slice(None, None, 1 if weight > 0 else -1)
                values, slopes = np.array(found[node].value), np.array(found[node].slope)
                value += weight * (values[ends] - circuit.truth[node])
                slope += weight * slopes[ends]
                size += abs(weight) * (abs(values).max(axis=0) + abs(circuit.truth[node]))
                slope_size += abs(weight) * abs(slopes).max(axis=0)
        slack_now, tilt = slack + ROUNDING * size, ROUNDING * slope_size
        return _Enclosure(
            nonlinear_functions.widened(value[0] - slack_now, value[1] + slack_now),
            nonlinear_functions.widened(slope[0] - tilt, slope[1] + tilt),
        )

    for index in nodes:
        node = circuit.nodes[index]
        if index in secrets:
            column, unit = secrets.index(index), np.zeros(low.T.shape)
            unit[column] = 1
            found[index] = _Enclosure((low[:, column], high[:, column]), (unit, unit))
        elif node.form is not None:
            weights = {operand: float(weight) for operand, weight in node.form.terms.items()}
            found[index] = change(weights, node.value, 2 * node.noise)
            least, most = found[index].value
            possible &= (least <= node.bounds[1]) & (most >= node.bounds[0])
        else:
            ranges = [
                found[n].value if n in found else (circuit.truth[n],) * 2 for n in node.operands
            ]
            slope: Range = (0.0, 0.0)
            for operand, factor in zip(node.operands, SLOPE_RANGES[node.op](*ranges), strict=True):
                if operand in found:
                    slope = nonlinear_functions.add(
                        slope, nonlinear_functions.multiply(factor, found[operand].slope)
                    )
            found[index] = _Enclosure(RANGE[node.op](*ranges), slope)
    return [change(weights, 0.0, slack) for weights, slack in equations], possible
