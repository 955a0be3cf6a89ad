"""What each engine makes of a query's sizes. Planning needs this, and none of the engine's code."""

from dataclasses import dataclass
from math import inf, isqrt
from typing import ClassVar, Literal, NamedTuple, TypeAlias

from agentd.crypto.field import Field

EngineName: TypeAlias = Literal["paillier", "ot"]
BLOCK_BITS = 128
_MOST_BLOCKS_CLOSED, _MOST_BLOCKS = 4, 8  # in a lane, with and without products


class Load(NamedTuple):
    """The most that any one neighbour computes for a query, in each lane."""

    entries: int
    outputs: int
    entry_limit: int
    closings: int  # D's entries that are as wide as the lane


@dataclass(frozen=True)
class PaillierSizing:
    key_bits: int
    # Wire version 1 knows no message of several frames, and no limit on a step's messages together.
    most_frames: ClassVar[int] = 1
    most_frames_in_a_step: ClassVar[float] = inf

    def field(self, bits: int, *, has_products: bool) -> Field:
        return Field.holding(bits, self.key_bits)

    def message_bytes(self, load: Load, field: Field) -> int:
        """No message holds more than a ciphertext for each lane of each entry and output."""
        return (load.entries + load.outputs) * (self.key_bits // 4 + 8) * field.lanes


@dataclass(frozen=True)
class TransferSizing:
    most_frames: ClassVar[int] = 4
    # It makes replies faster than most links carry them, so all of a step's may be waiting at once.
    most_frames_in_a_step: ClassVar[float] = 4

    def field(self, bits: int, *, has_products: bool) -> Field:
        """Each lane costs every party some work, but D's entries cost the square of its width."""
        blocks = bits // BLOCK_BITS + 1
        widest = min(isqrt(blocks), _MOST_BLOCKS_CLOSED) if has_products else _MOST_BLOCKS
        lanes = -(-blocks // widest)
        return Field(lanes, -(-blocks // lanes) * BLOCK_BITS, below=True)

    def message_bytes(self, load: Load, field: Field) -> int:
        """A reply has a row for each transfer and output. A transfer asks for a block and a bit."""
        transfers = load.entries * transfers_for(load.entry_limit)
        transfers += load.closings * (field.lane_bits + 1)
        return (transfers + load.outputs) * field.lanes * (field.lane_bits + 1) // 8


Sizing: TypeAlias = PaillierSizing | TransferSizing


def sizing_of(engine: EngineName, key_bits: int) -> Sizing:
    return TransferSizing() if engine == "ot" else PaillierSizing(key_bits)


def transfers_for(limit: int) -> int:
    """One for each bit of the entry plus its limit."""
    return (2 * limit).bit_length()
