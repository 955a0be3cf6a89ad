"""What everybody knows about the network, as far as queries go."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from hashlib import sha256
from typing import TypeAlias

from agentd.crypto.sizing import EngineName, Sizing, sizing_of
from agentd.query.arithmetic.intervals import Interval
from agentd.query.grid import Grid
from agentd.query.rules import Rule

Value: TypeAlias = float | tuple[float, ...]
Values: TypeAlias = Mapping[str, Value]
Matrix: TypeAlias = tuple[tuple[float, ...], ...]  # only a param can be one


@dataclass(frozen=True)
class Variable:
    """A state or input: the range of each element, and its length if it is a list."""

    bounds: Interval | None
    length: int | None = None


@dataclass(frozen=True)
class Member:
    """One agent's public side. `variables` have bounds, and `rules` say who may read them."""

    neighbors: tuple[str, ...]
    variables: Mapping[str, Variable]
    min_neighbors: int = 2
    pinned: tuple[str, ...] = ()
    rules: Mapping[str, Rule] = field(default_factory=dict)


@dataclass(frozen=True)
class Network:
    members: Mapping[str, Member]
    precision: int = 40
    key_bits: int = 2048
    min_neighbors: int = 2
    grid: Grid | None = None  # without one, steps have no time
    has_allow: bool = False  # without it, every variable is allowed as "formula"
    engine: EngineName = "paillier"

    @property
    def sizing(self) -> Sizing:
        return sizing_of(self.engine, self.key_bits)

    def time_of(self, step: int) -> datetime | None:
        return None if self.grid is None else self.grid.time_of(step)

    def readable(self, owner: str) -> dict[str, Variable]:
        """The variables that some neighbour may read in some way."""
        member = self.members[owner]
        return {
            name: variable
            for name, variable in member.variables.items()
            if name in member.rules or not self.has_allow
        }

    def floor(self, roster: Collection[str]) -> int:
        """The least size of roster that all these neighbours accept."""
        return max([self.min_neighbors, *(self.members[name].min_neighbors for name in roster)])

    def distinguished(self, querier: str, roster: Collection[str]) -> str | None:
        """D: the first on the roster in an order that the querier cannot choose."""
        member = self.members[querier]
        order = member.pinned or sorted(
            member.neighbors, key=lambda name: sha256(f"{querier}\0{name}".encode()).digest()
        )
        return next((name for name in order if name in roster), None)


def elements_of(value: Value) -> tuple[float, ...]:
    return value if isinstance(value, tuple) else (value,)


def length_of(value: Value) -> int | None:
    return len(value) if isinstance(value, tuple) else None


def dimensions_of(value: Value | Matrix) -> tuple[int, ...]:
    return (len(value), *dimensions_of(value[0])) if isinstance(value, tuple) else ()


def flattened(value: Value | Matrix) -> tuple[float, ...]:
    """Row by row."""
    rows = value if isinstance(value, tuple) else (value,)
    return tuple(number for row in rows for number in elements_of(row))
