"""Picks the network's engine. Its libraries load at the first formula: totals need none."""

from dataclasses import dataclass
from functools import cached_property

from agentd.crypto.engine import Asker, Engine, Helper, Parts
from agentd.crypto.resources import Resources
from agentd.crypto.sizing import EngineName
from agentd.packages import require


@dataclass(frozen=True)
class NamedEngine:
    name: EngineName
    key_bits: int
    resources: Resources

    def __post_init__(self) -> None:
        if self.name == "ot":
            require('network.engine = "ot"', "numpy", "nacl")

    def asker(self) -> Asker:
        return self._loaded.asker()

    def helper(self, introduction: Parts) -> Helper:
        return self._loaded.helper(introduction)

    @cached_property
    def _loaded(self) -> Engine:
        if self.name == "ot":
            from agentd.crypto.ot.engine import ObliviousTransfer

            return ObliviousTransfer(self.resources)
        from agentd.crypto.paillier.engine import Paillier

        return Paillier(self.key_bits, self.resources)
