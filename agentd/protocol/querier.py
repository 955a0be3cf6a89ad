"""The querier's side of a query: steps S2, S4, S6 and S7 of the paper. S1 is the Hello."""

from collections.abc import Sequence

from gmpy2 import mpq

from agentd.crypto.engine import Asking
from agentd.crypto.field import shift_rounding
from agentd.crypto.shares import Shares
from agentd.protocol.assignment import Assignment
from agentd.protocol.connections.lines import Lines
from agentd.protocol.errand import Errand, Label
from agentd.protocol.masking.masks import Masking
from agentd.protocol.masking.relay import Keyring
from agentd.protocol.messages import Deal, Define, Request
from agentd.protocol.party import Party
from agentd.query.errors import SpoiledError, UnanswerableError
from agentd.query.network import Value
from agentd.query.question import Question
from agentd.query.sizes import Sizes


class Definition:
    """A query as its roster knows it. It is made again only when it no longer `fits`."""

    def __init__(
        self,
        party: Party,
        lines: Lines,
        question: Question,
        phase: int,
        keyring: Keyring,
        *,
        spare: bool,
    ) -> None:
        plan = question.plan
        self._present, self._shape = question.present, plan.shape
        self.phase = phase
        self.lines = lines
        self.sizes = sizes = (
            plan.sizes
            if spare
            else Sizes(plan.shape, plan.distinguished, party.network, spare=False)
        )
        self.assignments = {name: Assignment(sizes, name) for name in plan.roster}
        self.ends: dict[str, Asking] = {}  # each belongs to the connection of its last Define
        self.masking = Masking(party.name, party.name, question.query.number, phase, sizes, keyring)

    def fits(self, question: Question) -> bool:
        """Neighbours see each new Define, so this goes by public facts, never by a value."""
        shape = question.plan.shape
        return question.present == self._present and (shape is self._shape or shape == self._shape)


class Attempt(Errand):
    """One attempt at one query's formula part."""

    definition: Definition

    def __init__(
        self, party: Party, question: Question, definition: Definition, label: Label, keys: bytes
    ) -> None:
        super().__init__(question.query, label, question.plan.roster, keys)
        self.question = question
        self.definition = definition
        self.value: Value | None = None
        self._party = party
        self._plan = question.plan
        self._sizes = definition.sizes
        self._drawn: dict[str, bytes] = {}
        self._answers: dict[str, object] = {}
        self._shares: Shares | None = None
        self._sums: list[list[int]] = []  # the running total, for each element and lane

    def define(self, neighbor: str) -> Define:
        """S2, for the coefficients that do not depend on the state."""
        definition, values = self.definition, self._coefficients(neighbor, fresh=False)
        end = definition.lines.asking(neighbor, definition.assignments[neighbor].layout)
        definition.ends[neighbor] = end
        return Define(
            query=self.label[0],
            phase=self.definition.phase,
            shape=self._plan.shape,
            distinguished=self._plan.distinguished,
            coefficients=end.write(values, fresh=False),
            spare=self._sizes.spare,
        )

    def deal_round(self) -> dict[str, Deal]:
        _, step, attempt = self.label
        masking = self.definition.masking
        self._drawn = masking.draw(self._party.resources.random)
        self._lots[self._party.name] = masking.seal(step, attempt, self._drawn)
        return super().deal_round()

    def first_round(self) -> dict[str, Request]:
        """S2: asks everyone but D for masked factors. Their replies alone give nothing away."""
        assignments = self.definition.assignments
        return self._ask([name for name, each in assignments.items() if not each.is_final])

    def final_round(self) -> dict[str, Request]:
        """S4: gives D its coefficients times all other factors (Ψ). With T = 0, this is S2."""
        distinguished = self._plan.distinguished
        if distinguished is None:
            return self._ask(self._plan.roster)
        plan, sizes, numbers = self._plan, self._sizes, self.question.numbers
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
        return self._ask([distinguished], closing)

    def conclude(self) -> None:
        """S6 and S7: decrypts and adds up, so that the shares cancel, then rounds to 2^-f."""
        sizes = self._sizes
        self._open()
        parts = []
        for lanes in self._sums:
            shift = sizes.scale_bits - 2 * sizes.precision
            total = sizes.field.join([value << shift for value in lanes])
            if abs(total) > (sizes.bound + 1) << sizes.scale_bits:
                raise SpoiledError
            units = shift_rounding(total, sizes.scale_bits - sizes.precision)
            parts.append(mpq(units, 1 << sizes.precision))
        self.value = self._plan.result(self.question.numbers, parts)

    def _read(self, neighbor: str, parts: tuple[bytes, ...]) -> None:
        self._answers[neighbor] = self.definition.ends[neighbor].read(parts)

    def _dealing(self, neighbor: str) -> tuple[Sequence[str], int]:
        return (self._party.name, *self.roster), self.definition.masking.stream_sizes[neighbor]

    def _ask(self, neighbors: Sequence[str], closing: Sequence[int] = ()) -> dict[str, Request]:
        # What is written must be sent, so whatever can fail comes first.
        values = {name: [*self._coefficients(name, fresh=True), *closing] for name in neighbors}
        ends = self.definition.ends
        return {
            name: self._request(name, ends[name].write(c, fresh=True)) for name, c in values.items()
        }

    def _coefficients(self, neighbor: str, *, fresh: bool) -> list[int]:
        assignment, plan = self.definition.assignments[neighbor], self._plan
        return [
            plan.to_units(self.question.numbers.coefficients[number], bits)
            for number, (_, bits) in assignment.coefficients.items()
            if plan.shape.varies[number] == fresh
        ]

    def _open(self) -> dict[tuple[int, int], list[int]]:
        """Adds the sum parts received to the total, and returns the product of the factors."""
        shares, primes = self._own_shares(), self._sizes.field.primes
        self._sums = self._sums or [list(lanes) for lanes in shares.additive]
        products = {place: list(lanes) for place, lanes in shares.multiplicative.items()}
        assignments = [self.definition.assignments[name] for name in self._answers]
        opened = self.definition.lines.asker.open(list(self._answers.values()))
        self._answers.clear()
        for assignment, values in zip(assignments, opened, strict=True):
            for (e, t, lane, *_), value in zip(assignment.tasks, values, strict=True):
                if t is None:
                    self._sums[e][lane] += value
                else:
                    products[e, t][lane] = products[e, t][lane] * value % primes[lane]
        return products

    def _own_shares(self) -> Shares:
        _, step, attempt = self.label
        masking = self.definition.masking
        if self._shares is None and self._party.settings.shares == "prf":
            self._shares = masking.from_keys(step, attempt)
        elif self._shares is None:
            lots = self._lots_for(self._party.name)
            self._shares = masking.from_lots(step, attempt, self._drawn, lots)
        if self._shares is None:
            raise UnanswerableError("a neighbour dealt shares that cannot be opened")
        return self._shares
