"""Random queries in normal form, through the real protocol, against fractions."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from math import prod, ulp
from random import Random

import pytest

from tests.query.cases import draw, fraction
from tests.support import oracle
from tests.support.wiring import Wiring, star

SEEDS = range(64)
LIMIT = 3


@dataclass
class Case:
    """`terms` holds each product's weight and factors; a sum part is one factor with no weight.

    A factor is a list of (coefficient, feature). Every coefficient has its own param, so the
    compiler has nothing to join, and rounds just the numbers that `rounded` does.
    """

    seed: int

    def __post_init__(self):
        self.random = random = Random(self.seed)
        self.key_bits = {0: 2048, 1: 3072}.get(self.seed // 4 % 8, 1024)
        self.product_count = self.seed % 4
        self.coarse = self.seed % 3 == 1  # halves, which often give a result on the grid
        # Only a deep product at high precision needs a second lane under the longest keys.
        wide = self.seed in (3, 7)
        self.precision = 128 if wide else random.choice([12, 24, 40, 40])
        names = [str(number) for number in range(2, 8 if wide else random.randint(5, 7))]
        self.states = {name: {"x": self._value(), "y": self._value()} for name in ("1", *names)}
        self.params = {}
        self.own = self._coefficient()
        self.terms = [(None, [self._factor(name, random.randint(1, 2))]) for name in names]
        sizes = [random.randint(2, len(names)), 2, len(names)]
        self.products = [random.sample(names, size) for size in sizes[: self.product_count]]
        for members in self.products:
            self.terms.append(
                (self._coefficient(), [self._factor(name, 2, "1") for name in members])
            )
        outside = [name for name in names if any(name not in some for some in self.products)]
        self.distinguished = random.choice(outside if outside and self.seed % 4 == 2 else names)
        self.query = " + ".join([self.own, *(self._text(*term) for term in self.terms)])
        self.programs = star(
            self.query,
            self.states,
            dict.fromkeys("xy", (-LIMIT, LIMIT)),
            params=self.params,
            pinned=[self.distinguished],
            precision=self.precision,
            key_bits=self.key_bits,
        )
        self.plan = self.programs["1"].queries[0].full_plan

    def exact(self, text):
        neighbors = {name: state for name, state in self.states.items() if name != "1"}
        return oracle.evaluate(text, self.states["1"] | self.params, neighbors)

    def rounded(self):
        """The neighbours' part, from weights, coefficients and features rounded to the grid."""

        def number(text):
            return oracle.on_grid(self.exact(text), self.precision)

        return sum(
            number(weight or "1")
            * prod(sum(number(c) * number(feature) for c, feature in factor) for factor in factors)
            for weight, factors in self.terms
        )

    def _value(self):
        value = draw(self.random, LIMIT)
        return round(value * 2) / 2 if self.coarse else value

    def _coefficient(self):
        name = f"p{len(self.params)}"
        self.params[name] = self._value()
        return self.random.choice([name, name, f"{name}*x"])

    def _factor(self, agent, size, *constant):
        features = [f"x[{agent}]", f"y[{agent}]", f"x[{agent}]^2", f"x[{agent}]*y[{agent}]"]
        chosen = self.random.sample([*features, *constant], size)
        return [(self._coefficient(), feature) for feature in chosen]

    @staticmethod
    def _text(weight, factors):
        sums = [" + ".join(f"{c}*{feature}" for c, feature in factor) for factor in factors]
        return "*".join([weight or "1", *(f"({text})" for text in sums)])


case_of = cache(Case)


@pytest.mark.parametrize("seed", SEEDS)
def test_result_agrees_with_fractions(seed):
    check_against_fractions(case_of(seed))


@pytest.mark.parametrize("seed", SEEDS[:24])
def test_result_agrees_with_fractions_under_oblivious_transfer(seed, transfers):
    check_against_fractions(Case(seed))


def check_against_fractions(case):
    assert case.plan.shape.product_count == case.product_count
    results = Wiring(case.programs, steps=2).run().results()
    assert len(results) == 2
    unit, part, own = Fraction(1, 2**case.precision), case.rounded(), case.exact(case.own)
    for result in results:
        assert abs(Fraction(result) - case.exact(case.query)) <= fraction(case.plan.accuracy.error)
        if part % unit == 0:
            assert result == float(own + part)
        else:
            assert abs(Fraction(result) - own - part) <= unit * 3 / 4 + Fraction(ulp(result)) / 2


@pytest.mark.parametrize("key_bits", [1024, 2048, 3072])
def test_the_cases_cover_every_kind_at_each_key_size(key_bits):
    cases = [case for case in map(case_of, SEEDS) if case.key_bits == key_bits]
    assert {case.plan.shape.product_count for case in cases} == {0, 1, 2, 3}
    lanes = {case.plan.sizes.field.lanes for case in cases}
    assert min(lanes) == 1 < max(lanes)
    products = [
        (case.plan, factors) for case in cases for factors in case.plan.shape.elements[0].products
    ]
    assert {plan.distinguished in factors for plan, factors in products} == {True, False}
    assert {len(factors) < len(plan.roster) for plan, factors in products} == {True, False}
    read = {
        case.exact(feature)
        for case in cases
        for _, factors in case.terms
        for factor in factors
        for _, feature in factor
    }
    assert {0, -LIMIT, LIMIT} <= read
    assert any(value < 0 and value.denominator > 2**40 for value in read)
    # The claim about units says something only where a double is much finer than a unit.
    sharp = [c for c in cases if ulp(c.exact(c.query)) < 2**-c.precision / 16 and c.product_count]
    assert {case.rounded() * 2**case.precision % 1 == 0 for case in sharp} == {True, False}
