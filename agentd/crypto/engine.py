"""All that the protocol asks of an engine: one party holds c, the other e and b, and the first
learns c·e + b mod Ω, and nothing more.

Whatever takes bytes from the other party raises ValueError if they do not fit. An engine
may count on a connection's order: all that an `Asking` writes must be sent, and taken at the other
end, in the order written. Its field and the length of its messages are in `sizing.py`.
"""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, NamedTuple, Protocol, TypeAlias

Parts: TypeAlias = tuple[bytes, ...]
Taken: TypeAlias = Any  # entries of c, as their engine keeps them


class Kind(Enum):
    """How an entry of the vector c reaches the party that answers."""

    CLEAR = auto()
    REUSED = auto()  # hidden, and sent once
    FRESH = auto()  # hidden, and sent anew for each answer


class Entry(NamedTuple):
    kind: Kind
    limit: int  # on its absolute value

    def write(self, value: int) -> bytes:
        """In the clear."""
        return value.to_bytes(self.limit.bit_length() // 8 + 1, signed=True)

    def read(self, part: bytes) -> int:
        if len(part) != len(self.write(0)):
            raise ValueError("a public coefficient has the wrong length")
        return int.from_bytes(part, signed=True)


class Output(NamedTuple):
    """One value Σ c[position]·e + b modulo `modulus`, with a limit on each |e|."""

    modulus: int
    positions: Sequence[int]
    exponent_limits: Sequence[int]
    # Outputs of different answers that name the same total are only needed as their sum.
    total: Hashable = None


class Operands(NamedTuple):
    """e and b for one output."""

    exponents: Sequence[int]
    addend: int


@dataclass(frozen=True, eq=False)
class Layout:
    """What one neighbour computes for one query. It is public, and both ends derive it alike."""

    entries: Sequence[Entry]
    outputs: Sequence[Output]
    answers: int  # how many neighbours add to each total


class Asking(Protocol):
    """The querier's end of one layout, on one connection."""

    def write(self, values: Sequence[int], *, fresh: bool) -> Parts:
        """The entries of c that are sent for each answer (`fresh`), or else those sent once."""

    def read(self, parts: Parts) -> Any:
        """Checks the answer to what was written last, and returns it for `Asker.open`."""


class Answering(Protocol):
    """The neighbour's end of one layout."""

    def answer(self, fresh: Taken, operands: Sequence[Operands]) -> Parts: ...


class Line(Protocol):
    """The querier's end of one connection."""

    @property
    def introduction(self) -> Parts:
        """What the neighbour needs before it can answer."""

    @property
    def is_set_up(self) -> bool:
        """False while it waits for the helper's acceptance."""

    def set_up(self, acceptance: Parts) -> None: ...

    def asking(self, layout: Layout) -> Asking: ...


class Asker(Protocol):
    """The party that holds c."""

    def line(self) -> Line:
        """For a new connection."""

    def open(self, answers: Sequence[Any]) -> list[list[int]]:
        """For each answer, its outputs. Of those that name one total, only the sum is right."""

    def prepare(self, ends: Iterable[Any]) -> bool:
        """Does a little of the next step's work for these Askings. Says whether there was any."""


class Helper(Protocol):
    """The party that holds e and b, on one connection to a querier."""

    @property
    def acceptance(self) -> Parts:
        """Its response to the introduction. Empty if the line needs none."""

    def take(self, written: Parts) -> Taken:
        """Once for all that the querier wrote, as it arrives, even if it will get no answer."""

    def answering(self, layout: Layout, sent_once: Taken) -> Answering: ...

    def prepare(self, ends: Iterable[Any]) -> bool:
        """As `Asker.prepare`, for these Answerings."""


class Engine(Protocol):
    def asker(self) -> Asker:
        """Makes whatever keys that takes."""

    def helper(self, introduction: Parts) -> Helper: ...
