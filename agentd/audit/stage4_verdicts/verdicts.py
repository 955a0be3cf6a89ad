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
class Finding:
    """The verdict on one state or input.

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

    @property
    def is_leak(self) -> bool:
        return self.verdict == "exposed" and not self.open


@dataclass(frozen=True)
class Outcome:
    """The verdicts for one coalition. A second set gives the values of each agent that differs."""

    coalition: Sequence[str]
    findings: Sequence[Finding]
    second_sets: Sequence[Mapping[str, Mapping[str, Any]]] = ()
