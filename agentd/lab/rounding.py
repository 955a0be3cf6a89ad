"""The daemons' rounding in a simulated run: as its arithmetic, or as a check on plain results."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from math import frexp, inf
from typing import NamedTuple

from agentd import phrases
from agentd.config.limits import MAX_PRECISION
from agentd.errors import RunError
from agentd.query.errors import NotANumberError
from agentd.query.language.nodes import COMPARISONS, Tape
from agentd.query.network import Value, Values, elements_of
from agentd.query.question import Question
from agentd.query.step import Step

_FOUR_DIGITS = 1e-4
# A change of this share of the most that a result has been is only the noise that it settles into.
_SETTLED = 1e-8
# Beside the other elements of a list, this share is what doubles leave of a 0.
_RESIDUE = 1e-14
_BITS_TO_SPARE = 8
# Where the least change of an operand can be a large one of the value.
_JUMPS = frozenset([*COMPARISONS, "sign", "floor", "where"])


def rounded_result(question: Question, neighbors: Mapping[str, Values]) -> Value:
    return question.rounded_result(neighbors, question.plan.sizes.precision)


class _Finding(NamedTuple):
    step: int
    precision: int
    enough: int | None  # a precision that keeps the four digits


class RoundingWatch:
    """Finds the results that rounding would change in their first four digits.

    Any result that settles at 0 loses its digits in the end. That counts only where it shows:
    in a state, or in a result that nothing but the record reads. A smaller change counts too if it
    tips a condition in an update, as it does in sign(gap) between equal values.
    """

    def __init__(self) -> None:
        self._peaks: defaultdict[str, float] = defaultdict(float)  # by query, over all agents
        # Each size of a result is looked into once, which keeps a settled run quick.
        self._known: set[tuple[str, str, int]] = set()
        self._found: defaultdict[str, defaultdict[str, list[_Finding]]] = defaultdict(
            lambda: defaultdict(list)
        )
        self._tested: dict[tuple[str, int], frozenset[str]] = {}  # by agent and phase
        self._tipped: defaultdict[str, dict[str, int]] = defaultdict(dict)  # the first step

    def look(
        self, step: Step, answers: Sequence[tuple[Question, Value]], present: Mapping[str, Values]
    ) -> None:
        """Call it before the phase's updates run."""
        self._look_at_conditions(step, answers, present)
        for question, plain in answers:
            name, precision = question.query.name, question.plan.sizes.precision
            sizes = [abs(element) for element in elements_of(plain)]
            largest = max(sizes)
            peak = self._peaks[name] = max(self._peaks[name], largest)
            scales = [size if size > _RESIDUE * largest else peak or 1 for size in sizes]
            size_class = (question.querier, name, frexp(least := min(scales))[1])
            if question.plan.accuracy.error <= _FOUR_DIGITS * least or size_class in self._known:
                continue
            rounded = _rounded(question, present, precision)
            if not (change := _change(plain, rounded, scales)):
                continue
            self._known.add(size_class)
            is_settled = change <= _SETTLED * peak and name in step.program.names_read
            if is_settled and not _moves_a_state(step, answers, (question, rounded), present, peak):
                continue
            enough = (
                min(bits + _BITS_TO_SPARE, MAX_PRECISION)
                for bits in range(precision // 8 * 8 + 8, MAX_PRECISION + 1, 8)
                if not _change(plain, _rounded(question, present, bits), scales)
            )
            finding = _Finding(step.number, precision, next(enough, None))
            self._found[name][question.querier].append(finding)

    def _look_at_conditions(
        self, step: Step, answers: Sequence[tuple[Question, Value]], present: Mapping[str, Values]
    ) -> None:
        agent = step.program.name
        if (agent, step.phase) not in self._tested:
            self._tested[agent, step.phase] = _names_tested(step)
        for question, plain in answers:
            name = question.query.name
            if name in self._tested[agent, step.phase] and agent not in self._tipped[name]:
                rounded = _rounded(question, present, question.plan.sizes.precision)
                if rounded != plain and _moves_a_state(
                    step, answers, (question, rounded), present, 1
                ):
                    self._tipped[name][agent] = step.number

    def warnings(self) -> Iterator[str]:
        for query, steps in self._tipped.items():
            if steps and query not in self._found:
                yield (
                    f"{phrases.agents(steps)}, query {query}: daemons round this result, which "
                    "tips a condition on it and changes a state in its first four digits, first at "
                    f"step {min(steps.values())}. Keep the threshold clear of values that it "
                    "takes, as with a dead band. simulate --rounded gives the daemons' numbers"
                )
        for query, by_agent in self._found.items():
            findings = [finding for found in by_agent.values() for finding in found]
            helpful = [finding.enough for finding in findings if finding.enough is not None]
            remedy = f"Raise network.precision to {max(helpful, default=MAX_PRECISION)}"
            if len(helpful) < len(findings):
                remedy = "No network.precision is enough for it, so use smaller units"
            yield (
                f"{phrases.agents(by_agent)}, query {query}: daemons round to precision = "
                f"{findings[0].precision}, which changes this result in its first four digits, "
                f"first at step {min(finding.step for finding in findings)}. {remedy}. "
                "simulate --rounded gives the daemons' numbers"
            )


def _names_tested(step: Step) -> frozenset[str]:
    """Those that some condition in the phase's updates reads."""
    program = step.program
    tested = (
        operand
        for update in program.phases[step.phase].updates
        for op, operands in update.tape(program.neighbors).steps.values()
        if op in _JUMPS
        for operand in operands[: 1 if op == "where" else None]
    )
    return frozenset(leaf.name for node in set(tested) for leaf in Tape([node]).references)


def _rounded(question: Question, present: Mapping[str, Values], precision: int) -> Value:
    try:
        return question.rounded_result(present, precision)
    except NotANumberError:
        return (inf,) * question.plan.length if question.plan.length else inf


def _change(one: Value, other: Value, scales: Sequence[float]) -> float:
    """The largest difference that reaches the first four digits of its scale, or 0."""
    triples = zip(elements_of(one), elements_of(other), scales, strict=True)
    return max(
        (abs(a - b) for a, b, scale in triples if abs(a - b) > _FOUR_DIGITS * scale), default=0
    )


def _moves_a_state(
    step: Step,
    answers: Sequence[tuple[Question, Value]],
    other: tuple[Question, Value],
    present: Mapping[str, Values],
    least_scale: float,
) -> bool:
    try:
        states, moved = step.updated(answers, present), step.updated([*answers, other], present)
    except RunError:
        return True
    return any(
        _change(value, moved[name], [max(abs(each), least_scale) for each in elements_of(value)])
        for name, value in states.items()
    )
