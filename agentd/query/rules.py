"""What an owner allows of one of its values: one entry of the `allow` table."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

Access: TypeAlias = Literal["none", "total", "formula", "open"]
STRICTEST_FIRST: tuple[Access, ...] = ("none", "total", "formula", "open")


@dataclass(frozen=True)
class Rule:
    """None stands for a key that is left at its default."""

    access: Access
    to: tuple[str, ...] | None = None
    features: tuple[str, ...] | None = None
    min_neighbors: int | Literal["all"] | None = None
    distinguished: tuple[str, ...] | None = None

    def admits(self, querier: str) -> bool:
        return self.access != "none" and (self.to is None or querier in self.to)

    def listed(self, value: str) -> tuple[str, ...] | None:
        """The features that may be read; None for any."""
        return (value,) if self.features is None and self.access == "total" else self.features
