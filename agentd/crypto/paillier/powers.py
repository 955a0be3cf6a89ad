"""A product of powers with one chain of squarings for all, by Straus's method."""

import re
from collections import defaultdict
from collections.abc import Iterable

from gmpy2 import invert, mpz, powmod

# Up to four binary digits that spell an odd number.
_WINDOW = re.compile("1[01]{0,3}(?<=1)")


def product_of_powers(powers: Iterable[tuple[mpz, int]], modulus: mpz) -> mpz:
    """Takes pairs of a base, which has an inverse, and an exponent of either sign."""
    pairs = [(base, exponent) for base, exponent in powers if base != 1]
    if len(pairs) == 1:
        return powmod(*pairs[0], modulus)
    factors_at: dict[int, list[mpz]] = defaultdict(list)  # by the place of a window's last digit
    for base, exponent in pairs:
        odd_powers = [invert(base, modulus) if exponent < 0 else base]
        squared = odd_powers[0] ** 2 % modulus
        digits = f"{abs(int(exponent)):b}"
        for window in _WINDOW.finditer(digits):
            index = int(window[0], 2) // 2
            while len(odd_powers) <= index:
                odd_powers.append(odd_powers[-1] * squared % modulus)
            factors_at[len(digits) - window.end()].append(odd_powers[index])
    result = mpz(1)
    for place in range(max(factors_at, default=0), -1, -1):
        result = result * result % modulus
        for factor in factors_at.get(place, ()):
            result = result * factor % modulus
    return result
