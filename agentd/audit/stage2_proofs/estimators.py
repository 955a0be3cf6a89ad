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

MOST_ROWS = 400
_MOST_ENTRIES = 2e7
_COST_PER_ENTRY = 4e-8
_COST_PER_MODEL = 2e-3
_NONE = np.zeros(0, dtype=np.intp)


class LinearModel:
    """`gains[row, column]` is the change of what is told for a change of a free quantity.

    `watched` are nodes of the block that are no free quantities, but may be told all the same.
    """

    def __init__(
        self,
        view: CoalitionView,
        block: Block,
        slopes: Sparse,
        free: Mask,
        watched: Indices = _NONE,
    ) -> None:
        circuit, (rows, nodes) = view.circuit, block
        self.view, self.rows, self.nodes = view, rows, nodes
        self.steps = view.steps(rows)
        seeds = np.zeros((len(nodes), len(rows) + len(watched)), order="F")
        seeds[:, : len(rows)] = view.observed[rows][:, nodes].toarray().T
        seeds[np.searchsorted(nodes, watched), len(rows) + np.arange(len(watched))] = 1
        gains = chain_rule(slopes[nodes][:, nodes], seeds, backwards=True).T
        is_free = free[nodes]
        self.columns = columns = nodes[is_free]
        self.gains, self._watched_gains = np.split(gains[:, is_free], [len(rows)])
        noisy = (circuit.noise[nodes] > 0) & ~is_free
        noise = gains[:, noisy] * circuit.noise[nodes[noisy]]
        self._noise, self._watched_noise = np.split(noise, [len(rows)])
        self._own_noise = np.array([circuit.told[row].noise for row in rows])
        self._row_noise = self._own_noise + abs(self._noise).sum(axis=1) + 1e-300
        self.below = np.maximum(circuit.truth[columns] - circuit.low[columns], 0)
        self.above = np.maximum(circuit.high[columns] - circuit.truth[columns], 0)
        self.reach = self.below + self.above
        self.is_sound = bool(np.isfinite(gains).all() and np.isfinite(self._row_noise).all())

    def noise_in(self, weights: Floats, shared: Floats | float = 0) -> Floats:
        """The most noise in each weighted sum of the first rows, but for what its target shares."""
        count = weights.shape[1]
        spread = abs(weights @ self._noise[:count] - shared).sum(axis=1)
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
        wanted = np.zeros((len(targets), len(self.columns)))
        wanted[np.arange(len(targets)), targets] = 1
        weights = self._weights(count, wanted)
        errors = self.leftover(weights, wanted)
        hopeful = errors < MEANINGFUL_MOVE * self.view.circuit.scale[self.columns[targets]]
        errors[hopeful] += self.noise_in(weights[hopeful])
        return errors

    def closeness_of_watched(self) -> Floats:
        weights = self._weights(len(self.rows), self._watched_gains)
        errors = self.leftover(weights, self._watched_gains)
        total: Floats = errors + self.noise_in(weights, self._watched_noise)
        return total

    def _weights(self, count: int, wanted: Floats) -> Floats:
        """Least squares that trusts the bounds where the results say less than they do."""
        bounded = np.isfinite(self.reach)
        reach = np.where(bounded, self.reach, 0)
        gains = self.gains[:count]
        usable = ~gains[:, ~bounded].any(axis=1)
        scaling = usable / (self._row_noise[:count] + 4 * ROUNDING * (abs(gains) @ reach))
        left, strengths, right = np.linalg.svd(
            scaling[:, None] * gains * reach, full_matrices=False
        )
        damped = (wanted * reach) @ right.T * (strengths / (strengths**2 + 1))
        weights: Floats = (damped @ left.T) * scaling
        return weights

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


def affords_model(entries: int, effort: Effort) -> bool:
    return entries <= _MOST_ENTRIES and effort.affords(_COST_PER_MODEL + _COST_PER_ENTRY * entries)


def linear_models(
    view: CoalitionView, rows: Indices, slopes: Sparse, free: Mask, effort: Effort
) -> Iterator[LinearModel]:
    """One for each block, cut short to the steps that the effort allows."""
    for block in view.blocks(rows, slopes):
        if effort.left < _COST_PER_MODEL:
            effort.ran_out = True
            return
        observed = view.observed[block.rows]
        latest = np.maximum.accumulate(np.maximum.reduceat(observed.indices, observed.indptr[:-1]))
        sizes = np.searchsorted(block.nodes, latest, side="right")
        entries = sizes * np.arange(1, len(sizes) + 1)
        most = min(_MOST_ENTRIES, effort.left / 2 / _COST_PER_ENTRY)
        count = min(int(np.searchsorted(entries, most)), MOST_ROWS)
        if count and affords_model(entries[count - 1], effort):
            model = LinearModel(
                view, Block(block.rows[:count], block.nodes[: sizes[count - 1]]), slopes, free
            )
            if model.is_sound and len(model.columns):
                yield model
