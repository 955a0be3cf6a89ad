"""Oblivious transfer behind the engine interface. All its state belongs to one connection."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import count
from random import Random
from typing import NamedTuple

import numpy as np

from agentd.crypto.engine import Kind, Layout, Operands, Parts
from agentd.crypto.ot import base
from agentd.crypto.ot.blocks import WORD, Array
from agentd.crypto.ot.extension import Receiver, Sender
from agentd.crypto.ot.products import Products, bits_of
from agentd.crypto.resources import Resources
from agentd.crypto.sizing import transfers_for

_COUNT_BYTES = 4
_NO_KEYS = np.empty((2, 0, 2), WORD)


@dataclass(frozen=True)
class ObliviousTransfer:
    resources: Resources

    def asker(self) -> "TransferAsker":
        return TransferAsker(self.resources.random)

    def helper(self, introduction: Parts) -> "TransferHelper":
        return TransferHelper(_only(introduction), self.resources.random)


class _Asking:
    """Writes the number of transfers, the matrix, the flips and the clear entries; or nothing."""

    def __init__(self, receiver: Receiver, layout: Layout) -> None:
        self._receiver = receiver
        self._entries = layout.entries
        self._products = Products(layout)
        # The keys and bits of the entries that were sent once, and of the last fresh ones.
        self._held: dict[bool, tuple[Array, Array]] = {}

    def write(self, values: Sequence[int], *, fresh: bool) -> Parts:
        entries = [entry for entry in self._entries if (entry.kind is Kind.FRESH) == fresh]
        pairs = list(zip(entries, values, strict=True))
        if fresh and not pairs:
            return ()
        clear = [entry.write(value) for entry, value in pairs if entry.kind is Kind.CLEAR]
        bits = bits_of([pair for pair in pairs if pair[0].kind is not Kind.CLEAR])
        matrix, flips, keys = self._receiver.choose(bits, recurring=fresh)
        self._held[fresh] = keys, bits
        return len(bits).to_bytes(_COUNT_BYTES), matrix, flips, *clear

    def read(self, parts: Parts) -> list[int]:
        keys, bits = (np.concatenate(each) for each in zip(*self._held.values(), strict=True))
        return self._products.open(parts, keys, bits)


class _Taken(NamedTuple):
    keys: Array  # both of each transfer
    clear: Sequence[bytes] = ()


class _Answering:
    def __init__(self, next_number: Callable[[], int], layout: Layout, sent_once: _Taken) -> None:
        self._next_number = next_number
        self._products = Products(layout)
        self._kept = sent_once.keys
        entries = layout.entries
        clear = [position for position, entry in enumerate(entries) if entry.kind is Kind.CLEAR]
        reused, self._fresh = (
            sum(transfers_for(entry.limit) for entry in entries if entry.kind is kind)
            for kind in (Kind.REUSED, Kind.FRESH)
        )
        _expect(sent_once, reused, len(clear))
        self._clear = {p: entries[p].read(c) for p, c in zip(clear, sent_once.clear, strict=True)}

    def answer(self, fresh: _Taken, operands: Sequence[Operands]) -> Parts:
        _expect(fresh, self._fresh, 0)
        keys = np.concatenate([self._kept, fresh.keys], axis=1) if self._fresh else self._kept
        return self._products.answer(self._next_number(), keys, self._clear, operands)


class TransferLine:
    """The querier receives in the extension, so it sends in the base transfers."""

    def __init__(self, random: Random) -> None:
        self._random = random
        self._base = base.BaseSender(random)
        self._receiver: Receiver | None = None
        self.introduction: Parts = (self._base.offer,)

    @property
    def is_set_up(self) -> bool:
        return self._receiver is not None

    def set_up(self, acceptance: Parts) -> None:
        self._receiver = Receiver(self._base.keys(_only(acceptance)), self._random)

    def asking(self, layout: Layout) -> _Asking:
        assert self._receiver is not None, "a neighbour is asked only once its line is set up"
        return _Asking(self._receiver, layout)


class TransferAsker:
    def __init__(self, random: Random) -> None:
        self._random = random

    def line(self) -> TransferLine:
        return TransferLine(self._random)

    def open(self, answers: Sequence[list[int]]) -> list[list[int]]:
        return list(answers)

    def prepare(self, ends: Iterable[_Asking]) -> bool:
        return False


class TransferHelper:
    def __init__(self, offer: bytes, random: Random) -> None:
        bits = random.getrandbits(base.COUNT)
        secret = [bits >> index & 1 for index in range(base.COUNT)]
        answer, seeds = base.receive(offer, secret, random)
        self.acceptance: Parts = (answer,)
        self._sender = Sender(seeds, secret)
        # Tweaks come from here, never from the querier: a repeat gives away a difference of two e.
        self._replies = count()

    def take(self, written: Parts) -> _Taken:
        if not written:
            return _Taken(_NO_KEYS)
        if len(written) < 3 or len(written[0]) != _COUNT_BYTES:
            raise ValueError("its transfers have the wrong length")
        transfers, matrix, flips, *clear = written
        return _Taken(self._sender.keys(int.from_bytes(transfers), matrix, flips), clear)

    def answering(self, layout: Layout, sent_once: _Taken) -> _Answering:
        return _Answering(self._next_number, layout, sent_once)

    def prepare(self, ends: Iterable[_Answering]) -> bool:
        return False

    def _next_number(self) -> int:
        return next(self._replies)


def _only(parts: Parts) -> bytes:
    if len(parts) != 1:
        raise ValueError("its base transfers have the wrong length")
    return parts[0]


def _expect(taken: _Taken, transfers: int, clear: int) -> None:
    if (taken.keys.shape[1], len(taken.clear)) != (transfers, clear):
        raise ValueError("the number of coefficients does not match the shape")
