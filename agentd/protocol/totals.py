"""Both ends of a total. Each owner sends its rounded feature plus its share of 0: no engine."""

from collections.abc import Sequence

from agentd.crypto.resources import Randomness
from agentd.crypto.shares import KEY_BYTES
from agentd.protocol.duty import Duty
from agentd.protocol.effects import Subject
from agentd.protocol.errand import Errand, Label
from agentd.protocol.masking.masks import TotalMasking
from agentd.protocol.masking.relay import Keyring
from agentd.protocol.messages import DefineTotal, Request
from agentd.protocol.party import Party
from agentd.query.arithmetic.exact import Exact
from agentd.query.consent import checks
from agentd.query.consent.listed import listed_feature
from agentd.query.consent.permissions import Permissions
from agentd.query.consent.same_feature import values_in
from agentd.query.consent.totals import Total
from agentd.query.network import Values
from agentd.query.program import Query


class TotalErrand(Errand):
    """The total's elements go into `found`, under the total's key."""

    def __init__(
        self,
        query: Query,
        total: Total,
        phase: int,
        label: Label,
        keys: bytes,
        found: dict[tuple[str, str], Sequence[Exact]],
    ) -> None:
        super().__init__(query, label, total.roster, keys)
        self.definition = total.key
        self._total = total
        self._phase = phase
        self._found = found
        self._sum = 0

    def define(self, neighbor: str) -> DefineTotal:
        total = self._total
        return DefineTotal(
            query=self.label[0], phase=self._phase, feature=total.feature, roster=total.roster
        )

    def final_round(self) -> dict[str, Request]:
        if not self._lots:
            return dict.fromkeys(self.roster, self._request(self.roster[0]))
        return {name: self._request(name) for name in self.roster}

    def conclude(self) -> None:
        self._found[self._total.key] = self._total.elements(_reduced(self._sum, self._total))

    def _read(self, neighbor: str, parts: tuple[bytes, ...]) -> None:
        if [len(part) for part in parts] != [self._total.size]:
            raise ValueError("its part of a total has the wrong length")
        self._sum += int.from_bytes(parts[0])

    def _dealing(self, neighbor: str) -> tuple[Sequence[str], int]:
        return self.roster, KEY_BYTES


class TotalDuty(Duty):
    """Raises ExpressionError if the feature is no expression."""

    is_final = True

    def __init__(
        self, party: Party, permissions: Permissions, define: DefineTotal, keyring: Keyring
    ) -> None:
        self._name = name = party.name
        self.phase = define.phase
        # Under a new spelling, a new roster would pass in the ledger for a new request.
        text = permissions.as_listed(define.feature) or define.feature
        self.subject = Subject("total", values_in(text), (text,), define.roster)
        self.objection = checks.to_summand(permissions, name, define.feature, define.roster)
        if self.objection is not None:
            return
        length = listed_feature(text, party.network.members[name].variables).length
        self.total = total = Total(permissions, text, length, define.roster)
        self.objection = checks.to_cover(permissions, name, total, party.settings.min_neighbors)
        querier = permissions.querier
        self.masking = TotalMasking(party, querier, define, total, keyring)

    def reply(
        self, fresh: object, values: Values, shares: int, random: Randomness
    ) -> tuple[bytes, ...]:
        assert self.total is not None, "only a total that was objected to has no sizes"
        masked = int(self.total.contribution(self._name, values)) + shares
        return (_reduced(masked, self.total).to_bytes(self.total.size),)


def _reduced(number: int, total: Total) -> int:
    return number & ((1 << 8 * total.size) - 1)
