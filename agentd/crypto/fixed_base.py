"""Powers of one base from a precomputed table, by the comb method of Lim and Lee."""

from gmpy2 import mpz, powmod


class FixedBase:
    """base^e for 0 <= e < 2^bits, in about bits/teeth products, from tables·2^teeth entries."""

    def __init__(self, base: mpz, modulus: mpz, bits: int, teeth: int, tables: int) -> None:
        self._modulus = modulus
        rounds = -(-bits // (teeth * tables))
        self._stride = stride = rounds * tables
        self._digits = teeth * stride
        powers = [base % modulus]
        for _ in range(teeth * tables - 1):
            powers.append(powmod(powers[-1], 1 << rounds, modulus))
        subset_products = [_subset_products(powers[i::tables], modulus) for i in range(tables)]
        # For each round, each table and the column of the exponent's bits that indexes it.
        self._rounds = [
            [(table, stride - 1 - i * rounds - turn) for i, table in enumerate(subset_products)]
            for turn in reversed(range(rounds))
        ]

    def power(self, exponent: int) -> mpz:
        if exponent >> self._digits:
            raise ValueError("the exponent is outside the table's range")
        bits = f"{int(exponent):0{self._digits}b}"
        modulus, stride = self._modulus, self._stride
        result = mpz(1)
        for lookups in self._rounds:
            result = result * result % modulus
            for table, column in lookups:
                result = result * table[int(bits[column::stride], 2)] % modulus
        return result


def _subset_products(factors: list[mpz], modulus: mpz) -> list[mpz]:
    products = [mpz(1)]
    for factor in factors:
        products += [product * factor % modulus for product in products]
    return products
