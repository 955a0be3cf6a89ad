"""Paillier behind the engine interface."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from random import Random

from agentd.crypto.engine import Kind, Layout, Operands, Parts
from agentd.crypto.paillier.inner_products import (
    Answer,
    Answerer,
    open_answers,
    read_answer,
    write_entries,
)
from agentd.crypto.paillier.keys import PrivateKey, PublicKey
from agentd.crypto.paillier.packing import Packing
from agentd.crypto.resources import Resources


@dataclass(frozen=True)
class Paillier:
    key_bits: int
    resources: Resources

    def asker(self) -> "PaillierAsker":
        return PaillierAsker(self.new_key(), self.resources)

    def helper(self, introduction: Parts) -> "PaillierHelper":
        modulus, h = map(int.from_bytes, introduction if len(introduction) == 2 else (b"", b""))
        if modulus.bit_length() != self.key_bits or modulus % 2 == 0:
            raise ValueError(f"its Paillier key does not have the network's {self.key_bits} bits")
        try:
            return PaillierHelper(PublicKey(modulus, h), self.resources.random)
        except ValueError:
            raise ValueError("its Paillier key is malformed") from None

    def new_key(self) -> PrivateKey:
        return PrivateKey.generate(self.key_bits, self.resources.random)


def pack(layout: Layout, key_bits: int) -> Packing:
    return Packing(layout.entries, layout.outputs, key_bits, layout.answers)


class _Asking:
    def __init__(self, key: PrivateKey, layout: Layout, random: Random) -> None:
        self._key, self._packing, self._random = key, pack(layout, key.bits), random
        self.encryptions = sum(entry.kind is Kind.FRESH for entry in layout.entries)

    def write(self, values: Sequence[int], *, fresh: bool) -> Parts:
        return write_entries(self._key, self._packing, values, fresh=fresh, random=self._random)

    def read(self, parts: Parts) -> tuple[Packing, Answer]:
        return self._packing, read_answer(self._key, self._packing, parts)


class _Answering:
    def __init__(self, key: PublicKey, layout: Layout, sent_once: Parts, random: Random) -> None:
        packing = pack(layout, key.bits)
        self._answerer, self._random = Answerer(key, packing, sent_once), random
        self.encryptions = len(packing.bundles)

    def answer(self, fresh: Parts, operands: Sequence[Operands]) -> Parts:
        return self._answerer.answer(fresh, operands, self._random)


class PaillierAsker:
    """One key serves every connection, so this is its own line."""

    is_set_up = True

    def __init__(self, key: PrivateKey, resources: Resources) -> None:
        self._key, self._resources = key, resources
        self.introduction = key.public_parts()

    def line(self) -> "PaillierAsker":
        return self

    def set_up(self, acceptance: Parts) -> None:
        raise ValueError("a Paillier key needs no acceptance")

    def asking(self, layout: Layout) -> _Asking:
        return _Asking(self._key, layout, self._resources.random)

    def open(self, answers: Sequence[tuple[Packing, Answer]]) -> list[list[int]]:
        return open_answers(self._key, answers, self._resources)

    def prepare(self, ends: Iterable[_Asking]) -> bool:
        return self._key.prepare(sum(end.encryptions for end in ends), self._resources.random)


class PaillierHelper:
    acceptance: Parts = ()

    def __init__(self, key: PublicKey, random: Random) -> None:
        self._key, self._random = key, random

    def take(self, written: Parts) -> Parts:
        return written

    def answering(self, layout: Layout, sent_once: Parts) -> _Answering:
        return _Answering(self._key, layout, sent_once, self._random)

    def prepare(self, ends: Iterable[_Answering]) -> bool:
        return self._key.prepare(sum(end.encryptions for end in ends), self._random)
