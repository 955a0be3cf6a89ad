"""What has been shown about single numbers, and the verdict that follows for a whole value."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from agentd.audit.stage1_run.circuit import Circuit
from agentd.audit.stage1_run.coalition_view import CoalitionView
from agentd.audit.stage1_run.nonlinear_functions import Indices
from agentd.audit.stage4_verdicts.verdicts import (
    EXPOSED_WITHIN,
    MEANINGFUL_MOVE,
    MOST_CANDIDATES,
    WORST_FIRST,
    Finding,
    LaterExposure,
    Verdict,
)

# Each method, and what it shows.
_REASONS = {
    "open": "it is handed over, by its owner's choice",
    "rank": "the results are linear equations that fix it",
    "bounds": "the results and the bounds together leave it next to no room",
    "powers": "the results can be combined into equations in this value alone",
    "boxes": "all other values within the bounds give other results",
    "elimination": "eliminating the other unknowns leaves a polynomial in this value alone",
    "jacobian": "no nearby value fits the results, but a distant one might",
    "distinguished": "a querier and its D can split a product into its factors, which fix it",
}


class Proof(NamedTuple):
    """By `step`, the number is within `within` of its true value, or of one of `candidates`."""

    method: str
    step: int
    within: float
    candidates: Sequence[float] = ()
    is_local: bool = False  # it rules out only nearby values, so it never gives `exposed`


class Evidence:
    """On the `targets`, which are all that the coalition does not know unless given."""

    def __init__(self, view: CoalitionView, targets: Indices | None = None) -> None:
        self._circuit: Circuit = view.circuit
        self._coalition = view.coalition
        self._nodes: defaultdict[tuple[str, str], list[int]] = defaultdict(list)
        for node in (view.secrets if targets is None else targets).tolist():
            self._nodes[self._circuit.secrets[node][:2]].append(node)
        self.best: dict[int, Proof] = {}
        self.moved: dict[int, tuple[float, int]] = {}  # how far, and in which second set
        self.exactly_fixed: set[int] = set()
        self.of_single_steps: dict[int, Proof] = {}  # on later states
        self._later: dict[tuple[str, str], LaterExposure] = {}
        self._targets = {node for nodes in self._nodes.values() for node in nodes}
        for node, step in view.opened():
            self.add(node, Proof("open", step, 0.0))

    def add_later(self, value: tuple[str, str], exposure: LaterExposure) -> None:
        self._later[value] = min(self._later.get(value, exposure), exposure, key=lambda e: e.step)

    def exposures(self) -> dict[int, Proof]:
        return {node: proof for node, proof in self.best.items() if self.is_exposed(node)}

    def add(self, node: int, proof: Proof) -> None:
        """Keeps the proof if it is the first that says this much."""
        if node in self._targets and self._verdict(node, proof) != "unknown":
            rivals = [self.best.get(node, proof), proof]
            self.best[node] = min(rivals, key=lambda rival: self._rank(node, rival))

    def unproved(self) -> set[int]:
        """The numbers that may yet turn out to be exposed, of values that are not so already."""
        return {
            node
            for nodes in self._nodes.values()
            if not any(self.is_exposed(node) for node in nodes)
            for node in nodes
            if node not in self.moved and self._circuit.scale[node] > 0
        }

    def unmoved(self) -> set[int]:
        """The numbers that stand between their value and the verdict `hidden`."""
        return self.unproved() - {
            node
            for nodes in self._nodes.values()
            if not self.best.keys().isdisjoint(nodes)
            for node in nodes
        }

    def is_exposed(self, node: int) -> bool:
        return node in self.best and self._verdict(node, self.best[node]) == "exposed"

    def findings(self, doubt: str) -> Iterator[Finding]:
        """`doubt` is the reason for a value on which nothing has been shown."""
        for agent, program in self._circuit.replay.scenario.programs.items():
            if agent not in self._coalition:
                for name in program.variables:
                    finding = self._finding(agent, name, doubt)
                    later, first = self._later.get((agent, name)), finding.exposed_at
                    if later is not None and (first is None or later.step < first):
                        finding = replace(finding, later=later)
                    yield replace(finding, open=self._is_open(agent, name))

    def _is_open(self, agent: str, name: str) -> bool:
        programs = self._circuit.replay.scenario.programs
        return any(
            programs[member].permissions.rule(agent, name).access == "open"
            for member in self._coalition
            if member in programs[agent].neighbors
        )

    def _finding(self, agent: str, name: str, doubt: str) -> Finding:
        nodes = self._nodes[agent, name]
        if not nodes:
            return Finding(agent, name, "unknown", "it has no reading that was used")
        if told := [node for node in nodes if node in self.best]:
            return self._told(min(told, key=lambda node: self._rank(node, self.best[node])))
        if self._circuit.scale[nodes[0]] == 0:
            return Finding(agent, name, "narrowed", "its public bounds allow only one value")
        if all(node in self.moved for node in nodes):
            moves, sets = zip(*(self.moved[node] for node in nodes), strict=True)
            reason = "other values within the bounds give the same results"
            is_series = len({self._circuit.secrets[node].reading for node in nodes}) > 1
            if is_series:
                reason += ", if readings at different steps are unrelated (see --steady)"
            return Finding(
                agent, name, "hidden", reason, "simulation",
                moves=min(moves), second_sets=sorted(set(sets)),
            )  # fmt: skip
        if not self.exactly_fixed.isdisjoint(nodes):
            doubt = "exact results would fix it, but at this precision they may say little"
        return Finding(agent, name, "unknown", doubt)

    def _told(self, node: int) -> Finding:
        proof, secret = self.best[node], self._circuit.secrets[node]
        verdict, reason = self._verdict(node, proof), _REASONS[proof.method]
        if len(proof.candidates) > 1:
            reason = f"the results leave at most {len(proof.candidates)} candidates"
        elif verdict == "narrowed" and not proof.is_local:
            reason = "the results confine it to a small range"
        return Finding(
            secret.agent,
            secret.name,
            verdict,
            reason,
            proof.method,
            proof.step,
            secret.reading,
            secret.element,
            proof.within,
            proof.candidates if len(proof.candidates) > 1 else None,
        )

    def _verdict(self, node: int, proof: Proof) -> Verdict:
        scale = self._circuit.scale[node]
        if not proof.within < MEANINGFUL_MOVE * scale or len(proof.candidates) > MOST_CANDIDATES:
            return "unknown"
        is_single = len(proof.candidates) < 2 and not proof.is_local
        is_close = proof.within <= EXPOSED_WITHIN * self._circuit.fine_scale[node]
        return "exposed" if is_single and is_close else "narrowed"

    def _rank(self, node: int, proof: Proof) -> tuple[float, ...]:
        return (
            WORST_FIRST.index(self._verdict(node, proof)),
            proof.is_local,
            proof.step,
            proof.method != "open",
            proof.method == "distinguished",
            proof.method != "rank",
            proof.within,
        )
