"""The querier's side of a query: steps S2, S4, S6 and S7 of the paper. S1 is the Hello."""

from collections.abc import Mapping, Sequence

from gmpy2 import mpq

from agentd.crypto.engine import Asker
from agentd.crypto.field import shift_rounding
from agentd.crypto.shares import SEAL_BYTES, Shares
from agentd.protocol.assignment import Assignment
from agentd.protocol.masks import Masking
from agentd.protocol.messages import Deal, Dealt, Define, PeerError, Reply, Request
from agentd.protocol.party import Party
from agentd.protocol.relay import Keyring
from agentd.query.errors import UnanswerableError
from agentd.query.network import Value
from agentd.query.question import Question


class Definition:
    """A query as its roster knows it. It is made again only when it no longer `fits`."""

    def __init__(
        self, party: Party, asker: Asker, question: Question, phase: int, keyring: Keyring
    ) -> None:
        plan = question.plan
        self._present, self._shape = question.present, plan.shape
        self.phase = phase
        self.assignments = {name: Assignment(plan.sizes, name) for name in plan.roster}
        self.ends = {name: asker.asking(each.layout) for name, each in self.assignments.items()}
        number = question.query.number
        self.masking = Masking(party.name, party.name, number, phase, plan.sizes, keyring)
        self.told: set[str] = set()

    def fits(self, question: Question) -> bool:
        """Neighbours see each new Define, so this goes by public facts, never by a value."""
        shape = question.plan.shape
        return question.present == self._present and (shape is self._shape or shape == self._shape)


class Attempt:
    """One attempt at one query. Each round gives a message for each neighbour that it asks."""

    def __init__(
        self,
        party: Party,
        asker: Asker,
        question: Question,
        definition: Definition,
        step: int,
        attempt: int,
        keys_digest: bytes,
    ) -> None:
        self.question = question
        self.definition = definition
        self._party = party
        self._asker = asker
        self._plan = question.plan
        self._label = (question.query.number, step, attempt)
        self._keys_digest = keys_digest
        self._drawn: dict[str, bytes] = {}
        self._lots: dict[str, Mapping[str, bytes]] = {}  # by sender, then recipient
        self._answers: dict[str, object] = {}
        self._shares: Shares | None = None
        self._sums: list[list[int]] = []  # the running total, for each element and lane

    def define(self, neighbor: str) -> Define:
        """S2, for the coefficients that do not depend on the state."""
        return Define(
            query=self._label[0],
            phase=self.definition.phase,
            shape=self._plan.shape,
            distinguished=self._plan.distinguished,
            coefficients=self._encrypt(neighbor, fresh=False),
        )

    def deal_round(self) -> dict[str, Deal]:
        if self._party.settings.shares != "direct":
            return {}
        query, step, attempt = self._label
        masking = self.definition.masking
        self._drawn = masking.draw(self._party.resources.random)
        self._lots[self._party.name] = masking.seal(step, attempt, self._drawn)
        deal = Deal(query=query, step=step, attempt=attempt, keys=self._keys_digest)
        return dict.fromkeys(self._plan.roster, deal)

    def first_round(self) -> dict[str, Request]:
        """S2: asks everyone but D for masked factors. Their replies alone give nothing away."""
        assignments = self.definition.assignments
        return {name: self._request(name) for name, a in assignments.items() if not a.is_final}

    def final_round(self) -> dict[str, Request]:
        """S4: gives D its coefficients times all other factors (Ψ). With T = 0, this is S2."""
        distinguished = self._plan.distinguished
        if distinguished is None:
            return {name: self._request(name) for name in self._plan.roster}
        plan, sizes, numbers = self._plan, self._plan.sizes, self.question.numbers
        products = self._open()
        for (e, t), lanes in products.items():
            weight = plan.to_units(numbers.weights[e][t], plan.shape.weight_bits)
            # Brings the product to the scale 2^2f of the sums; S7 takes the total to 2^S.
            shift = 2 * sizes.precision - sizes.term_scale_bits(plan.shape.elements[e].products[t])
            for lane, prime in enumerate(sizes.field.primes):
                lanes[lane] = lanes[lane] * weight * pow(2, shift, prime) % prime
        closing = []
        for e, t, lane, number in self.definition.assignments[distinguished].closing:
            coefficient = 1
            if number is not None:
                coefficient = plan.to_units(numbers.coefficients[number], plan.shape.factor_bits)
            closing.append(coefficient * products[e, t][lane] % sizes.field.primes[lane])
        return {distinguished: self._request(distinguished, closing)}

    def result(self) -> Value:
        """S6 and S7: decrypts and adds up, so that the shares cancel, then rounds to 2^-f."""
        sizes = self._plan.sizes
        self._open()
        parts = []
        for lanes in self._sums:
            shift = sizes.scale_bits - 2 * sizes.precision
            total = sizes.field.join([value << shift for value in lanes])
            if abs(total) > (sizes.bound + 1) << sizes.scale_bits:
                raise UnanswerableError("the replies add up to more than the bounds allow")
            units = shift_rounding(total, sizes.scale_bits - sizes.precision)
            parts.append(mpq(units, 1 << sizes.precision))
        return self._plan.result(self.question.numbers, parts)

    def accept(self, neighbor: str, response: Dealt | Reply) -> None:
        if isinstance(response, Dealt):
            if set(response.lots) != {self._party.name, *self._plan.roster} - {neighbor}:
                raise PeerError("it dealt shares to the wrong parties")
            sizes = self.definition.masking.stream_sizes
            if any(len(lot) > sizes[neighbor] + SEAL_BYTES for lot in response.lots.values()):
                raise PeerError("it dealt shares that are too long")
            self._lots[neighbor] = response.lots
            return
        try:
            self._answers[neighbor] = self.definition.ends[neighbor].read(response.parts)
        except ValueError as error:
            raise PeerError(str(error)) from None

    def _request(self, neighbor: str, closing: Sequence[int] = ()) -> Request:
        query, step, attempt = self._label
        return Request(
            query=query,
            step=step,
            attempt=attempt,
            keys=self._keys_digest,
            lots=self._lots_for(neighbor),
            coefficients=self._encrypt(neighbor, fresh=True, closing=closing),
        )

    def _encrypt(
        self, neighbor: str, *, fresh: bool, closing: Sequence[int] = ()
    ) -> tuple[bytes, ...]:
        assignment, plan = self.definition.assignments[neighbor], self._plan
        values = [
            plan.to_units(self.question.numbers.coefficients[number], bits)
            for number, (_, bits) in assignment.coefficients.items()
            if plan.shape.varies[number] == fresh
        ]
        return self.definition.ends[neighbor].write([*values, *closing], fresh=fresh)

    def _open(self) -> dict[tuple[int, int], list[int]]:
        """Adds the sum parts received to the total, and returns the product of the factors."""
        shares, primes = self._own_shares(), self._plan.sizes.field.primes
        self._sums = self._sums or [list(lanes) for lanes in shares.additive]
        products = {place: list(lanes) for place, lanes in shares.multiplicative.items()}
        assignments = [self.definition.assignments[name] for name in self._answers]
        opened = self._asker.open(list(self._answers.values()))
        self._answers.clear()
        for assignment, values in zip(assignments, opened, strict=True):
            for (e, t, lane, *_), value in zip(assignment.tasks, values, strict=True):
                if t is None:
                    self._sums[e][lane] += value
                else:
                    products[e, t][lane] = products[e, t][lane] * value % primes[lane]
        return products

    def _own_shares(self) -> Shares:
        _, step, attempt = self._label
        masking = self.definition.masking
        if self._shares is None and self._party.settings.shares == "prf":
            self._shares = masking.from_keys(step, attempt)
        elif self._shares is None:
            lots = self._lots_for(self._party.name)
            self._shares = masking.from_lots(step, attempt, self._drawn, lots)
        if self._shares is None:
            raise UnanswerableError("a neighbour dealt shares that cannot be opened")
        return self._shares

    def _lots_for(self, recipient: str) -> dict[str, bytes]:
        return {
            sender: lots[recipient] for sender, lots in self._lots.items() if sender != recipient
        }
