"""What a run came to, gathered from its records in bounded memory."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from agentd.query.network import Values, elements_of
from agentd.query.program import Program
from agentd.query.step import Record

_SPANS_KEPT = 8
_REASONS_KEPT = 5
_OTHER_REASONS = "other reasons, which the records give"


@dataclass
class Steps:
    """A set of steps: how many there are, and the first few spans of them."""

    count: int = 0
    spans: list[range] = field(default_factory=list)

    def add(self, span: range) -> None:
        self.count += len(span)
        if self.spans and self.spans[-1].stop == span.start:
            self.spans[-1] = range(self.spans[-1].start, span.stop)
        elif span and len(self.spans) < _SPANS_KEPT:
            self.spans.append(span)

    def __str__(self) -> str:
        listed = ", ".join(f"{s[0]}-{s[-1]}" if len(s) > 1 else str(s[0]) for s in self.spans)
        rest = self.count - sum(map(len, self.spans))
        return f"step{'s' * (self.count > 1)} {listed}" + (f" and {rest} more" if rest else "")


class AgentTally:
    def __init__(self, state: Values) -> None:
        self.last: Record | None = None
        self.skipped: dict[str, Steps] = {}  # by reason
        self.missed = Steps()  # those with no record
        self.reached: dict[str, tuple[float, float]] = {}
        self._widen(state)

    @property
    def next_step(self) -> int:
        return 0 if self.last is None else self.last.step + 1

    def add(self, record: Record) -> None:
        self.missed.add(range(self.next_step, record.step))
        self.last = record
        self._widen(record.state)
        if (reason := record.reason) is not None:
            if reason not in self.skipped and len(self.skipped) >= _REASONS_KEPT:
                reason = _OTHER_REASONS
            self.skipped.setdefault(reason, Steps()).add(range(record.step, record.step + 1))

    def _widen(self, state: Values) -> None:
        for name, value in state.items():
            values = (*elements_of(value), *self.reached.get(name, ()))
            self.reached[name] = (min(values), max(values))


class Tally:
    def __init__(self, programs: Mapping[str, Program]) -> None:
        self.agents = {name: AgentTally(p.source.state) for name, p in programs.items()}
        self.steps = 0  # as far as any agent has got

    def add(self, record: Record) -> None:
        self.agents[record.agent].add(record)
        self.steps = max(self.steps, record.step + 1)

    def finish(self, steps_due: Mapping[str, int]) -> None:
        """For a run that reached its end: counts the steps that an agent missed at the end."""
        for name, agent in self.agents.items():
            agent.missed.add(range(agent.next_step, steps_due[name]))
