"""An arithmetic that writes down what is computed, as a list of nodes.

Sums and constant multiples stay exact and cost no node. Equal operations on equal operands are
one node, so that two queriers' x[3]^2 are known to be the same number.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial, reduce
from math import inf, isfinite, isnan
from typing import NamedTuple

from gmpy2 import mpq

from agentd.audit.stage1_run.nonlinear_functions import RANGE, ROUNDING, VALUE
from agentd.query.arithmetic import exact
from agentd.query.arithmetic.exact import Exact
from agentd.query.errors import NotANumberError

_ZERO, _ONE = mpq(0), mpq(1)
# A clip that can cut off no more than this share of its limit is only a little more noise.
_HARMLESS_CUT = 1e-9
# At a jump, the last digit of an operand decides, so these are computed as the simulator does.
_JUMPS: dict[str, Callable[..., Exact]] = {
    "positive": lambda value: mpq(int(value > 0)),
    **{name: exact.OPERATIONS[name] for name in ("floor", "mod", "atan2")},
}


class LinearForm(NamedTuple):
    """constant + Σ weight·node"""

    terms: Mapping[int, Exact]
    constant: Exact = _ZERO


@dataclass(slots=True)
class Node:
    op: str  # "leaf", "linear", or one of functions.VALUE
    value: float  # in the run under audit
    low: float  # in any run within the bounds
    high: float
    operands: tuple[int, ...] = ()
    form: LinearForm | None = None
    noise: float = 0.0  # how far rounding may move it in a real run
    owner: str | None = None  # the agent that knows it
    bounds: tuple[float, float] = (-inf, inf)  # an agent stops if it leaves these
    is_result: bool = False


def constant(value: Exact | float) -> LinearForm:
    return LinearForm({}, mpq(value))


def single(node: int) -> LinearForm:
    return LinearForm({node: _ONE})


def scaled(form: LinearForm, factor: Exact) -> LinearForm:
    if not factor:
        return constant(0)
    return LinearForm(
        {n: weight * factor for n, weight in form.terms.items()}, form.constant * factor
    )


def negated(form: LinearForm) -> LinearForm:
    return scaled(form, -_ONE)


def added(*forms: LinearForm) -> LinearForm:
    terms: dict[int, Exact] = {}
    total = _ZERO
    for form in forms:
        total += form.constant
        for node, weight in form.terms.items():
            terms[node] = terms[node] + weight if node in terms else weight
    return LinearForm({node: weight for node, weight in terms.items() if weight}, total)


_NOTHING = constant(0)


class SymbolicArithmetic:
    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self._known: dict[object, int] = {}
        self._zero_or_one: set[object] = set()
        operations: dict[str, Callable[..., LinearForm]] = {
            **{name: partial(self._apply, name) for name in VALUE},
            "lt": lambda a, b: self._truth_value(self._exceeds(b, a)),
            "le": lambda a, b: self._truth_value(_opposite(self._exceeds(a, b))),
            "ne": lambda a, b: self._truth_value(self._differs(a, b)),
            "eq": lambda a, b: self._truth_value(_opposite(self._differs(a, b))),
            "sign": lambda a: added(
                self._exceeds(a, _NOTHING), negated(self._exceeds(_NOTHING, a))
            ),
            "inv": lambda a: self._power(a, constant(-1)),
            "sqrt": lambda a: self._power(a, constant(0.5)),
            "power": self._power,
            "abs": lambda a: self._max(a, negated(a)),
            "max": lambda *forms: reduce(self._max, forms),
            "min": lambda *forms: reduce(self._min, forms),
            "clip": lambda a, low, high: self._min(self._max(a, low), high),
        }
        self.operations: dict[str, Callable[..., LinearForm]] = {
            **{name: partial(_folding, name, build) for name, build in operations.items()},
            "constant": constant,
            "add": added,
            "where": self._where,
            "mul": lambda *forms: reduce(self.multiply, forms),
        }

    def append(self, node: Node) -> int:
        self.nodes.append(node)
        return len(self.nodes) - 1

    def value(self, form: LinearForm) -> float:
        total = float(form.constant)
        for node, weight in form.terms.items():
            total += float(weight) * self.nodes[node].value
        return total

    def magnitude(self, form: LinearForm) -> float:
        """The size of the terms, before any of them cancel."""
        total = abs(float(form.constant))
        for node, weight in form.terms.items():
            total += abs(float(weight) * self.nodes[node].value)
        return total

    def range(self, form: LinearForm) -> tuple[float, float]:
        """Looks into results, to see that x + (x[2] - x)/2 lies between x and x[2]."""
        noise = 0.0
        while results := [index for index in form.terms if self.nodes[index].is_result]:
            terms, opened = dict(form.terms), []
            for index in results:
                node, weight = self.nodes[index], terms.pop(index)
                assert node.form is not None, "a result is a linear node"
                opened.append(scaled(node.form, weight))
                noise += abs(float(weight)) * node.noise
            form = added(LinearForm(terms, form.constant), *opened)
        low = high = float(form.constant)
        low_size = high_size = abs(low)
        for index, weight in form.terms.items():
            node, factor = self.nodes[index], float(weight)
            least, most = (node.low, node.high) if factor > 0 else (node.high, node.low)
            low, low_size = low + factor * least, low_size + abs(factor * least)
            high, high_size = high + factor * most, high_size + abs(factor * most)
        low, high = low - noise - low_size * ROUNDING, high + noise + high_size * ROUNDING
        return -inf if isnan(low) else low, inf if isnan(high) else high

    def linear(self, form: LinearForm, noise: float = 0.0) -> Node:
        low, high = self.range(form)
        value, operands = self.value(form), tuple(form.terms)
        return Node("linear", value, low - noise, high + noise, operands, form, noise)

    def multiply(self, left: LinearForm, right: LinearForm) -> LinearForm:
        if not left.terms:
            return scaled(right, left.constant)
        if not right.terms:
            return scaled(left, right.constant)
        (left, left_factor), (right, right_factor) = _monic(left), _monic(right)
        if left == right:
            product = self._apply("power", left, constant(2))
        else:
            product = self._apply("mul", *sorted((left, right), key=lambda form: min(form.terms)))
        return scaled(product, left_factor * right_factor)

    def _power(self, base: LinearForm, exponent: LinearForm) -> LinearForm:
        if not exponent.terms and exponent.constant in (0, 1):
            return base if exponent.constant else constant(1)
        return self._apply("power", base, exponent)

    def _exceeds(self, a: LinearForm, b: LinearForm) -> LinearForm:
        gap = added(a, negated(b))
        return self._apply("positive", gap) if gap.terms else constant(int(gap.constant > 0))

    def _differs(self, a: LinearForm, b: LinearForm) -> LinearForm:
        return added(self._exceeds(a, b), self._exceeds(b, a))

    def _truth_value(self, form: LinearForm) -> LinearForm:
        self._zero_or_one.add(_key(form))
        return form

    def _where(self, condition: LinearForm, *branches: LinearForm | NotANumberError) -> LinearForm:
        """A branch that fails whatever the values are is taken in no run that goes on."""
        if not condition.terms:
            branches = (branches[0 if condition.constant else 1],)
        forms = [branch for branch in branches if isinstance(branch, LinearForm)]
        if not forms:
            raise NotANumberError(str(branches[0]))
        if len(forms) == 1:
            return forms[0]
        if _key(condition) not in self._zero_or_one:
            condition = self._differs(condition, _NOTHING)
        return added(*map(self.multiply, (condition, _opposite(condition)), forms))

    def _min(self, a: LinearForm, b: LinearForm) -> LinearForm:
        return negated(self._max(negated(a), negated(b)))

    def _max(self, a: LinearForm, b: LinearForm) -> LinearForm:
        low, high = self.range(added(a, negated(b)))
        for larger, other, cut in ((a, b, -low), (b, a, high)):
            if cut <= 0:
                return larger
            harmless = _HARMLESS_CUT * min(high - low, max(abs(self.value(other)), 1))
            if larger.terms and cut <= harmless:
                return single(self.append(self.linear(larger, cut)))
        return self._apply("max", a, b)

    def _apply(self, op: str, *forms: LinearForm) -> LinearForm:
        operands = tuple(map(self._node, forms))
        if (op, operands) not in self._known:
            nodes = [self.nodes[index] for index in operands]
            low, high = RANGE[op](*((node.low, node.high) for node in nodes))
            if op in ("positive", "floor") and low == high and isfinite(low):
                return constant(float(low))
            value = float(VALUE[op](*(node.value for node in nodes)))
            if op in _JUMPS and all(isfinite(node.value) for node in nodes):
                with suppress(NotANumberError):
                    value = float(_JUMPS[op](*map(self._exact_value, forms)))
            node = Node(op, value, float(low), float(high), operands)
            self._known[op, operands] = self.append(node)
        return single(self._known[op, operands])

    def _exact_value(self, form: LinearForm) -> Exact:
        terms = (weight * mpq(self.nodes[node].value) for node, weight in form.terms.items())
        return sum(terms, form.constant)

    def _node(self, form: LinearForm) -> int:
        if not form.constant and list(form.terms.values()) == [1]:
            return int(min(form.terms))
        key = _key(form)
        if key not in self._known:
            number = float(form.constant)
            node = self.linear(form) if form.terms else Node("leaf", number, number, number)
            self._known[key] = self.append(node)
        return self._known[key]


def _folding(name: str, build: Callable[..., LinearForm], *forms: LinearForm) -> LinearForm:
    if any(form.terms for form in forms):
        return build(*forms)
    return constant(exact.OPERATIONS[name](*(form.constant for form in forms)))


def _key(form: LinearForm) -> object:
    return frozenset(form.terms.items()), form.constant


def _opposite(truth_value: LinearForm) -> LinearForm:
    return added(constant(1), negated(truth_value))


def _monic(form: LinearForm) -> tuple[LinearForm, Exact]:
    if len(form.terms) > 1 or form.constant:
        return form, _ONE
    [(node, weight)] = form.terms.items()
    return single(node), weight
