"""Computes c·e + b mod Ω from one transfer for each bit of c (Gilboa, 1999).

The two keys of a bit expand to pads p0 and p1. The holder of e sends (p0 + e mod Ω) ⊕ p1, so the
holder of c gets p0 + bit·e. With b − Σ 2^i·p0, which comes once for each output, that adds up to
c·e + b. An entry is entered as c + limit, which is never negative, and b makes up for that.

A row is one bit of one entry in one output, and as wide as Ω. Readers raise ValueError for data
that does not fit.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from agentd.crypto.engine import Entry, Kind, Layout, Operands, Parts
from agentd.crypto.ot.blocks import WORD, Array, Hash, blocks_of, tweaks
from agentd.crypto.sizing import BLOCK_BITS, transfers_for

_NUMBER_BYTES = 8
# Rows are worked on in slabs of about this many blocks, which stay in the processor's cache.
_SLAB_BLOCKS = 8192
# Half-words, weighted by this many successive powers of two, add up within one word.
_RUN = 32
# A pad is uniform below 2^width. With Ω this near, it is as good as uniform in the field.
_WIDEST_GAP = 1 << 24


class _Term(NamedTuple):
    """One c·e."""

    output: int
    place: int  # among the output's operands
    first_transfer: int
    bits: int


class _Slab:
    def __init__(self, terms: Sequence[_Term], first: int, gaps: Array, row_blocks: int) -> None:
        """`first` is the place of its first block in the reply."""
        self.terms = terms
        self.first = first
        outputs, _, first_transfers, self.bits = np.array(terms).T
        bit = np.arange(self.bits.sum()) - (self.bits.cumsum() - self.bits).repeat(self.bits)
        self.transfers = (first_transfers.repeat(self.bits) + bit).repeat(row_blocks)
        self.blocks = len(self.transfers)
        outputs = outputs.repeat(self.bits)
        self.gaps = gaps[outputs]
        self._weights = (1 << bit % _RUN).astype(WORD)[:, None]
        self._starts = np.flatnonzero(bit % _RUN == 0)
        self._runs = [*zip(outputs[self._starts].tolist(), bit[self._starts].tolist(), strict=True)]

    def add_weighted(self, rows: Array, sums: list[int]) -> None:
        """Adds 2^i times the row of each bit i to its output's sum."""
        halves = rows.view("<u4").reshape(len(self._weights), -1)
        runs = np.add.reduceat(halves * self._weights, self._starts).astype(WORD, copy=False)
        low, high = runs[:, ::2].tobytes(), runs[:, 1::2].tobytes()
        size, at, read = len(low) // len(runs), 0, int.from_bytes
        for output, bit in self._runs:
            end = at + size
            sums[output] += (
                read(low[at:end], "little") + (read(high[at:end], "little") << 32) << bit
            )
            at = end


class Products:
    """Where each row of a reply stands. Both ends derive it alike.

    Transfers are numbered through the entries that are sent once, and then the fresh ones.
    """

    def __init__(self, layout: Layout) -> None:
        self._entries, self._outputs = layout.entries, layout.outputs
        width = -(-self._outputs[0].modulus.bit_length() // BLOCK_BITS) * BLOCK_BITS
        self._row_bytes = width // 8
        gaps = [(1 << width) - output.modulus for output in self._outputs]
        if not all(0 < gap < _WIDEST_GAP for gap in gaps):
            raise ValueError("a modulus is not just under a whole number of blocks")
        self._hash = Hash()
        self._slabs: list[_Slab] = []
        self._blocks = 0
        gap_words, row_blocks = np.array(gaps, WORD), width // BLOCK_BITS
        for terms in self._terms_by_slab(_SLAB_BLOCKS // row_blocks):
            self._slabs.append(_Slab(terms, self._blocks, gap_words, row_blocks))
            self._blocks += self._slabs[-1].blocks

    def answer(
        self, number: int, keys: Array, clear: Mapping[int, int], operands: Sequence[Operands]
    ) -> Parts:
        """`keys` has both keys of every transfer. No `number` may come twice with one of them."""
        size, outputs = self._row_bytes, self._outputs
        permuted = self._hash.permute(keys)
        padding = [0] * len(outputs)
        rows = []
        for slab in self._slabs:
            zeros, ones = self._pads(slab, number, permuted)
            reduced = b"".join(
                int(operands[output].exponents[place] % outputs[output].modulus).to_bytes(
                    size, "little"
                )
                for output, place, _, _ in slab.terms
            )
            addends = np.frombuffer(reduced, WORD).reshape(-1, size // 8).repeat(slab.bits, axis=0)
            rows.append((add_modulo(zeros, addends, slab.gaps) ^ ones).tobytes())
            slab.add_weighted(zeros, padding)
        closings = []
        for output, (exponents, addend), padded in zip(outputs, operands, padding, strict=True):
            for position, exponent in zip(output.positions, exponents, strict=True):
                addend += exponent * clear.get(position, -self._entries[position].limit)
            closings.append(int((addend - padded) % output.modulus).to_bytes(size, "little"))
        return number.to_bytes(_NUMBER_BYTES), b"".join(rows), b"".join(closings)

    def open(self, parts: Parts, keys: Array, bits: Array) -> list[int]:
        """`keys` has the key of each transfer's bit."""
        size, outputs = self._row_bytes, self._outputs
        lengths = [_NUMBER_BYTES, self._blocks * BLOCK_BITS // 8, len(outputs) * size]
        if [len(part) for part in parts] != lengths:
            raise ValueError("a reply has the wrong length")
        number, sent, closings = int.from_bytes(parts[0]), blocks_of(parts[1]), parts[2]
        sums = [
            int.from_bytes(closings[at : at + size], "little") for at in range(0, lengths[2], size)
        ]
        if any(value >= output.modulus for value, output in zip(sums, outputs, strict=True)):
            raise ValueError("a value is outside the field")
        permuted = self._hash.permute(keys)
        for slab in self._slabs:
            chosen = sent[slab.first : slab.first + slab.blocks] * bits[slab.transfers, None]
            slab.add_weighted(self._pads(slab, number, permuted) ^ chosen, sums)
        return [value % output.modulus for value, output in zip(sums, outputs, strict=True)]

    def _pads(self, slab: _Slab, number: int, permuted: Array) -> Array:
        return self._hash.pads(
            permuted.take(slab.transfers, axis=-2), tweaks(number, slab.first, slab.blocks)
        )

    def _terms_by_slab(self, most_rows: int) -> Iterator[list[_Term]]:
        spans: dict[int, tuple[int, int]] = {}
        transfers = 0
        for kind in (Kind.REUSED, Kind.FRESH):
            for position, entry in enumerate(self._entries):
                if entry.kind is kind:
                    spans[position] = (transfers, transfers_for(entry.limit))
                    transfers += spans[position][1]
        terms: list[_Term] = []
        rows = 0
        for index, output in enumerate(self._outputs):
            for place, position in enumerate(output.positions):
                if position in spans:
                    terms.append(_Term(index, place, *spans[position]))
                    rows += terms[-1].bits
                if rows >= most_rows:
                    yield terms
                    terms, rows = [], 0
        if terms:
            yield terms


def bits_of(entered: Sequence[tuple[Entry, int]]) -> Array:
    """Of each value plus its limit, lowest first. Their number depends on the limits alone."""
    digits = []
    for (_, limit), value in entered:
        if abs(value) > limit:
            raise OverflowError("a coefficient is past its limit")
        digits.append(f"{int(value + limit):0{transfers_for(limit)}b}"[::-1])
    return np.frombuffer("".join(digits).encode(), np.uint8) & 1


def add_modulo(pads: Array, addends: Array, gaps: Array) -> Array:
    """Row by row, less Ω = 2^width − gap where the sum overflows. Each addend is below its Ω."""
    words = addends.shape[1]
    incoming = addends.reshape(-1)
    total = pads.reshape(-1) + incoming
    while (carries := total < incoming).any():
        incoming = np.empty_like(total)
        incoming[1:] = carries[:-1]
        # What leaves the top of a row is worth its gap at the bottom.
        incoming[::words] = carries[words - 1 :: words] * gaps
        total += incoming
    return total.reshape(pads.shape)
