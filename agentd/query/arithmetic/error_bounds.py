"""The range of an expression within the bounds, and how far the rounding of totals carries.

An array that stays whole has one range and one error, which hold for all its elements.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache, reduce
from math import floor, prod
from typing import NamedTuple, TypeAlias

from gmpy2 import mpq

from agentd.query.arithmetic import exact, intervals
from agentd.query.arithmetic.branches import Conditions, Facts
from agentd.query.arithmetic.exact import Exact
from agentd.query.arithmetic.intervals import Interval
from agentd.query.errors import ExpressionError, NotANumberError
from agentd.query.language.nodes import ARRAY_OPERATIONS, Literal, Node, Reference, Tape
from agentd.query.limits import Budget


class Estimate(NamedTuple):
    """A quantity's range, and how far its fixed-point version can lie from its exact one."""

    bounds: Interval
    error: Exact = mpq(0)
    among: Sequence[float] = ()  # for a long param or a part of it, the param's numbers


_Found: TypeAlias = dict[Node, Estimate | NotANumberError]
_COST_OF_ANOTHER_LOOK = 4  # for each node


def estimate(tape: Tape, read: Callable[[Reference], Estimate], budget: Budget) -> list[Estimate]:
    """One for each root. Raises ExpressionError unless each has a value everywhere."""
    try:
        return _Estimator(tape, read, budget).of_roots()
    except NotANumberError as error:
        raise ExpressionError(
            f"within the declared bounds, {error}. Narrow the bounds, or guard the value "
            "with max(...) or clip(...)",
            error.position,
        ) from None


def range_of(tape: Tape, read: Callable[[Reference], Interval], budget: Budget) -> Interval:
    """Holds every element of every root."""
    return _hull(*estimate(tape, lambda leaf: Estimate(read(leaf)), budget)).bounds


def typed_value(node: Node, budget: Budget) -> Exact | None:
    """The value of a number that is made of typed numbers alone."""
    if isinstance(node.leaf, Literal):
        return node.leaf.value
    if node.private or node.agents or node.widest:
        return None
    tape = Tape([node])
    budget.spend(len(tape))
    return range_of(tape, _no_references, budget).low


def _no_references(leaf: Reference) -> Interval:
    raise AssertionError(f"typed numbers have no names, but here is {leaf.name}")


class _Estimator:
    """Goes through the tape once. A part that has no value gets another look, with more facts."""

    def __init__(self, tape: Tape, read: Callable[[Reference], Estimate], budget: Budget) -> None:
        self._tape = tape
        self._read = read
        self._budget = budget
        self._found: _Found = {}
        self._of_both_signs: list[Node] = []
        self._ranges_by_sign: dict[int, list[Interval]] = {}  # shared by a param's parts

    def of_roots(self) -> list[Estimate]:
        roots = set(self._tape.roots)
        for node in self._tape.steps:
            result = self._found[node] = self._attempt(node, self._found, {})
            if isinstance(result, Estimate):
                if result.among and result.bounds.holds(0):
                    self._of_both_signs.append(node)
            elif node in roots:
                raise result
        return [_sound(self._found[root]) for root in self._tape.roots]

    @cached_property
    def _conditions(self) -> Conditions:
        return Conditions(self._tape, self._budget)

    @cached_property
    def _places(self) -> dict[Node, int]:
        return {node: place for place, node in enumerate(self._tape.steps)}

    def _again(self, root: Node, facts: Facts) -> Estimate:
        """A `where` looks at its own branches. Doing so here too would double at each level."""
        of_elements = self._conditions.are_of_elements(facts)
        found: _Found = {}
        needed, pending = set(), [root]
        while pending:
            self._budget.spend(_COST_OF_ANOTHER_LOOK)
            if (node := pending.pop()) in needed:
                continue
            op, operands = self._tape.steps[node]
            # What is known of one element says nothing of a sum of them all.
            if node.leaf or (of_elements and op in ARRAY_OPERATIONS):
                found[node] = self._narrowed(node, _sound(self._found[node]), facts)
            else:
                needed.add(node)
                pending += operands[: 1 if op == "where" else None]
        for node in sorted(needed, key=self._places.__getitem__):
            found[node] = self._narrowed(node, _sound(self._attempt(node, found, facts)), facts)
        return _sound(found[root])

    def _attempt(self, node: Node, found: _Found, facts: Facts) -> Estimate | NotANumberError:
        op, operands = self._tape.steps[node]
        try:
            if isinstance(node.leaf, Reference):
                return self._read(node.leaf)
            if isinstance(node.leaf, Literal):
                return Estimate(Interval(node.leaf.value, node.leaf.value))
            if op == "where":
                return self._choice(node, found, facts)
            return self._value(op, node, [_sound(found[each]) for each in operands], facts)
        except NotANumberError as error:
            position = node.position if error.position is None else error.position
            return NotANumberError(str(error), position)

    def _value(self, op: str, node: Node, operands: list[Estimate], facts: Facts) -> Estimate:
        """Where one range for a param leaves it none, as in 1/p, each sign is tried by itself."""
        try:
            return self._apply(op, node, operands)
        except NotANumberError:
            params = [p for p in self._of_both_signs if not self._conditions.tell_of(p, facts)]
            parts = Tape([node] if params else []).steps
            self._budget.spend(_COST_OF_ANOTHER_LOOK * len(parts))
            for param in filter(parts.__contains__, params):
                cases = self._conditions.split(param, self._by_sign(param), facts)
                return _hull(*(self._again(node, case) for case in cases))
            raise

    def _by_sign(self, param: Node) -> list[Interval]:
        numbers = _sound(self._found[param]).among
        if id(numbers) not in self._ranges_by_sign:
            groups = [n for n in numbers if n < 0], [n for n in numbers if n > 0]
            ranges = [Interval.between(*group) for group in groups if group]
            self._ranges_by_sign[id(numbers)] = ranges + [Interval.between(0)] * (0 in numbers)
        return self._ranges_by_sign[id(numbers)]

    def _choice(self, node: Node, found: _Found, facts: Facts) -> Estimate:
        condition, *branches = node.operands
        test = _sound(found[condition])

        def bounds(part: Node) -> Interval:
            return _sound(found[part]).bounds

        results = []
        for holds, branch in zip((True, False), branches, strict=True):
            cases = self._conditions.cases(condition, bounds, facts, holds=holds)
            if isinstance(whole := self._found[branch], NotANumberError):
                results += [self._again(branch, case) for case in cases]
            elif cases:
                whole = self._again(branch, facts) if facts else whole
                results += [self._narrowed(branch, whole, case) for case in cases]
        if not results:
            return Estimate(Interval.between(0))  # it lies in a branch that is never taken
        both = _hull(*results)
        # Rounding may tip the condition, and with it the branch.
        return Estimate(both.bounds, both.bounds.high - both.bounds.low) if test.error else both

    def _narrowed(self, node: Node, result: Estimate, facts: Facts) -> Estimate:
        return Estimate(self._conditions.narrowed(node, result.bounds, facts), result.error)

    def _apply(self, op: str, node: Node, operands: list[Estimate]) -> Estimate:
        match op:
            case "add" | "mul":
                return reduce(lambda left, right: self._one(op, left, right), operands)
            case _ if op not in ARRAY_OPERATIONS:
                return self._one(op, *operands)
            case "list":
                return _hull(*operands)
            case "sum":
                return _times(node.operands[0].size, operands[0])
            case "cumsum":
                return _hull(operands[0], _times(node.size, operands[0]))
            case "matmul":
                return _times(node.operands[1].shape[0], self._one("mul", *operands))
        return operands[0]

    def _one(self, op: str, *operands: Estimate) -> Estimate:
        bounds, cost = _range(op, *[operand.bounds for operand in operands])
        self._budget.spend(cost)
        if not any(operand.error for operand in operands):
            return Estimate(bounds)
        # Where the slope has no bound, as at a jump, both values at least lie within the range.
        width = bounds.high - bounds.low
        error = _ERRORS[op](bounds, *operands) if op in _ERRORS else None
        return Estimate(bounds, width if error is None else min(error, width))


@lru_cache(maxsize=256)  # the elements of a list mostly ask the same
def _range(op: str, *operands: Interval) -> tuple[Interval, int]:
    """And its cost: numbers of thousands of bits count for the time that they take."""
    bounds = intervals.OPERATIONS[op](*operands)
    return bounds, (max(map(exact.length, bounds)) >> 10) ** 2


def _sound(result: Estimate | NotANumberError) -> Estimate:
    if isinstance(result, NotANumberError):
        raise result.with_traceback(None)
    return result


def _hull(*parts: Estimate) -> Estimate:
    low, high = min(part.bounds.low for part in parts), max(part.bounds.high for part in parts)
    return Estimate(Interval(low, high), max(part.error for part in parts))


def _times(count: int, each: Estimate) -> Estimate:
    return Estimate(Interval(count * each.bounds.low, count * each.bounds.high), count * each.error)


def _product(_: Interval, *factors: Estimate) -> Exact:
    largest = prod(factor.bounds.magnitude + factor.error for factor in factors)
    return largest - prod(factor.bounds.magnitude for factor in factors)


def _power(_: Interval, base: Estimate, exponent: Estimate) -> Exact | None:
    low, high = exponent.bounds
    if low != high:
        return None
    if 0 < low < 1 and base.bounds.holds(0):
        return exact.power(base.error, low)
    slopes = intervals.OPERATIONS["power"](base.bounds, Interval.between(low - 1)) if low else None
    return abs(low) * slopes.magnitude * base.error if slopes else mpq(0)


def _angle(_: Interval, y: Estimate, x: Estimate) -> Exact | None:
    if not intervals.is_smooth_angle(y.bounds, x.bounds):
        return None
    least_radius = max(intervals.OPERATIONS["abs"](each.bounds).low for each in (y, x))
    return (y.error + x.error) / least_radius


_ERRORS: dict[str, Callable[..., Exact | None]] = {
    "add": lambda _, *terms: sum(term.error for term in terms),
    "mul": _product,
    "power": _power,
    "sqrt": lambda result, value: _power(result, value, Estimate(Interval.between(mpq(1, 2)))),
    "atan2": _angle,
    "floor": lambda _, value: mpq(floor(value.error) + 1),
    "inv": lambda result, value: result.magnitude**2 * value.error,
    "exp": lambda result, value: result.high * value.error,
    "log": lambda _, value: value.error / value.bounds.low,
    "tan": lambda result, value: (1 + result.magnitude**2) * value.error,
    **dict.fromkeys(
        ("abs", "min", "max", "clip", "sin", "cos", "tanh"),
        lambda _, *operands: max(operand.error for operand in operands),
    ),
}
