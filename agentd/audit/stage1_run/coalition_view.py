"""The run as one coalition sees it: what it knows, what it is told, and how that hangs together."""

from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse  # type: ignore[import-untyped]
from scipy.sparse import csgraph  # type: ignore[import-untyped]
from scipy.sparse.linalg import spsolve_triangular  # type: ignore[import-untyped]

from agentd.audit.stage1_run.circuit import Circuit, Sparse, without_rows
from agentd.audit.stage1_run.nonlinear_functions import ROUNDING, Floats, Indices, Mask

MOST_UNKNOWNS = 6  # in a system that counts as small
_OPEN_GRAIN = 2.0**-40


class Block(NamedTuple):
    """Things told, and the nodes behind them, that share nothing unknown with the rest.

    Both are in the order of time.
    """

    rows: Indices
    nodes: Indices


class CoalitionView:
    """With no coalition, it is the view of an onlooker who is told every agent's results."""

    def __init__(self, circuit: Circuit, coalition: Sequence[str]) -> None:
        self.circuit = circuit
        self.coalition = coalition
        self.queriers = coalition or circuit.replay.scenario.programs.keys()
        self.own = own = circuit.owned_by(coalition)
        self.secrets = np.flatnonzero(circuit.is_secret & ~own)
        # The coalition knows its own results and states, whatever they were computed from.
        wiring = without_rows(abs(circuit.wiring), own)
        self.unknown = reached(wiring.T.tocsr(), self.secrets)
        self.wiring = self._among_unknown(wiring)
        self.observed = self._among_unknown(circuit.observed)
        rows = [
            index
            for index, told in enumerate(circuit.told)
            if told.querier in self.queriers and (told.partner is None or told.partner in coalition)
        ]
        self.rows = np.array(rows, dtype=int)
        self.results = self.rows[[circuit.told[row].partner is None for row in rows]]
        self._supports: dict[int, frozenset[int] | None] = {}

    @cached_property
    def tolerances(self) -> Floats:
        """For each thing told: two runs give the same number if they differ by no more than this.

        Terms that the coalition knows add nothing, since it can take them out exactly.
        """
        circuit = self.circuit
        sizes: Floats = abs(self.observed) @ abs(circuit.truth)
        # States carry the rounding of earlier steps, when numbers may have been larger.
        largest: dict[object, float] = {}
        grains = np.full(len(sizes), 2.0**-circuit.replay.scenario.network.precision)
        for row in self.results.tolist():
            told = circuit.told[row]
            sizes[row] = largest[told.series] = max(largest.get(told.series, 0), sizes[row])
            if told.delivery.kind == "open":
                # It travels as a double, however coarse the precision is.
                grains[row] = min(grains[row], _OPEN_GRAIN)
        tolerances: Floats = grains / 4 + 2 * ROUNDING * sizes
        return tolerances

    def opened(self) -> Iterator[tuple[int, int]]:
        """The nodes that their owners hand over as open values, each with the step."""
        for row in self.results.tolist():
            told = self.circuit.told[row]
            if told.delivery.kind == "open":
                yield from ((node, told.step) for node in told.form.terms)

    def slopes(self, values: Floats) -> Sparse:
        slopes = self.circuit.slopes(np.arange(self.circuit.size), values)
        return self._among_unknown(without_rows(slopes, ~self.unknown))

    def blocks(self, rows: Indices, wiring: Sparse) -> Iterator[Block]:
        observed = self.observed[rows]
        nodes = np.flatnonzero(reached(wiring, np.unique(observed.indices)))
        if not len(nodes):
            return
        links = abs(sparse.vstack([wiring[nodes], observed], format="csr")[:, nodes])
        links.resize(links.shape[0], links.shape[0])
        _, labels = csgraph.connected_components(links, directed=False)
        order = np.argsort(labels, kind="stable")
        edges = np.flatnonzero(np.diff(labels[order], prepend=-1, append=-1))
        for start, end in pairwise(edges):
            members = order[start:end]
            is_node = members < len(nodes)
            if is_node.any():
                yield Block(rows[members[~is_node] - len(nodes)], nodes[members[is_node]])

    def steps(self, rows: Indices) -> Indices:
        return np.array([self.circuit.told[row].step for row in rows], dtype=int)

    def operands(self, matrix: Sparse, row: int) -> list[int]:
        return list(matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]].tolist())

    def support(self, nodes: Collection[int]) -> frozenset[int] | None:
        """The secrets that these nodes depend on; None if they are too many for a small system."""
        known = self._supports
        pending = list(nodes)
        while pending:
            node = pending[-1]
            operands = self.operands(self.wiring, node)
            missing = [operand for operand in operands if operand not in known]
            if missing and all(known.get(operand, True) for operand in operands):
                pending.append(min(missing))
                continue
            parts = [known[operand] for operand in operands if operand in known]
            known[pending.pop()] = _joined(parts) if operands else frozenset([node])
        return _joined([known[node] for node in nodes])

    def cone(self, nodes: Collection[int], most: int) -> list[int] | None:
        """These nodes and the unknown ones behind them, in order; None if more than `most`."""
        found, pending = set(nodes), list(nodes)
        while pending and len(found) <= most:
            new = set(self.operands(self.wiring, pending.pop())) - found
            found |= new
            pending += new
        return None if pending else sorted(found)

    def _among_unknown(self, matrix: Sparse) -> Sparse:
        matrix = matrix.copy()
        matrix.data[~self.unknown[matrix.indices]] = 0
        matrix.eliminate_zeros()
        return matrix


def _joined(parts: Collection[frozenset[int] | None]) -> frozenset[int] | None:
    joined = frozenset[int]().union(*(part for part in parts if part is not None))
    return None if None in parts or len(joined) > MOST_UNKNOWNS else joined


def reached(links: Sparse, sources: Indices) -> Mask:
    """The nodes that a path from one of `sources` leads to, from row to column."""
    size = links.shape[0]
    indices = np.concatenate([links.indices, sources]).astype(np.int32)
    starts = np.append(links.indptr, len(indices)).astype(np.int32)
    graph = sparse.csr_array((np.ones(len(indices)), indices, starts), shape=(size + 1, size + 1))
    found = np.zeros(size + 1, dtype=bool)
    found[csgraph.breadth_first_order(graph, size, return_predecessors=False)] = True
    return found[:size]


def chain_rule(slopes: Sparse, seeds: Floats, *, backwards: bool = False) -> Floats:
    """Carries each column of `seeds` through the square matrix of the nodes' own slopes."""
    matrix = sparse.eye_array(slopes.shape[0], format="csr") - slopes
    matrix = matrix.T if backwards else matrix
    solved: Floats = spsolve_triangular(
        matrix, seeds, lower=not backwards, unit_diagonal=True, overwrite_A=True, overwrite_b=True
    )
    return solved
