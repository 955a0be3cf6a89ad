"""Computes c·e + b under the key of the party that holds c.

Readers raise ValueError for data that does not fit the packing.
"""

from collections.abc import Hashable, Sequence
from random import Random
from typing import NamedTuple

from gmpy2 import invert, mpz, powmod

from agentd.crypto.engine import Kind, Operands
from agentd.crypto.paillier.fixed_base import FixedBase
from agentd.crypto.paillier.keys import PrivateKey, PublicKey
from agentd.crypto.paillier.packing import Bundle, Packing
from agentd.crypto.paillier.powers import product_of_powers
from agentd.crypto.resources import Resources

# Table entries for one packing: 6 MB at 2048 bits.
_TABLE_BUDGET = 8192


class Answer(NamedTuple):
    ciphertexts: Sequence[mpz]
    clear: Sequence[int]


def write_entries(
    key: PrivateKey, packing: Packing, values: Sequence[int], *, fresh: bool, random: Random
) -> tuple[bytes, ...]:
    """The entries of c that are sent for each answer (`fresh`), or else those sent once."""
    entries = [entry for entry in packing.entries if (entry.kind is Kind.FRESH) == fresh]
    return tuple(
        entry.write(value) if entry.kind is Kind.CLEAR else key.write(key.encrypt(value, random))
        for entry, value in zip(entries, values, strict=True)
    )


def read_answer(key: PublicKey, packing: Packing, parts: Sequence[bytes]) -> Answer:
    count = len(packing.bundles)
    if len(parts) != count + len(packing.clear):
        raise ValueError("a reply has the wrong number of parts")
    clear = [int.from_bytes(part) for part in parts[count:]]
    if any(v >= packing.outputs[i].modulus for i, v in zip(packing.clear, clear, strict=True)):
        raise ValueError("a value is outside the field")
    return Answer([key.read(part) for part in parts[:count]], clear)


def open_answers(
    key: PrivateKey, answers: Sequence[tuple[Packing, Answer]], resources: Resources
) -> list[list[int]]:
    """For each answer, the value of each output.

    Decryption is the main cost, so ciphertexts that hold the same totals are added up first. The
    first of their answers then gets each sum, and the others 0.
    """
    opened = [[0] * len(packing.outputs) for packing, _ in answers]
    jobs: dict[Hashable, tuple[mpz, Bundle, int]] = {}
    for index, (packing, answer) in enumerate(answers):
        for output, value in zip(packing.clear, answer.clear, strict=True):
            opened[index][output] = value
        for ciphertext, bundle in zip(answer.ciphertexts, packing.bundles, strict=True):
            name = packing.totals_in(bundle) or len(jobs)
            earlier, first_bundle, first = jobs.get(name, (1, bundle, index))
            jobs[name] = (earlier * ciphertext % key.square, first_bundle, first)
    plaintexts = resources.map(lambda job: key.decrypt(job[0], job[1].width), jobs.values())
    for plaintext, (_, bundle, index) in zip(plaintexts, jobs.values(), strict=True):
        for slot in bundle.slots:
            flooded = (plaintext >> slot.offset) & ((1 << slot.width) - 1)
            opened[index][slot.output] = flooded % answers[index][0].outputs[slot.output].modulus
    return opened


class Answerer:
    """The side that holds e and b. It keeps the entries of c that were sent once."""

    def __init__(self, key: PublicKey, packing: Packing, sent_once: Sequence[bytes]) -> None:
        self._key = key
        self._packing = packing
        self._kept = self._read(sent_once, fresh=False)
        self._tables: dict[tuple[int, int], FixedBase] = {}
        self._table_bits: dict[tuple[int, int], int] = {}
        for bundle in packing.bundles:
            for slot in bundle.slots:
                _, positions, limits, _ = packing.outputs[slot.output]
                for position, limit in zip(positions, limits, strict=True):
                    if packing.entries[position].kind is Kind.REUSED:
                        place = (position, slot.offset)
                        known = self._table_bits.get(place, 1)
                        self._table_bits[place] = max(known, limit.bit_length())

    def answer(
        self, fresh: Sequence[bytes], operands: Sequence[Operands], random: Random
    ) -> tuple[bytes, ...]:
        vector = self._kept | self._read(fresh, fresh=True)
        packing = self._packing
        for output, (exponents, _) in zip(packing.outputs, operands, strict=True):
            if any(abs(e) > top for e, top in zip(exponents, output.exponent_limits, strict=True)):
                raise OverflowError("an exponent would not fit its slot")
        ciphertexts = [self._bundle(b, vector, operands, random) for b in packing.bundles]
        clear = [
            self._clear_part(index, vector, operands[index]).to_bytes(
                (packing.outputs[index].modulus.bit_length() + 7) // 8
            )
            for index in packing.clear
        ]
        return (*map(self._key.write, ciphertexts), *clear)

    def _read(self, parts: Sequence[bytes], *, fresh: bool) -> dict[int, mpz]:
        entries = self._packing.entries
        positions = [p for p, entry in enumerate(entries) if (entry.kind is Kind.FRESH) == fresh]
        if len(parts) != len(positions):
            raise ValueError("the number of coefficients does not match the shape")
        return {
            p: entries[p].read(part) if entries[p].kind is Kind.CLEAR else self._key.read(part)
            for p, part in zip(positions, parts, strict=True)
        }

    def _clear_part(self, index: int, vector: dict[int, mpz], operands: Operands) -> int:
        modulus, positions, *_ = self._packing.outputs[index]
        total = operands.addend + sum(
            vector[position] * exponent
            for position, exponent in zip(positions, operands.exponents, strict=True)
            if self._packing.entries[position].kind is Kind.CLEAR
        )
        return int(total % modulus)

    def _bundle(
        self, bundle: Bundle, vector: dict[int, mpz], operands: Sequence[Operands], random: Random
    ) -> mpz:
        square = self._key.square
        plaintext = 0
        # Fresh entries are shifted into their slots by Horner's rule; tables have it built in.
        shifting = raised = lowered = mpz(1)
        for slot in reversed(bundle.slots):
            modulus, positions, *_ = self._packing.outputs[slot.output]
            addend = self._clear_part(slot.output, vector, operands[slot.output])
            plaintext += (addend + slot.flooding(random) * modulus) << slot.offset
            fresh = [(shifting, 1 << slot.width)]
            for position, exponent in zip(positions, operands[slot.output].exponents, strict=True):
                kind = self._packing.entries[position].kind
                if kind is Kind.FRESH:
                    fresh.append((vector[position], exponent))
                elif kind is Kind.REUSED:
                    power = self._table(position, slot.offset).power(abs(exponent))
                    if exponent < 0:
                        lowered = lowered * power % square
                    else:
                        raised = raised * power % square
            shifting = product_of_powers(fresh, square)
        combined = shifting * raised % square * invert(lowered, square) % square
        return combined * self._key.encrypt(plaintext, random) % square

    def _table(self, position: int, offset: int) -> FixedBase:
        place = (position, offset)
        if place not in self._tables:
            square, bits = self._key.square, self._table_bits[place]
            entries = min(_TABLE_BUDGET // len(self._table_bits), 4 * bits)
            teeth = min(max(entries.bit_length() - 1, 1), 8)
            base = powmod(self._kept[position], 1 << offset, square)
            tables = min(max(entries >> teeth, 1), 4)
            self._tables[place] = FixedBase(base, self._key.modulus, bits, teeth, tables)
        return self._tables[place]
