"""An audit from start to end, within a time limit."""

import json
import os
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

from agentd import phrases
from agentd.audit.stage1_run.written_out import refuse_long_lists
from agentd.audit.stage4_verdicts.conditions import Breach, breaches
from agentd.audit.stage4_verdicts.verdicts import (
    OUT_OF_TIME,
    WORST_FIRST,
    Finding,
    LaterExposure,
    Outcome,
)
from agentd.config.scenario import Scenario
from agentd.errors import RunError
from agentd.lab.run_length import steps_of_each
from agentd.packages import require

REPORT_FORMAT = 1
_STEPS_IF_ENDLESS = 100
# The matrices are small, and the order of a threaded sum could tip a verdict.
_ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


@dataclass(frozen=True)
class Report:
    steps: int
    assumptions: Sequence[str]
    outcomes: Sequence[Outcome]
    breaches: Sequence[Breach]
    complete: bool  # False if the clock stopped the work, which makes it depend on the machine

    def worst(self) -> list[tuple[Finding, Outcome]]:
        """For each value, the most that any coalition learns."""
        pairs = [(finding, outcome) for outcome in self.outcomes for finding in outcome.findings]
        rivals: dict[tuple[str, str], list[tuple[Finding, Outcome]]] = {}
        for finding, outcome in pairs:
            rivals.setdefault((finding.agent, finding.name), []).append((finding, outcome))
        return [min(group, key=lambda pair: _gravity(pair[0])) for group in rivals.values()]

    def to_json(self) -> dict[str, Any]:
        if len(self.outcomes) == 1:
            body = self._outcome_json(self.outcomes[0])
        else:
            body = {
                "values": [
                    {**_finding_json(finding), "coalition": outcome.coalition}
                    for finding, outcome in self.worst()
                ],
                "coalitions": list(map(self._outcome_json, self.outcomes)),
            }
        return {
            **body,
            "steps": self.steps,
            "assumptions": self.assumptions,
            "complete": self.complete,
            "format": REPORT_FORMAT,
        }

    def _outcome_json(self, outcome: Outcome) -> dict[str, Any]:
        return {
            "values": list(map(_finding_json, outcome.findings)),
            "coalition": outcome.coalition,
            "conditions": [b._asdict() for b in self.breaches if b.querier in outcome.coalition],
            "second_sets": outcome.second_sets,
        }


def _gravity(finding: Finding) -> tuple[int, ...]:
    """Least for the worst. What an owner did not agree to is worse than what it did."""
    first = finding.step if finding.exposed_at is None else finding.exposed_at
    return (
        not finding.is_leak,
        finding.exposed_at is None,
        WORST_FIRST.index(finding.verdict),
        first or 0,
    )


def _finding_json(finding: Finding) -> dict[str, Any]:
    fields = asdict(finding).items()
    given = {key: value for key, value in fields if value is not None and value is not False}
    return {**given, "exposed_at": finding.exposed_at}


def audit(
    scenario: Scenario,
    coalition: Sequence[str] | None,
    steps: int | None,
    seconds: float,
    steady: Sequence[str] = (),
) -> Report:
    """With no coalition, each agent is tried alone. Raises RunError if the scenario fails."""
    refuse_long_lists(scenario)
    require("agentd audit", "numpy", "scipy", "flint")
    coalitions = [list(coalition)] if coalition else [[name] for name in scenario.programs]
    due = steps_of_each(scenario, steps)
    steps = _STEPS_IF_ENDLESS if due is None else max(due.values())
    request = {
        "scenario": str(scenario.path),
        "coalitions": coalitions,
        "steps": steps,
        "seconds": seconds,
        "steady": steady,
    }
    lines, complete = _run_worker(json.dumps(request).encode(), seconds)
    outcomes = {tuple(members): _undecided(scenario, members) for members in coalitions}
    for line in map(json.loads, lines):
        if "error" in line:
            raise RunError(f"the run to be audited fails: {line['error']}")
        findings = [_finding(**fields) for fields in line.pop("findings")]
        outcomes[tuple(line["coalition"])] = Outcome(findings=findings, **line)
    return Report(
        steps,
        _assumptions(scenario, steady, is_endless=due is None),
        list(outcomes.values()),
        [breach for members in coalitions for breach in breaches(scenario, members)],
        complete,
    )


def _finding(later: dict[str, Any] | None, **fields: Any) -> Finding:
    return Finding(**fields, later=LaterExposure(**later) if later else None)


def _run_worker(request: bytes, seconds: float) -> tuple[list[bytes], bool]:
    """Its whole lines of output, and whether it got to the end."""
    try:
        done = subprocess.run(
            # -P keeps files in the working directory from standing in for modules.
            [sys.executable, "-P", "-m", "agentd.audit.analysis_process"],
            input=request,
            capture_output=True,
            timeout=seconds,
            env={**os.environ, **_ONE_THREAD},
        )
    except subprocess.TimeoutExpired as expired:
        return (expired.stdout or b"").split(b"\n")[:-1], False
    if done.returncode:
        *_, cause = [
            f"status {done.returncode}",
            *done.stderr.decode(errors="replace").splitlines(),
        ]
        raise RunError(f"the analysis failed ({cause}). Try fewer --steps, or one --coalition")
    return done.stdout.splitlines(), True


def _undecided(scenario: Scenario, coalition: Sequence[str]) -> Outcome:
    return Outcome(
        coalition,
        [
            Finding(agent, name, "unknown", OUT_OF_TIME)
            for agent, program in scenario.programs.items()
            if agent not in coalition
            for name in program.variables
        ],
    )


def _assumptions(scenario: Scenario, steady: Sequence[str], *, is_endless: bool) -> list[str]:
    programs = scenario.programs
    assumptions = [
        "The worst case is assumed: besides its own values and results, the graph and the "
        "bounds, a coalition knows everyone's formulas and params."
    ]
    if any(program.source.params for program in programs.values()):
        assumptions.append("Params get no verdict. To audit one, make it a state with bounds.")
    if any(phase.updates for program in programs.values() for phase in program.phases):
        assumptions.append(
            "Hidden speaks of where a state starts. Its later values are searched for leaks, "
            "but are never shown to be hidden."
        )
    if steady:
        assumptions.append(
            f"Each agent's first usable reading of {phrases.listed(steady)} stands for all steps, "
            "and the coalition knows that it does not change."
        )
    if is_endless:
        assumptions.append(
            f"The scenario has no end, and later steps may tell more than these "
            f"{_STEPS_IF_ENDLESS}. Choose others with --steps."
        )
    if live := [n for n, p in programs.items() if p.source.inputs and n not in scenario.inputs]:
        assumptions.append(
            f"Made-up readings stand in for the live input of {phrases.agents(live)}. "
            "Real ones may tell more, so audit with a CSV file of them."
        )
    return assumptions
