"""An audit's report, for the terminal."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from agentd import phrases
from agentd.audit.stage4_verdicts.verdicts import WORST_FIRST, Finding, Outcome
from agentd.audit.whole_audit import Report
from agentd.report.terminal import heading, number, say, table

_MOST_ROWS = 40
_MOST_NAMED = 8
_LABELS = (*WORST_FIRST, "open")
_LATER = "the value that it has at a later step can be told"


def show(report: Report) -> None:
    steps = phrases.counted(report.steps, "step")
    if len(report.outcomes) == 1:
        [outcome] = report.outcomes
        heading(f"What {phrases.agents(outcome.coalition)} can work out in {steps}")
        say(" ".join(report.assumptions))
        _show_coalition(list(_as_shown(outcome.findings)))
    else:
        heading(f"What each agent alone can work out in {steps}")
        say(" ".join(report.assumptions))
        _show_survey(report.outcomes)
    if report.breaches:
        heading("Conditions of the protocol that are not met")
    for breach in report.breaches[:_MOST_ROWS]:
        text = f"agent {breach.querier}, query {breach.query}: {breach.problem}. {breach.remedy}."
        say(text, indent=2, hanging=2)
    _show_rest(len(report.breaches))
    _show_totals(report)


def _as_shown(findings: Iterable[Finding]) -> Iterator[Finding]:
    """A state that is told later is listed as exposed, and never as hidden or unknown."""
    for finding in findings:
        if (later := finding.later) is not None:
            yield Finding(
                finding.agent, finding.name, "exposed", _LATER, step=later.step,
                reading=later.state_step, element=later.element, within=later.within,
                open=finding.open,
            )  # fmt: skip
        if later is None or finding.step is not None:
            yield replace(finding, later=None)


def _heading(label: str, reason: str) -> None:
    title = "Unknown, so not shown to be safe" if label == "unknown" else label.capitalize()
    heading(f"{title}: {reason}")


def _show_coalition(findings: Sequence[Finding]) -> None:
    for (verdict, reason), alike in _grouped(findings).items():
        _heading(verdict, reason)
        if alike[0].step is not None:
            rows = [[f.agent, _value(f), str(f.step), _closeness(f)] for f in alike[:_MOST_ROWS]]
            table(["agent", "value", "from step", "told to"], rows, left=(0, 1, 3))
            _show_rest(len(alike))
            continue
        for name in dict.fromkeys(finding.name for finding in alike):
            same = [finding for finding in alike if finding.name == name]
            moves = [finding.moves for finding in same if finding.moves]
            how_far = f" can move by {min(moves):.2g} or more" if moves else ""
            say(f"{name} of {phrases.agents([f.agent for f in same])}{how_far}", 2, 2)


def _show_survey(outcomes: Sequence[Outcome]) -> None:
    everything = [finding for outcome in outcomes for finding in outcome.findings]
    for (verdict, reason), alike in _grouped(_as_shown(everything)).items():
        _heading(verdict, reason)
        if alike[0].step is None:
            _show_counts(alike, everything)
            continue
        rows = []
        for outcome in outcomes:
            seen = _grouped(_as_shown(outcome.findings)).get((verdict, reason), [])
            for name in dict.fromkeys(finding.name for finding in seen):
                same = [finding for finding in seen if finding.name == name]
                first, *_, last = sorted([finding.step or 0 for finding in same] * 2)
                rows.append(
                    [
                        outcome.coalition[0],
                        name,
                        _some([finding.agent for finding in same]),
                        f"{first} to {last}" if first < last else str(first),
                        f"±{max(finding.within or 0 for finding in same):.1g}",
                    ]
                )
        header = ["agent", "learns", "of agents", "from step", "told to"]
        table(header, rows[:_MOST_ROWS], left=(0, 1, 2, 4))
        _show_rest(len(rows))


def _show_counts(alike: Sequence[Finding], everything: Sequence[Finding]) -> None:
    totals = Counter(finding.name for finding in everything)
    for name, count in Counter(finding.name for finding in alike).items():
        share = "all" if count == totals[name] else f"{count:,} of"
        say(f"{name}, for {share} {phrases.counted(totals[name], 'pair')} of agents", indent=2)


def _show_totals(report: Report) -> None:
    counts = Counter(_label(finding) for finding, _ in report.worst())
    say()
    if not counts:
        return say("The other agents have no state or input.")
    parts = [f"{counts[label]:,} {label}" for label in _LABELS if counts[label]]
    is_survey = len(report.outcomes) > 1
    lead = "Counting each value once, by its worst verdict" if is_survey else "In all"
    say(f"{lead}: {phrases.listed(parts)}.")
    if counts["unknown"]:
        closer = "Name one agent with --coalition, lower" if is_survey else "Lower"
        say(f"Unknown is not shown to be safe. {closer} --steps or raise --time-limit.")


def _show_rest(count: int) -> None:
    if count > _MOST_ROWS:
        say(f"and {count - _MOST_ROWS:,} more, which --json lists", indent=2)


def _grouped(findings: Iterable[Finding]) -> dict[tuple[str, str], list[Finding]]:
    groups = defaultdict(list)
    for finding in sorted(findings, key=lambda finding: _LABELS.index(_label(finding))):
        groups[_label(finding), finding.reason].append(finding)
    return groups


def _label(finding: Finding) -> str:
    if finding.exposed_at is None:
        return finding.verdict
    return "open" if finding.open else "exposed"


def _some(agents: Sequence[str]) -> str:
    rest = len(agents) - _MOST_NAMED
    return ", ".join(agents[:_MOST_NAMED]) + (f" and {rest} more" if rest > 0 else "")


def _value(finding: Finding) -> str:
    element = "" if finding.element is None else f", element {finding.element}"
    reading = "" if finding.reading is None else f" at step {finding.reading}"
    return f"{finding.name}{element}{reading}"


def _closeness(finding: Finding) -> str:
    within = f"±{finding.within:.1g}"
    if not finding.candidates:
        return within
    # Digits below the error would only be noise, as in 1e-17 for 0.
    shown = [0.0 if abs(c) <= (finding.within or 0) else c for c in finding.candidates]
    return f"{within} of {phrases.listed([number(value, 6) for value in shown], 'or')}"
