"""Work is rationed by counting it, not by the clock, so that verdicts do not depend on load."""

from dataclasses import dataclass


@dataclass
class Effort:
    """`left` is in nominal seconds, which callers estimate from the size of their work."""

    left: float
    whole: "Effort | None" = None
    ran_out: bool = False

    def spend(self, cost: float) -> None:
        self.left -= cost
        if self.whole is not None:
            self.whole.spend(cost)

    def affords(self, cost: float) -> bool:
        """Spends `cost` if that much is left."""
        if cost > self.left:
            self.ran_out = True
            return False
        self.spend(cost)
        return True

    def part(self, share: float) -> "Effort":
        """What the part does not use stays with the whole."""
        return Effort(self.left * share, self)
