"""What is told as a linear function of free quantities and of noise, and what follows from that.

Any weighted sum of results estimates a secret. Its error is at most what is left of the other
quantities, each as far as it can reach, plus all noise at its worst. That holds however the weights
were found, so a poor choice costs sharpness but not soundness.
"""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np

from agentd.audit.effort import Effort
from agentd.audit.stage1_run.circuit import Sparse
from agentd.audit.stage1_run.coalition_view import Block, CoalitionView, chain_rule
from agentd.audit.stage1_run.nonlinear_functions import ROUNDING, Floats, Indices, Mask
from agentd.audit.stage4_verdicts.verdicts import EXPOSED_WITHIN, MEANINGFUL_MOVE

_MOST_ROWS = 400
_MOST_ENTRIES = 2e7
_COST_PER_ENTRY = 4e-8
_COST_PER_MODEL = 2e-3


class LinearModel:
    """`gains[row, column]` is the change of what is told for a change of a free quantity."""

    def __init__(self, view: CoalitionView, block: Block, slopes: Sparse, free: Mask) -> None:
        circuit, (rows, nodes) = view.circuit, block
        self.view, self.rows, self.nodes = view, rows, nodes
        self.steps = view.steps(rows)
        seeds = view.observed[rows][:, nodes].toarray().T
        gains = chain_rule(slopes[nodes][:, nodes], seeds, backwards=True).T
        is_free = free[nodes]
        self.columns = columns = nodes[is_free]
        self.gains = gains[:, is_free]
        noisy = (circuit.noise[nodes] > 0) & ~is_free
        self._noise = gains[:, noisy] * circuit.noise[nodes[noisy]]
        self._own_noise = np.array([circuit.told[row].noise for row in rows])
        self._row_noise = self._own_noise + abs(self._noise).sum(axis=1) + 1e-300
        self.below = np.maximum(circuit.truth[columns] - circuit.low[columns], 0)
        self.above = np.maximum(circuit.high[columns] - circuit.truth[columns], 0)
        self.reach = self.below + self.above
        self.is_sound = bool(np.isfinite(gains).all() and np.isfinite(self._row_noise).all())

    def noise_in(self, weights: Floats) -> Floats:
        """The most noise in each weighted sum of the first rows."""
        count = weights.shape[1]
        spread = abs(weights @ self._noise[:count]).sum(axis=1)
        total: Floats = spread + abs(weights) @ self._own_noise[:count]
        return total

    def leftover(self, weights: Floats, wanted: Floats) -> Floats:
        """How far each weighted sum can lie from `wanted` times the free quantities."""
        gains = self.gains[: weights.shape[1]]
        excess = abs(weights @ gains - wanted) + 4 * ROUNDING * (abs(weights) @ abs(gains))
        total: Floats = np.where(excess == 0, 0, excess * self.reach).sum(axis=1)
        return total

    def closeness(self, count: int, targets: Indices) -> Floats:
        """How closely the first `count` rows tell each of the columns `targets`."""
        bounded = np.isfinite(self.reach)
        reach = np.where(bounded, self.reach, 0)
        gains = self.gains[:count]
        usable = ~gains[:, ~bounded].any(axis=1)
        scaling = usable / (self._row_noise[:count] + 4 * ROUNDING * (abs(gains) @ reach))
        left, strengths, right = np.linalg.svd(
            scaling[:, None] * gains * reach, full_matrices=False
        )
        # Least squares that trusts the bounds where the results say less than they do.
        damped = right.T[targets] * reach[targets, None] * (strengths / (strengths**2 + 1))
        weights = (damped @ left.T) * scaling
        wanted = np.zeros((len(targets), len(reach)))
        wanted[np.arange(len(targets)), targets] = 1
        errors = self.leftover(weights, wanted)
        hopeful = errors < MEANINGFUL_MOVE * self.view.circuit.scale[self.columns[targets]]
        errors[hopeful] += self.noise_in(weights[hopeful])
        return errors

    def first_told(self, targets: Sequence[int]) -> Iterator[tuple[int, int, float]]:
        """For each secret that is told closely: its node, the first step, and how closely then."""
        chosen = np.flatnonzero(np.isin(self.columns, targets))
        if not len(chosen):
            return
        scales = self.view.circuit.scale[self.columns[chosen]]
        ends = np.flatnonzero(np.diff(self.steps, append=-1)) + 1
        best = self.closeness(ends[-1], chosen)
        told = best < MEANINGFUL_MOVE * scales
        chosen, scales, best = chosen[told], scales[told], best[told]
        closeness = cache(lambda end: best if end == ends[-1] else self.closeness(end, chosen))
        close = EXPOSED_WITHIN * self.view.circuit.fine_scale[self.columns[chosen]]
        for index, line in enumerate(np.where(best <= close, close, MEANINGFUL_MOVE * scales)):
            first = bisect_left(ends, True, key=lambda end: closeness(end)[index] <= line)
            end = ends[first]
            yield (
                int(self.columns[chosen[index]]),
                int(self.steps[end - 1]),
                float(closeness(end)[index]),
            )


def linear_models(
    view: CoalitionView, rows: Indices, slopes: Sparse, free: Mask, effort: Effort
) -> Iterator[LinearModel]:
    """One for each block, cut short to the steps that the effort allows."""
    for block in view.blocks(rows, slopes):
        observed = view.observed[block.rows]
        latest = np.maximum.accumulate(np.maximum.reduceat(observed.indices, observed.indptr[:-1]))
        sizes = np.searchsorted(block.nodes, latest, side="right")
        entries = sizes * np.arange(1, len(sizes) + 1)
        most = min(_MOST_ENTRIES, effort.left / 2 / _COST_PER_ENTRY)
        count = min(int(np.searchsorted(entries, most)), _MOST_ROWS)
        if count and effort.affords(_COST_PER_MODEL + _COST_PER_ENTRY * entries[count - 1]):
            model = LinearModel(
                view, Block(block.rows[:count], block.nodes[: sizes[count - 1]]), slopes, free
            )
            if model.is_sound and len(model.columns):
                yield model
