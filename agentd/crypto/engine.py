"""All that the protocol asks of an engine: one party holds c, the other e and b, and the first
learns c·e + b mod Ω, and nothing more.

Whatever takes bytes from the other party raises ValueError if they do not fit.
"""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, NamedTuple, Protocol, TypeAlias

Parts: TypeAlias = tuple[bytes, ...]


class Kind(Enum):
    """How an entry of the vector c reaches the party that answers."""

    CLEAR = auto()
    REUSED = auto()  # hidden, and sent once
    FRESH = auto()  # hidden, and sent anew for each answer


class Entry(NamedTuple):
    kind: Kind
    limit: int  # on its absolute value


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
    """The querier's end of one layout."""

    def write(self, values: Sequence[int], *, fresh: bool) -> Parts:
        """The entries of c that are sent for each answer (`fresh`), or else those sent once."""

    def read(self, parts: Parts) -> Any:
        """Checks an answer, and returns it for `Asker.open`."""


class Answering(Protocol):
    """The neighbour's end of one layout."""

    def answer(self, fresh: Parts, operands: Sequence[Operands]) -> Parts: ...


class Asker(Protocol):
    """The party that holds c."""

    @property
    def introduction(self) -> Parts:
        """What each neighbour needs before it can answer."""

    def asking(self, layout: Layout) -> Asking: ...

    def open(self, answers: Sequence[Any]) -> list[list[int]]:
        """For each answer, its outputs. Of those that name one total, only the sum is right."""

    def prepare(self, ends: Iterable[Any]) -> bool:
        """Does a little of the next step's work for these Askings. Says whether there was any."""


class Helper(Protocol):
    """The party that holds e and b, for one querier."""

    def answering(self, layout: Layout, sent_once: Parts) -> Answering: ...

    def prepare(self, ends: Iterable[Any]) -> bool:
        """As `Asker.prepare`, for these Answerings."""


class Engine(Protocol):
    def asker(self) -> Asker:
        """Makes whatever keys that takes."""

    def helper(self, introduction: Parts) -> Helper: ...
