"""The exact value of a tape, from the numbers that an agent holds."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

from gmpy2 import mpq

from agentd.query.arithmetic import exact
from agentd.query.arithmetic.exact import Exact
from agentd.query.language.nodes import Reference, Tape
from agentd.query.network import Values, elements_of

# One number; or, for a reference with a shape, all of them, row by row.
Read: TypeAlias = Exact | Sequence[Exact | float]
Reader: TypeAlias = Callable[[Reference], Read]


def evaluate(tape: Tape, read: Reader) -> list[Exact]:
    """The elements of all the roots, one after another. Raises NotANumberError."""
    if not tape.work:
        return tape.run(exact.OPERATIONS, read)
    from agentd.query.arithmetic.arrays import (
        compute,  # NumPy is slow to load, and few programs need it
    )

    return compute(tape, read)


def taken(elements: Sequence[Exact | float], leaf: Reference) -> Read:
    return elements if leaf.shape else mpq(elements[leaf.element or 0])


def pick(values: Values, leaf: Reference) -> Read:
    return taken(elements_of(values[leaf.name]), leaf)
