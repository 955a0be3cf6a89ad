"""Moves the secrets of one block so that the coalition is told the same.

A linear program picks a direction that the results do not feel and the bounds allow. Newton's
method then brings the results back where curvature has changed them.
"""

from collections.abc import Collection
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse  # type: ignore[import-untyped]
from scipy.optimize import linprog  # type: ignore[import-untyped]

from agentd.audit.effort import Effort
from agentd.audit.stage1_run.circuit import Evaluator
from agentd.audit.stage1_run.coalition_view import Block, CoalitionView, chain_rule
from agentd.audit.stage1_run.nonlinear_functions import ROUNDING, Floats, Mask
from agentd.audit.stage4_verdicts.verdicts import MEANINGFUL_MOVE

FARTHEST_AIM = 0.3  # in scales
_WAYPOINT = 0.43
_ROOM = 0.9  # the share of the way to a bound that a move may take
_MOST_WATCHED = 200
_MOST_CORRECTIONS = 30
_COLUMNS_AT_ONCE = 64


class Move(NamedTuple):
    """New values by node, and the secrets that they show to be free to move."""

    values: dict[int, float]
    shown: list[int]


class _Slopes(NamedTuple):
    """By the secrets in scales: of what is told, in tolerances, and of the bounded states."""

    told: Floats
    states: Floats


class NullSpaceSearch:
    """`values` is scratch space that all searches share."""

    def __init__(self, view: CoalitionView, block: Block, values: Floats, effort: Effort) -> None:
        self._circuit = circuit = view.circuit
        self._nodes, self._values, self._effort = block.nodes, values, effort
        self.secrets = block.nodes[circuit.scale[block.nodes] > 0]
        self.size = len(block.nodes)
        self._scales, self._truth = circuit.scale[self.secrets], circuit.truth[self.secrets]
        self._least = (circuit.low[self.secrets] - self._truth) / self._scales
        self._most = (circuit.high[self.secrets] - self._truth) / self._scales
        self._states = block.nodes[np.isfinite(circuit.floor[block.nodes])]
        self._observed = view.observed[block.rows][:, block.nodes]
        self._tolerances = view.tolerances[block.rows]
        self._evaluator = Evaluator(circuit, block.nodes)
        self._at_truth: _Slopes | None = None

    def move_unnoticed(
        self, wanted: Collection[int], radius: float, random: np.random.Generator
    ) -> Move | None:
        """No secret moves much further than `radius` scales."""
        if self._at_truth is None:
            self._values[self._nodes] = self._circuit.truth[self._nodes]
            self._at_truth = self._slopes()
        if self._at_truth is None:
            return None
        is_wanted = np.array([node in wanted for node in self.secrets.tolist()], dtype=bool)
        aim = self._direction(self._at_truth, is_wanted, radius, random)
        # A solution on the way shows a path, where one solution alone could be a mirror image.
        near = None if aim is None else self._correct(aim * _WAYPOINT, self._at_truth, radius)
        if near is None or not (abs(near[0][is_wanted]) >= MEANINGFUL_MOVE * _WAYPOINT).any():
            return None
        far = self._correct(near[0] / _WAYPOINT, near[1], radius)
        if far is None:
            return None
        on_path = abs(near[0] / far[0] - _WAYPOINT) < 0.3
        shown = self.secrets[is_wanted & on_path & (abs(far[0]) >= MEANINGFUL_MOVE)].tolist()
        return self._move(far[0], shown) if shown else None

    def force_aside(self, secret: int, length: float, random: np.random.Generator) -> Move | None:
        """Holds one secret at a distance, and looks anywhere for the others' values.

        That finds a move that the slopes at the true values do not show.
        """
        if self._at_truth is None:
            return None
        pinned = self.secrets == secret
        [rise], [fall] = self._most[pinned], -self._least[pinned]
        lengths = [length] * int(rise > length) + [-length] * int(fall > length)
        # The others first stay put, since one that sits on a jump cannot move at all.
        for spread, far_end in product((0, 0.1), random.permutation(lengths)):
            moves = np.clip(random.normal(size=len(pinned)) * spread, self._least, self._most)
            for share in (_WAYPOINT, 1):
                start = np.where(pinned, far_end * share, moves)
                if (found := self._correct(start, None, 0.5, pinned)) is None:
                    break
                moves = found[0]
            else:
                return self._move(moves, [secret])
        return None

    def _move(self, moves: Floats, shown: list[int]) -> Move:
        values = zip(self.secrets.tolist(), self._placed(moves).tolist(), strict=True)
        return Move(dict(values), shown)

    def _placed(self, moves: Floats) -> Floats:
        low, high = self._circuit.low[self.secrets], self._circuit.high[self.secrets]
        placed: Floats = np.clip(self._truth + moves * self._scales, low, high)
        return placed

    def _slopes(self) -> _Slopes | None:
        """At the values last computed."""
        rows, columns = self._observed.shape[0], len(self.secrets)
        slopes = self._circuit.slopes(self._nodes, self._values)[:, self._nodes]
        slopes.eliminate_zeros()
        cost = 1e-3 + 4e-7 * self.size + (6e-9 * (slopes.nnz + self.size)) * columns
        if not self._effort.affords(cost + 1e-9 * rows * columns**2):
            return None
        places = np.searchsorted(self._nodes, self.secrets)
        states = np.searchsorted(self._nodes, self._states)
        told, watched = [], []
        for start in range(0, columns, _COLUMNS_AT_ONCE):
            part = slice(start, start + _COLUMNS_AT_ONCE)
            seeds = np.zeros((self.size, len(places[part])), order="F")
            seeds[places[part], np.arange(seeds.shape[1])] = self._scales[part]
            gains = chain_rule(slopes, seeds)
            told.append(self._observed @ gains / self._tolerances[:, None])
            watched.append(gains[states])
        found = _Slopes(np.hstack(told), np.hstack(watched))
        return found if all((abs(part) < 1e100).all() for part in found) else None

    def _direction(
        self, slopes: _Slopes, wanted: Mask, radius: float, random: np.random.Generator
    ) -> Floats | None:
        count, aim = len(self.secrets), min(radius, FARTHEST_AIM)
        if not self._effort.affords(4e-3 + 1e-9 * len(slopes.told) * count**2 + 2e-8 * count**3):
            return None
        _, strengths, right = np.linalg.svd(slopes.told, full_matrices=False)
        felt = right[(strengths * aim > 0.1) & (strengths > 2 * ROUNDING * strengths[0])]
        freedom = np.sqrt(np.maximum(1 - (felt**2).sum(axis=0), 0) * count) * radius
        chosen = np.flatnonzero(wanted & (freedom >= MEANINGFUL_MOVE))
        if len(felt) == count or not len(chosen):
            return None
        guess = random.normal(size=count)
        signs = np.sign(guess - felt.T @ (felt @ guess))
        signs[self._most < 2 * MEANINGFUL_MOVE] = -1
        signs[self._least > -2 * MEANINGFUL_MOVE] = 1

        circuit, states = self._circuit, self._states
        gains = np.vstack([slopes.states, -slopes.states])
        truth = circuit.truth[states]
        room = _ROOM * np.append(circuit.ceiling[states] - truth, truth - circuit.floor[states])
        danger = abs(gains).sum(axis=1) * radius / np.maximum(room, 1e-300)
        watched = np.argsort(-danger, kind="stable")[: min(_MOST_WATCHED, (danger > 1).sum())]
        sizes = abs(gains[watched]).max(axis=1, initial=1e-300)

        # The variables: each secret's rise and fall, then a first and a further reward for a move.
        picking = sparse.eye_array(count, format="csr")[chosen] * signs
        limits = sparse.vstack([-picking, sparse.csr_array(gains[watched] / sizes[:, None])])
        rewards = sparse.eye_array(limits.shape[0], len(chosen))
        first = min(aim, 2 * MEANINGFUL_MOVE)
        tops = [np.minimum(_ROOM * side, radius) for side in (self._most, -self._least)]
        tops += [np.full(len(chosen), top) for top in (first, aim - first)]
        prices = [1e-3 / max(radius, 1) / count] * 2 + [-1, -0.01]
        solution = linprog(
            np.repeat(prices, list(map(len, tops))),
            A_ub=sparse.hstack([limits, -limits, rewards, rewards]),
            b_ub=np.append(np.zeros(len(chosen)), np.maximum(room[watched], 0) / sizes),
            A_eq=np.hstack([felt, -felt, np.zeros((len(felt), 2 * len(chosen)))]),
            b_eq=np.zeros(len(felt)),
            bounds=[(0, top) for top in np.concatenate(tops)],
            options={"maxiter": 50 * count + 1000},
        )
        if not solution.success:
            return None
        moves: Floats = solution.x[:count] - solution.x[count : 2 * count]
        return moves if (abs(moves[chosen]) >= MEANINGFUL_MOVE).any() else None

    def _correct(
        self, moves: Floats, slopes: _Slopes | None, radius: float, pinned: Mask | None = None
    ) -> tuple[Floats, _Slopes | None] | None:
        circuit, nodes, states = self._circuit, self._nodes, self._states
        floor, ceiling = circuit.floor[states], circuit.ceiling[states]
        # A state that strays is held just inside its bound from then on.
        held_at = np.full(len(states), np.nan)
        pinned = np.zeros(len(moves), dtype=bool) if pinned is None else pinned
        last, setbacks = np.inf, 0
        for _ in range(_MOST_CORRECTIONS):
            if not self._effort.affords(self._evaluator.cost + 2e-4):
                return None
            moves = np.clip(moves, self._least, self._most)
            self._values[self.secrets] = self._placed(moves)
            self._evaluator.run(self._values)
            misses = (
                self._observed @ (self._values[nodes] - circuit.truth[nodes]) / self._tolerances
            )
            reached = self._values[states]
            inside = np.clip(reached, floor, ceiling)
            if abs(misses).max() <= 0.5 and (inside == reached).all():
                return moves, slopes
            margin = 2 * ROUNDING * np.maximum(abs(inside), 1)
            held_at = np.where(
                inside == reached, held_at, inside + np.sign(inside - reached) * margin
            )
            held = np.flatnonzero(~np.isnan(held_at))[:_MOST_WATCHED]
            misses = np.append(misses, (reached - held_at)[held] / margin[held])
            distance = float(np.linalg.norm(misses))
            setbacks += not distance < 0.7 * last
            if not distance < 1e100 or setbacks > 3:
                return None
            if slopes is None or distance > last / 20:
                if (fresh := self._slopes()) is None:
                    return None
                slopes = fresh
            last = distance
            gains = np.vstack([slopes.told, slopes.states[held] / margin[held, None]])
            # Levenberg and Marquardt's damping: no step is longer than half the radius.
            moves = self._newton_step(moves, gains, misses, max(distance, 1) / radius, pinned)
        return None

    def _newton_step(
        self, moves: Floats, gains: Floats, misses: Floats, damping: float, stuck: Mask
    ) -> Floats:
        """A secret that is at a bound, and would cross it, stays there."""
        while True:
            self._effort.spend(1e-4 + 2e-9 * gains.size * min(gains.shape))
            left, strengths, right = np.linalg.svd(gains * ~stuck, full_matrices=False)
            step: Floats = -right.T @ (strengths / (strengths**2 + damping**2) * (left.T @ misses))
            step[stuck] = 0
            crossing = np.where(step < 0, moves <= self._least, (moves >= self._most) & (step > 0))
            if not crossing.any():
                return moves + step
            stuck = stuck | crossing
