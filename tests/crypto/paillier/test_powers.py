from math import prod
from random import Random

import pytest
from gmpy2 import mpz

from agentd.crypto.paillier.powers import product_of_powers

MODULUS = (2**127 - 1) ** 2


@pytest.mark.parametrize("count", range(5))
def test_a_product_of_powers_is_that_of_pow(count):
    random = Random(count)
    for _ in range(200):
        bases = [random.choice([1, random.randrange(2, MODULUS)]) for _ in range(count)]
        top = 2 ** random.randrange(300)
        exponents = [random.choice([0, top, top - 1, random.randint(-top, top)]) for _ in bases]
        pairs = list(zip(bases, exponents, strict=True))
        expected = prod(pow(base, exponent, MODULUS) for base, exponent in pairs) % MODULUS
        assert product_of_powers([(mpz(b), e) for b, e in pairs], mpz(MODULUS)) == expected
