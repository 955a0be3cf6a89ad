"""The four verdicts, and where the lines between them lie."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

Verdict: TypeAlias = Literal["exposed", "narrowed", "unknown", "hidden"]
WORST_FIRST: tuple[Verdict, ...] = ("exposed", "narrowed", "unknown", "hidden")

# Both are shares of a value's scale: see `Replay.scale`.
EXPOSED_WITHIN = 0.001
MEANINGFUL_MOVE = 0.01
MOST_CANDIDATES = 8

OUT_OF_TIME = "nothing was shown within the time limit"


@dataclass(frozen=True)
class LaterExposure:
    """By the results of `step`, the state as it was at `state_step` is told to `within`."""

    step: int
    state_step: int
    element: int | None
    within: float


@dataclass(frozen=True)
class Finding:
    """The verdict on one input, or on where one state started.

    `reason` holds no figure of this one value, so that like findings can be shown together.
    """

    agent: str
    name: str
    verdict: Verdict
    reason: str
    method: str | None = None
    step: int | None = None  # the verdict holds from this step's results on
    reading: int | None = None  # for an input, the step whose reading is told
    element: int | None = None  # for a list, the element that is told
    within: float | None = None
    candidates: Sequence[float] | None = None
    moves: float | None = None  # for `hidden`, the least move of any element at any step
    second_sets: Sequence[int] | None = None
    open: bool = False  # its owner allows a member of the coalition to read it
    later: LaterExposure | None = None  # unless its start is exposed as soon

    @property
    def exposed_at(self) -> int | None:
        """The first step at which the value, as it is then or was before, can be told."""
        if self.later is not None:
            return self.later.step
        return self.step if self.verdict == "exposed" else None

    @property
    def is_leak(self) -> bool:
        return self.exposed_at is not None and not self.open

    @property
    def is_in_doubt(self) -> bool:
        """Not shown to be safe. Bounds that allow only one value leave nothing to keep safe."""
        is_narrowed = self.verdict == "narrowed" and self.method is not None
        return (is_narrowed or self.verdict == "unknown") and not self.open


@dataclass(frozen=True)
class Outcome:
    """The verdicts for one coalition. A second set gives the values of each agent that differs."""

    coalition: Sequence[str]
    findings: Sequence[Finding]
    second_sets: Sequence[Mapping[str, Mapping[str, Any]]] = ()
