"""What an owner has been asked to give under one query number, as its last Define has it."""

from abc import ABC, abstractmethod
from typing import Any

from agentd.crypto.engine import Taken
from agentd.crypto.resources import Randomness
from agentd.protocol.effects import Subject
from agentd.protocol.masking.masks import Masks
from agentd.query.consent.checks import Objection
from agentd.query.consent.totals import Total
from agentd.query.network import Values


class Duty(ABC):
    phase: int
    subject: Subject
    objection: Objection | None  # why every request is refused, if it is
    is_final: bool  # the querier can compute its result once it has this reply
    masking: Masks[Any] | None = None
    total: Total | None = None

    @abstractmethod
    def reply(
        self, fresh: Taken, values: Values, shares: Any, random: Randomness
    ) -> tuple[bytes, ...] | None:
        """None if the values do not serve. Raises ValueError if the request does not fit."""
