"""A feature as an `allow` table lists it. Unlike a formula's feature, it may be a whole list."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import cached_property, lru_cache
from hashlib import sha256

from gmpy2 import mpq

from agentd.crypto.field import to_fixed
from agentd.query import exact, intervals
from agentd.query.consent.spelling import tree_of, values_in
from agentd.query.errors import ExpressionError, NotANumberError
from agentd.query.exact import Exact
from agentd.query.features import bounds_of, pick, unbounded
from agentd.query.intervals import Interval
from agentd.query.limits import Budget
from agentd.query.network import Values, Variable
from agentd.query.nodes import Reference, Tape
from agentd.query.parser import parse
from agentd.query.render import TooLongError, render
from agentd.query.resolve import Scope, as_tuple, resolve

_PROBES = 64


class ListedFeature:
    def __init__(self, text: str, variables: Mapping[str, Variable]) -> None:
        budget = Budget()
        resolved = resolve(parse(text), Scope(variables), (), budget)
        self.length = len(resolved) if isinstance(resolved, tuple) else None
        self._variables = variables
        self._nodes = as_tuple(resolved)
        self.tape = Tape(self._nodes)
        self._varies: dict[int, bool] = {}
        try:
            ranges = self.tape.run(
                intervals.charged_to(budget), lambda leaf: bounds_of(variables[leaf.name])
            )
        except NotANumberError as error:
            raise unbounded(error, error.position) from None
        self.bounds = Interval.between(*(end for each in ranges for end in each))

    def elements(self, values: Values) -> Sequence[Exact]:
        return self.tape.run(exact.OPERATIONS, lambda leaf: pick(values, leaf))

    @cached_property
    def element_trees(self) -> dict[Hashable, int]:
        """Each element's place, by the tree that it has as a formula's feature."""
        try:
            return {tree_of(render(node)): place for place, node in enumerate(self._nodes)}
        except (TooLongError, ExpressionError):
            return {}

    def varies(self, precision: int) -> bool:
        """Whether each element, once rounded, is seen to take two values within the bounds.

        Intervals cannot show that: to them, x - x varies.
        """
        if precision not in self._varies:
            probes = self._probes(precision)
            first = next(probes)
            steady = set(range(len(first)))
            while steady and (probe := next(probes, None)):
                steady = {place for place in steady if probe[place] == first[place]}
            self._varies[precision] = not steady
        return self._varies[precision]

    def _probes(self, precision: int) -> Iterator[list[int]]:
        for probe in range(_PROBES):

            def read(leaf: Reference, probe: int = probe) -> Exact:
                low, high = bounds_of(self._variables[leaf.name])
                return low + (high - low) * _share(probe, leaf)

            yield [to_fixed(each, precision) for each in self.tape.run(exact.OPERATIONS, read)]


def listed_feature(text: str, variables: Mapping[str, Variable]) -> ListedFeature:
    """Raises ExpressionError unless it has a value everywhere within these bounds."""
    used = (name for name in values_in(text) if name in variables)
    return _shared(text, tuple((name, variables[name]) for name in used))


@lru_cache(maxsize=1024)
def _shared(text: str, variables: tuple[tuple[str, Variable], ...]) -> ListedFeature:
    return ListedFeature(text, dict(variables))


def _share(probe: int, leaf: Reference) -> Exact:
    """How far up its range a value is: the ends first, then corners and inner points in turn."""
    if probe < 2:
        return mpq(probe)
    drawn = int.from_bytes(sha256(f"{probe} {leaf.name} {leaf.element}".encode()).digest()[:2])
    return mpq(drawn % 2) if probe % 2 else mpq(drawn, 1 << 16)
