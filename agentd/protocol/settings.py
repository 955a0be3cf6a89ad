"""What an agent's state machines need to know of the network file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal


@dataclass(frozen=True)
class Settings:
    certificates: Mapping[str, bytes]  # DER, for every agent
    fingerprint: bytes  # SHA-256 of the network file's content; 0.1 peers must agree on it
    steps: int | None = None
    period: float = 0
    timeout: float = 10
    startup_timeout: float = 60
    shares: Literal["prf", "direct"] = "prf"
    min_neighbors: int = 0  # a floor for this agent's answers, where above the public one
    delay: float = 0
    catch_up: bool = True
    deadline: float | None = None
    # The settings that neighbours must agree on, as text, but for those left at their default.
    terms: Mapping[str, str] = field(default_factory=dict)
