"""What each engine spends on the layouts of one formula."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from agentd.crypto.engine import Kind, Layout
from agentd.crypto.paillier.packing import Packing
from agentd.crypto.sizing import BLOCK_BITS, transfers_for
from agentd.query.network import Network

# Paillier's CPU seconds, with keys of this size.
_REFERENCE_BITS = 2048
_HALF_DECRYPTION = 2.2e-3  # of a plaintext of up to half the key's bits
_RANDOMNESS = 1.6e-3  # for one ciphertext
_EXPONENT_BIT = 5.5e-6
_EXPONENT_BIT_WITH_TABLE = 1e-6
# One multiplication takes time in proportion to this power of the key's length.
_MULTIPLICATION_ORDER = 1.7
# Oblivious transfer's CPU seconds, at both ends.
_REPLY = 3e-4
_TERM = 5e-6
_BLOCK = 2e-7
_TRANSFER = 4e-7


class Cost(NamedTuple):
    seconds: float  # of CPU
    traffic: float  # bytes, before TLS

    def times(self, count: float) -> "Cost":
        return Cost(self.seconds * count, self.traffic * count)


def total_of(costs: Iterable[Cost]) -> Cost:
    return Cost(*map(sum, zip(Cost(0, 0), *costs, strict=True)))


def engine_cost(layouts: Sequence[Layout], network: Network) -> Cost:
    if network.engine == "ot":
        return total_of(map(_transfer_cost, layouts))
    bits = network.key_bits
    return _paillier_cost([Packing(e.entries, e.outputs, bits, e.answers) for e in layouts], bits)


def _transfer_cost(layout: Layout) -> Cost:
    entries = layout.entries
    bits = [0 if kind is Kind.CLEAR else transfers_for(limit) for kind, limit in entries]
    fresh = sum(n for n, entry in zip(bits, entries, strict=True) if entry.kind is Kind.FRESH)
    terms = [bits[position] for output in layout.outputs for position in output.positions]
    rows = sum(terms) + len(layout.outputs)
    blocks = rows * layout.outputs[0].modulus.bit_length() // BLOCK_BITS
    return Cost(
        _REPLY * any(terms) + _TERM * len(terms) + _BLOCK * blocks + _TRANSFER * fresh,
        (blocks * BLOCK_BITS + fresh * (BLOCK_BITS + 1)) / 8,
    )


def _paillier_cost(packings: list[Packing], key_bits: int) -> Cost:
    bundles = [(packing, bundle) for packing in packings for bundle in packing.bundles]
    fresh = sum(entry.kind is Kind.FRESH for packing in packings for entry in packing.entries)
    # The key's owner encrypts in about a third of the time.
    encryptions = len(bundles) + fresh / 3
    widths = {p.totals_in(bundle) or i: bundle.width for i, (p, bundle) in enumerate(bundles)}
    half_decryptions = sum(1 + (2 * width >= key_bits) for width in widths.values())
    bit_costs = {Kind.CLEAR: 0, Kind.FRESH: _EXPONENT_BIT, Kind.REUSED: _EXPONENT_BIT_WITH_TABLE}
    powers = sum(
        bit_costs[packing.entries[position].kind] * limit.bit_length()
        for packing in packings
        for output in packing.outputs
        for position, limit in zip(output.positions, output.exponent_limits, strict=True)
    )
    length = key_bits / _REFERENCE_BITS
    # The exponents in these two grow with the key as well.
    whole_operations = (encryptions * _RANDOMNESS + half_decryptions * _HALF_DECRYPTION) * length
    clear_bits = sum(p.outputs[i].modulus.bit_length() for p in packings for i in p.clear)
    return Cost(
        (whole_operations + powers) * length**_MULTIPLICATION_ORDER,
        ((len(bundles) + fresh) * 2 * key_bits + clear_bits) / 8,
    )
