"""What the cryptography draws on from outside: randomness, and more than one core."""

import secrets
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from random import Random
from typing import Any, TypeAlias

# For annotations in layers that may not import a source of randomness themselves.
Randomness: TypeAlias = Random


@dataclass(frozen=True)
class Resources:
    random: Random = field(default_factory=secrets.SystemRandom)
    # Like the built-in, but it may run the calls side by side.
    map: Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]] = map
