"""The neighbour's side of a query: steps S3 and S5 of the paper."""

import re
from collections.abc import Mapping

from agentd.crypto.engine import Helper, Operands, Taken
from agentd.crypto.field import to_fixed
from agentd.crypto.resources import Randomness
from agentd.crypto.shares import Shares
from agentd.protocol.assignment import Assignment, Task
from agentd.protocol.duty import Duty
from agentd.protocol.effects import Subject
from agentd.protocol.masking.masks import Masking
from agentd.protocol.masking.relay import Keyring
from agentd.protocol.messages import Define
from agentd.protocol.party import Party
from agentd.query.consent import checks
from agentd.query.consent.permissions import Permissions
from agentd.query.errors import NotANumberError
from agentd.query.network import Values
from agentd.query.sizes import Sizes


class FormulaDuty(Duty):
    """Raises ExpressionError or ValueError for a Define that cannot be computed."""

    def __init__(
        self,
        party: Party,
        permissions: Permissions,
        helper: Helper,
        define: Define,
        constants: Taken,
        keyring: Keyring,
    ) -> None:
        self._name = name = party.name
        self.sizes = sizes = Sizes(
            define.shape, define.distinguished, party.network, spare=define.spare
        )
        self.phase = define.phase
        self.assignment = Assignment(sizes, name)
        self.is_final = self.assignment.is_final
        self.end = helper.answering(self.assignment.layout, constants)
        self.masking = Masking(name, permissions.querier, define.query, self.phase, sizes, keyring)
        self.objection = checks.to_formula(permissions, name, sizes, party.settings.min_neighbors)
        self._features = sizes.features_of(name)
        read = [feature for feature in self._features.values() if feature.names]
        values = sorted({value for feature in read for value in feature.names})
        # A list's elements count as one feature.
        texts = dict.fromkeys(re.sub("@[0-9]+", "", feature.text) for feature in read)
        self.subject = Subject("formula", tuple(values), tuple(texts), define.shape.roster)
        # The querier multiplies the total by 2^(S - 2f), so what is at scale 2^S is divided first.
        shift = sizes.scale_bits - 2 * sizes.precision
        self._descale = [pow(2, -shift, prime) for prime in sizes.field.primes]

    def features(self, values: Values) -> dict[int, int] | None:
        """φ in units of 2^-f; None if one is not a number or is past its public limit."""
        try:
            units = {
                index: to_fixed(feature.value(values), self.sizes.precision)
                for index, feature in self._features.items()
            }
        except NotANumberError:
            return None
        limits = self.sizes.feature_limits
        return units if all(abs(v) <= limits[self._name, i] for i, v in units.items()) else None

    def reply(
        self, fresh: Taken, values: Values, shares: Shares, random: Randomness
    ) -> tuple[bytes, ...] | None:
        if (features := self.features(values)) is None:
            return None
        dithers = [self.dither(random) for _ in self.sizes.shape.elements]
        operands = [
            self.masked_sum(task, features, shares, dithers[task.element])
            if task.term is None
            else self.masked_factor(task, task.term, features, shares)
            for task in self.assignment.tasks
        ]
        return self.end.answer(fresh, operands)

    def dither(self, random: Randomness) -> int:
        """Drowns the result's bits below 2^-f, from which the inputs could be read."""
        return random.randint(-self.sizes.dither_limit, self.sizes.dither_limit)

    def masked_factor(
        self, task: Task, term: int, features: Mapping[int, int], shares: Shares
    ) -> Operands:
        """S3, μ: m·(2^g·W + 1). The added 1 keeps a factor of 0 from showing through the mask."""
        prime = self.sizes.field.primes[task.lane]
        mask = shares.multiplicative[task.element, term][task.lane]
        shifted = mask << self.sizes.guard_bits
        return Operands([shifted * features[index] % prime for index in task.features], mask)

    def masked_sum(
        self, task: Task, features: Mapping[int, int], shares: Shares, dither: int
    ) -> Operands:
        """S3, σ: the sum part, share and dither. S5: for D, every product joins the same value."""
        prime = self.sizes.field.primes[task.lane]
        # A feature stays short and signed unless it is wider than the lane.
        exponents = [
            features[index] if abs(features[index]) <= prime else features[index] % prime
            for index in task.features
        ]
        for term, index in task.closing:
            mask = shares.multiplicative[task.element, term][task.lane]
            exponents.append(mask * (1 if index is None else features[index]) % prime)
        share = shares.additive[task.element][task.lane]
        return Operands(exponents, share + dither * self._descale[task.lane])
