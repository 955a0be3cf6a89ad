"""The traced run as arrays, to evaluate and differentiate it many times over."""

from collections.abc import Iterable, Sequence
from copy import copy
from functools import cached_property
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse  # type: ignore[import-untyped]

from agentd.audit.stage1_run.nonlinear_functions import (
    OPERANDS,
    RANGE,
    ROUNDING,
    SLOPES,
    VALUE,
    Floats,
    Indices,
    Mask,
)
from agentd.audit.stage1_run.replay import Secret
from agentd.audit.stage1_run.symbolic_arithmetic import LinearForm
from agentd.audit.stage1_run.symbolic_run import SymbolicRun

Sparse: TypeAlias = Any
OPS = ("leaf", "linear", *VALUE)
LEAF, LINEAR, MUL, MAX, POSITIVE, FLOOR = map(
    OPS.index, ("leaf", "linear", "mul", "max", "positive", "floor")
)
_STEEPEST = 1e30


class Circuit:
    """Row n of `wiring` holds node n's operands, with their weights if it is linear."""

    def __init__(self, symbolic_run: SymbolicRun) -> None:
        self.replay, self.secrets, self.told = (
            symbolic_run.replay,
            symbolic_run.secrets,
            symbolic_run.told,
        )
        self.later_states, self.steps = symbolic_run.later_states, symbolic_run.steps
        self.nodes = nodes = symbolic_run.arithmetic.nodes
        self.size = len(nodes)
        self.ops = np.array([OPS.index(node.op) for node in nodes], dtype=int)
        self.truth, self.low, self.high, self.noise, self.offset, self.floor, self.ceiling = (
            np.array(
                [
                    (n.value, n.low, n.high, n.noise, n.form.constant if n.form else 0, *n.bounds)
                    for n in nodes
                ],
                dtype=float,
            )
            .reshape(-1, 7)
            .T.copy()
        )
        agents = {name: index for index, name in enumerate(self.replay.scenario.programs)}
        self._agents = agents
        self._owners = np.array([agents.get(node.owner or "", -1) for node in nodes], dtype=int)
        self.is_held = self._owners >= 0
        self.wiring = self._matrix(
            [node.form or LinearForm(dict.fromkeys(node.operands, 1)) for node in nodes]
        )
        self.observed = self._matrix([told.form for told in self.told])
        levels: list[int] = []
        for node in nodes:
            levels.append(1 + max(map(levels.__getitem__, node.operands), default=0))
        self.levels = np.array(levels, dtype=int)
        self.first, self.last = (
            np.array([node.operands[end] if node.operands else 0 for node in nodes], dtype=int)
            for end in (0, -1)
        )
        self.is_secret = np.zeros(self.size, dtype=bool)
        self.is_secret[list(self.secrets)] = True
        self.scale, self.fine_scale = np.zeros((2, self.size))
        for index, secret in self.secrets.items():
            self.scale[index] = self.replay.scale(secret.agent, secret.name)
            self.fine_scale[index] = self.replay.fine_scale(secret.agent, secret.name)

    @cached_property
    def with_states_as_secrets(self) -> "Circuit":
        """The same run, cut at each later state that has bounds. That only adds solutions."""
        apart = copy(self)
        apart.secrets = dict(self.secrets)
        for name in ("ops", "is_secret", "scale", "fine_scale"):
            setattr(apart, name, getattr(self, name).copy())
        largest: dict[str, float] = {}
        for node, state in self.later_states.items():
            largest[state.name] = max(largest.get(state.name, 0), abs(self.truth[node]))
        for node, (agent, name, element, step) in self.later_states.items():
            apart.scale[node] = self.replay.scale(agent, name)
            apart.fine_scale[node] = self.replay.fine_scale(agent, name, largest[name])
            if np.isfinite(self.floor[node]):
                apart.secrets[node] = Secret(agent, name, element, step)
                apart.ops[node], apart.is_secret[node] = LEAF, True
        apart.wiring = without_rows(self.wiring, apart.is_secret)
        return apart

    def owned_by(self, agents: Iterable[str]) -> Mask:
        return np.isin(self._owners, [self._agents[name] for name in agents])

    def slopes(self, nodes: Indices, values: Floats) -> Sparse:
        """The derivatives of `nodes` by their operands, as rows."""
        rows = self.wiring[nodes]
        ops = self.ops[nodes]
        for op in np.unique(ops[ops > LINEAR]):
            chosen = np.flatnonzero(ops == op)
            slopes = SLOPES[OPS[op]](*_operands(op, values, self, nodes[chosen]))
            starts = rows.indptr[chosen]
            rows.data[starts] = rows.data[rows.indptr[chosen + 1] - 1] = 0
            for end, slope in zip((self.first, self.last), slopes, strict=False):
                # One operand may stand in both places.
                places = starts + (rows.indices[starts] != end[nodes[chosen]])
                rows.data[places] += np.clip(np.nan_to_num(1.0 * slope), -_STEEPEST, _STEEPEST)
        return rows

    def _matrix(self, forms: Sequence[LinearForm]) -> Sparse:
        matrix = sparse.csr_array(
            (
                np.array([weight for form in forms for weight in form.terms.values()], dtype=float),
                np.array([node for form in forms for node in form.terms], dtype=np.int32),
                np.cumsum([0, *(len(form.terms) for form in forms)], dtype=np.int32),
            ),
            shape=(len(forms), self.size),
        )
        matrix.sort_indices()
        return matrix


def without_rows(matrix: Sparse, dropped: Mask) -> Sparse:
    matrix = matrix.copy()
    matrix.data[np.repeat(dropped, np.diff(matrix.indptr))] = 0
    matrix.eliminate_zeros()
    return matrix


def _operands(op: int, values: Floats, circuit: Circuit, nodes: Indices) -> list[Floats]:
    ends = (circuit.first, circuit.last)[: OPERANDS[OPS[op]]]
    return [values[end[nodes]] for end in ends]


class Evaluator:
    """Computes some nodes again, all those of one depth and kind at once."""

    def __init__(self, circuit: Circuit, nodes: Indices) -> None:
        nodes = nodes[circuit.ops[nodes] != LEAF]
        keys = circuit.levels[nodes] * len(OPS) + circuit.ops[nodes]
        order = np.argsort(keys, kind="stable")
        self._circuit, self._nodes = circuit, nodes[order]
        self._wiring = circuit.wiring[self._nodes]
        self._edges = np.flatnonzero(np.diff(keys[order], prepend=-1, append=-1)).tolist()
        self.cost = 8e-6 * len(self._edges) + 1e-8 * self._wiring.nnz

    def run(self, values: Floats) -> None:
        circuit, wiring = self._circuit, self._wiring
        for start, end in pairwise(self._edges):
            nodes = self._nodes[start:end]
            op = circuit.ops[nodes[0]]
            if op == LINEAR:
                first, last = wiring.indptr[start], wiring.indptr[end]
                terms = wiring.data[first:last] * values[wiring.indices[first:last]]
                sums = np.add.reduceat(terms, wiring.indptr[start:end] - first)
                values[nodes] = sums + circuit.offset[nodes]
            else:
                values[nodes] = VALUE[OPS[op]](*_operands(op, values, circuit, nodes))

    def narrow(self, low: Floats, high: Floats) -> None:
        """Cuts each node's range down to what its operands' ranges allow, in any real run."""
        circuit, wiring = self._circuit, self._wiring
        for start, end in pairwise(self._edges):
            nodes = self._nodes[start:end]
            op = circuit.ops[nodes[0]]
            if op == LINEAR:
                entries = slice(wiring.indptr[start], wiring.indptr[end])
                operands, starts = wiring.indices[entries], wiring.indptr[start:end] - entries.start
                terms = np.sort(wiring.data[entries] * (low[operands], high[operands]), axis=0)
                sums = np.add.reduceat(terms, starts, axis=1) + circuit.offset[nodes]
                sizes = np.add.reduceat(abs(terms), starts, axis=1) + abs(circuit.offset[nodes])
                slack = circuit.noise[nodes] + ROUNDING * sizes
                least, most = sums[0] - slack[0], sums[1] + slack[1]
            else:
                ends = (_operands(op, values, circuit, nodes) for values in (low, high))
                least, most = RANGE[OPS[op]](*zip(*ends, strict=True))
            low[nodes], high[nodes] = np.fmax(low[nodes], least), np.fmin(high[nodes], most)
