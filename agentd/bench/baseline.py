"""The paper's Algorithm 1 on plain `phe` calls, in one process, with nothing cached.

It is here to be timed. It has the leaks that the daemon closes, so nothing else may use it.
"""

import secrets
import time
from collections.abc import Sequence
from functools import cache
from math import prod

import gmpy2
from phe import paillier

from agentd.bench import workload
from agentd.bench.measurement import Measurement, require_right
from agentd.bench.workload import Case

_OMEGA = int(gmpy2.next_prime(1 << 199))
# The most for which a product of three factors fits in the paper's 200 bits.
_PRECISION = 26
_UNIT = 1 << _PRECISION
_NEIGHBORS = (1, 2, 3)


def measure_baseline(case: Case, seconds: float) -> Measurement:
    key = _key(case.key_bits)
    steps, cpu, wall = 0, time.process_time(), time.monotonic()
    while steps < 3 or time.monotonic() - wall < seconds:
        right = workload.expected(case.query, 0, _NEIGHBORS, steps)
        require_right("the baseline", _evaluate(case, key, steps), right, 1e-5)
        steps += 1
    cpu, wall = time.process_time() - cpu, time.monotonic() - wall
    return Measurement("baseline", case, steps, cpu / steps, wall / steps)


@cache
def _key(bits: int) -> paillier.PaillierPrivateKey:
    return paillier.generate_paillier_keypair(n_length=bits)[1]


def _evaluate(case: Case, key: paillier.PaillierPrivateKey, step: int) -> float:
    public = key.public_key

    def weighted(coefficients: Sequence[int], exponents: Sequence[int]) -> int:
        powers = (
            gmpy2.powmod(public.raw_encrypt(c % _OMEGA), e % _OMEGA, public.nsquare)
            for c, e in zip(coefficients, exponents, strict=True)
        )
        return int(prod(powers) % public.nsquare)

    def opened(*ciphertexts: int) -> int:
        return int(key.raw_decrypt(prod(ciphertexts) % public.nsquare))

    has_product = case.query == "gradient"
    scale = _UNIT ** (1 + 2 * len(_NEIGHBORS) if has_product else 2)
    additive = [secrets.randbelow(_OMEGA) for _ in _NEIGHBORS]
    multiplicative = [1 + secrets.randbelow(_OMEGA - 1) for _ in _NEIGHBORS]
    own = workload.state(0, step)
    weight = round((workload.OWN["b0"] + 2 * workload.OWN["b1"] * own) * _UNIT)
    total, running = -sum(additive), weight * pow(prod(multiplicative), -1, _OMEGA)
    for j, share, mask in zip(_NEIGHBORS, additive, multiplicative, strict=True):
        w, c1, c2 = (round(c * _UNIT) for c in workload.coefficients(j))
        x, square = (round(workload.state(j, step) ** power * _UNIT) for power in (1, 2))
        reply = [weighted([w * scale // _UNIT**2], [x]), public.raw_encrypt(share)]
        if has_product and j != _NEIGHBORS[-1]:
            running *= opened(weighted([c1, c2], [mask * x, mask * square]))
        elif has_product:
            reply.append(weighted([c1 * running, c2 * running], [mask * x, mask * square]))
        total += opened(*reply)
    return float(total % _OMEGA / scale + has_product * 2 * workload.OWN["a"] * own)
