"""Powers of one base modulo n², from a precomputed table, by the comb method of Lim and Lee.

An entry is kept as low·(1 + n)^log, with both parts below n. The logs only need adding, so each
lookup multiplies by a number of half the length.
"""

from gmpy2 import invert, mpz, powmod


class FixedBase:
    """base^e for 0 <= e < 2^bits, in about bits/teeth products, from tables·2^teeth entries.

    The base has no factor in common with n.
    """

    def __init__(self, base: mpz, n: mpz, bits: int, teeth: int, tables: int) -> None:
        self._n, self._square = n, n * n
        rounds = -(-bits // (teeth * tables))
        self._stride = stride = rounds * tables
        self._digits = teeth * stride
        powers = [base % self._square]
        for _ in range(teeth * tables - 1):
            powers.append(powmod(powers[-1], 1 << rounds, self._square))
        subset_products = [_subset_products(powers[i::tables], n) for i in range(tables)]
        # For each round, each table and the column of the exponent's bits that indexes it.
        self._rounds = [
            [(table, stride - 1 - i * rounds - turn) for i, table in enumerate(subset_products)]
            for turn in reversed(range(rounds))
        ]

    def power(self, exponent: int) -> mpz:
        if exponent >> self._digits:
            raise ValueError("the exponent is outside the table's range")
        bits = f"{int(exponent):0{self._digits}b}"
        square, stride = self._square, self._stride
        lows, logs = mpz(1), 0
        for lookups in self._rounds:
            lows, logs = lows * lows % square, 2 * logs
            for table, column in lookups:
                low, log = table[int(bits[column::stride], 2)]
                lows = lows * low % square
                logs += log
        return lows * (1 + logs % self._n * self._n) % square


def _subset_products(factors: list[mpz], n: mpz) -> list[tuple[int, int]]:
    """As ints, since an mpz keeps all the room of the product that it was reduced from."""
    products, inverses = [(1, 0)], [mpz(1)]  # of each low part, modulo n
    for factor in factors:
        factor_high, factor_low = divmod(factor, n)
        factor_inverse = invert(factor_low, n)
        factor_log = factor_high * factor_inverse % n
        for (low, log), inverse in list(zip(products, inverses, strict=True)):
            inverses.append(inverse * factor_inverse % n)
            carry, product_low = divmod(low * factor_low, n)
            product_log = (log + factor_log + carry * inverses[-1]) % n
            products.append((int(product_low), int(product_log)))
    return products
