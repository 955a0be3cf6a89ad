"""A feature as an `allow` table lists it. Unlike a formula's feature, it may be a whole list."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cached_property, lru_cache
from hashlib import sha256
from itertools import repeat
from math import ldexp

from gmpy2 import mpq

from agentd.crypto.field import to_fixed
from agentd.query.arithmetic.error_bounds import range_of
from agentd.query.arithmetic.evaluation import Read, evaluate, pick
from agentd.query.arithmetic.exact import Exact
from agentd.query.arithmetic.intervals import Interval
from agentd.query.consent.same_feature import tree_of, values_in
from agentd.query.errors import ExpressionError
from agentd.query.features import bounds_of
from agentd.query.language.nodes import Node, Reference, Tape
from agentd.query.language.parser import parse
from agentd.query.language.render import TooLongError, render
from agentd.query.language.resolve import Scope, resolve
from agentd.query.language.syntax import names_in
from agentd.query.language.writing_out import element_of, roots_of
from agentd.query.limits import MAX_SHORT_LENGTH, Budget
from agentd.query.network import Values, Variable, elements_of

_PROBES, _PROBES_OF_LONG_LISTS = 64, 12
_LARGEST_DOUBLE = 1 << 1023
# The operations that treat the elements of a list differently.
_BY_PLACE = ("at", "list", "cumsum", "matmul")


class ListedFeature:
    def __init__(self, text: str, variables: Mapping[str, Variable]) -> None:
        budget = Budget()
        self._node = node = resolve(parse(text), Scope(variables), (), budget)
        if len(node.shape) > 1:
            raise ExpressionError("a feature is a number or a list, not a matrix")
        self.length = node.size if node.shape else None
        self.is_long = node.size > MAX_SHORT_LENGTH
        self._variables = variables
        self.tape = Tape(roots_of(node, budget))
        self._varies: dict[tuple[int, frozenset[str]], bool] = {}
        self.bounds = range_of(self.tape, lambda leaf: bounds_of(variables[leaf.name]), budget)

    def elements(self, values: Values) -> Sequence[Exact]:
        return evaluate(self.tape, lambda leaf: pick(values, leaf))

    def units(self, values: Values, precision: int) -> Iterable[int]:
        """The elements, rounded to whole units of 2^-precision."""
        leaf, largest = self._node.leaf, max(map(abs, self.bounds))
        if isinstance(leaf, Reference) and leaf.shape and largest * 2**precision < _LARGEST_DOUBLE:
            # A double times a power of two is exact, so a list as it stands needs no rationals.
            return map(round, map(ldexp, elements_of(values[leaf.name]), repeat(precision)))
        return (to_fixed(element, precision) for element in self.elements(values))

    @cached_property
    def tree(self) -> Hashable:
        """The tree that all of it has in a query, where dot(v, v) has become sum(v*v)."""
        return _tree_of(self._node)

    @cached_property
    def element_trees(self) -> dict[Hashable, int]:
        """Each element's place, by the tree that it has as a formula's feature; if it is short."""
        roots = () if self.is_long else self.tape.roots
        return {_tree_of(node): place for place, node in enumerate(roots)}

    def place_of(self, text: str) -> int | None:
        """Which element a formula's feature is, if any."""
        if not self.is_long:
            return self.element_trees.get(tree_of(text))
        places = (name.element for name in names_in(parse(text, elements=True)))
        place = next((place for place in places if place is not None), self._node.size)
        if place >= self._node.size:
            return None
        return place if _tree_of(element_of(self._node, place, Budget())) == tree_of(text) else None

    def varies(self, precision: int, secrets: frozenset[str]) -> bool:
        """Whether `secrets` are seen to move each element, once rounded, within the bounds.

        Intervals cannot show that: to them, x - x varies.
        """
        if (precision, secrets) not in self._varies:
            self._varies[precision, secrets] = bool(secrets) and self._moves(precision, secrets)
        return self._varies[precision, secrets]

    def first_element(self, point: Mapping[str, Exact]) -> Exact:
        """With each value as `point` has it, and all the elements of a list alike."""

        def read(leaf: Reference) -> Read:
            return [point[leaf.name]] * leaf.shape[0] if leaf.shape else point[leaf.name]

        return evaluate(self._first, read)[0]

    @property
    def probe_count(self) -> int:
        return _PROBES_OF_LONG_LISTS if self._probed.work else _PROBES

    @cached_property
    def _probed(self) -> Tape:
        if self.is_long and not any(op in _BY_PLACE for op, _ in self.tape.steps.values()):
            return Tape([element_of(self._node, 0, Budget())])  # it stands for all the others
        return self.tape

    @cached_property
    def _first(self) -> Tape:
        return Tape(self._probed.roots[:1])

    def _moves(self, precision: int, secrets: frozenset[str]) -> bool:
        @lru_cache(maxsize=2)
        def units(of_secrets: int, of_others: int) -> list[int]:
            def read(leaf: Reference) -> Read:
                return self._read(of_secrets if leaf.name in secrets else of_others, leaf)

            return [to_fixed(each, precision) for each in evaluate(self._probed, read)]

        steady = set(range(len(units(0, 0))))
        for probe in range(1, self.probe_count):
            others = 0 if secrets == self._variables.keys() else probe
            least, here = units(0, others), units(probe, others)
            if not (steady := {place for place in steady if here[place] == least[place]}):
                break
        return not steady

    def _read(self, probe: int, leaf: Reference) -> Read:
        bounds = bounds_of(self._variables[leaf.name])
        if not leaf.shape:
            return probed(bounds, probe, leaf.name, leaf.element)
        if probe < 2:
            return [probed(bounds, probe, leaf.name)] * leaf.shape[0]
        return [probed(bounds, probe, leaf.name, k) for k in range(leaf.shape[0])]


def listed_feature(text: str, variables: Mapping[str, Variable]) -> ListedFeature:
    """Raises ExpressionError unless it has a value everywhere within these bounds."""
    used = (name for name in values_in(text) if name in variables)
    return _shared(text, tuple((name, variables[name]) for name in used))


@lru_cache(maxsize=1024)
def _shared(text: str, variables: tuple[tuple[str, Variable], ...]) -> ListedFeature:
    return ListedFeature(text, dict(variables))


def _tree_of(node: Node) -> Hashable:
    """What is too long to write is equal to no feature's tree."""
    try:
        return tree_of(render(node))
    except (TooLongError, ExpressionError):
        return node


def probed(bounds: Interval, probe: int, name: str, element: int | None = None) -> Exact:
    """A point to try: the ends first, then corners and inner points in turn."""
    low, high = bounds
    if probe < 2:
        return high if probe else low
    drawn = int.from_bytes(sha256(f"{probe} {name} {element}".encode()).digest()[:2])
    return low + (high - low) * (mpq(drawn % 2) if probe % 2 else mpq(drawn, 1 << 16))
