"""Where each value c·e + b sits within the ciphertexts of a reply. Both ends derive it alike."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from random import Random
from typing import NamedTuple

from agentd.crypto.engine import Entry, Kind, Output

FLOODING_BITS = 48


class Slot(NamedTuple):
    output: int
    offset: int
    width: int
    # In multiples of the modulus: what keeps the value positive, and the bits of the flooding.
    lift: int
    flooding_bits: int

    def flooding(self, random: Random) -> int:
        """Hides the quotient by the modulus, which the querier sees since Paillier works mod N."""
        return self.lift + random.getrandbits(self.flooding_bits)


@dataclass
class Bundle:
    """The slots of one ciphertext, lowest first."""

    slots: list[Slot] = field(default_factory=list)
    width: int = 0


class Packing:
    """A slot of a total has room for the sum of `answers` such values."""

    def __init__(
        self, entries: Sequence[Entry], outputs: Sequence[Output], key_bits: int, answers: int = 1
    ) -> None:
        self._answers = answers
        self.entries = entries
        self.outputs = outputs
        kinds = [{entries[position].kind for position in output.positions} for output in outputs]
        # With no encrypted entry, the querier learns the same from the value in the clear.
        self.clear = [i for i, used in enumerate(kinds) if used <= {Kind.CLEAR}]
        self.bundles: list[Bundle] = []
        # Without a table, each bit of offset costs a squaring: so these go lowest, and a wide
        # one is cheaper in a ciphertext of its own.
        for index, used in enumerate(kinds):
            if Kind.FRESH in used:
                self._place(index, key_bits, widest_to_share=key_bits // 4)
        for index, used in enumerate(kinds):
            if Kind.REUSED in used and Kind.FRESH not in used:
                self._place(index, key_bits, widest_to_share=key_bits)

    def totals_in(self, bundle: Bundle) -> Hashable:
        """The same for bundles that can be added up before decryption; else None."""
        layout = tuple((self.outputs[slot.output].total, slot.width) for slot in bundle.slots)
        return None if any(total is None for total, _ in layout) else layout

    def _place(self, index: int, key_bits: int, widest_to_share: int) -> None:
        modulus, positions, exponent_limits, total = self.outputs[index]
        reach = sum(
            self.entries[position].limit * limit
            for position, limit in zip(positions, exponent_limits, strict=True)
            if self.entries[position].kind is not Kind.CLEAR
        )
        lift = reach // modulus + 1
        quotients = 2 * lift + 1
        flooding_bits = quotients.bit_length() + FLOODING_BITS
        addends = 1 if total is None else self._answers
        width = ((quotients + (1 << flooding_bits)) * modulus * addends).bit_length()
        if width >= key_bits:
            raise ValueError("a value does not fit a plaintext")
        if (
            not self.bundles
            or width > widest_to_share
            or self.bundles[-1].width + width >= key_bits
        ):
            self.bundles.append(Bundle())
        bundle = self.bundles[-1]
        bundle.slots.append(Slot(index, bundle.width, width, lift, flooding_bits))
        bundle.width += width
