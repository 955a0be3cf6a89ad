"""One party of the MPyC programs. MPyC reads its own options from the command line.

Usage: python -m agentd.bench.mpyc_party STYLE QUERY STEPS USAGE_FILE [MPyC's options]
"""

import sys
import time
from collections.abc import Awaitable, Callable
from contextlib import closing
from functools import partial
from math import ceil, log2
from pathlib import Path
from typing import Any, TypeAlias

import gmpy2
from mpyc.runtime import mpc

from agentd.bench import workload
from agentd.bench.measurement import require_right
from agentd.runtime.monitoring.sampling import Sampler

# Takes a step's number; gives the querier its result, and the others None.
Program: TypeAlias = Callable[[int], Awaitable[float | None]]

_PRECISION = 40
_NEIGHBORS = range(1, len(mpc.parties))


def _whole_bits(has_product: bool) -> int:
    """Each factor is below 6, and each term of the sum below 2."""
    return ceil(len(_NEIGHBORS) * log2(6)) + 4 if has_product else len(_NEIGHBORS).bit_length() + 3


def _querier_only(value: float) -> float:
    return value if mpc.pid == 0 else 0.0


def plain(has_product: bool) -> Program:
    """As MPyC's manual teaches: secure fixed-point numbers, and the formula as it reads."""
    secfxp = mpc.SecFxp(_PRECISION + _whole_bits(has_product), _PRECISION)

    def from_querier(*values: float) -> Any:
        return mpc.input([secfxp(_querier_only(v), integral=False) for v in values], senders=0)

    a, b0, b1 = from_querier(*workload.OWN.values())
    rows = [from_querier(*workload.coefficients(j)) for j in _NEIGHBORS]

    async def step(number: int) -> float | None:
        own, *xs = mpc.input(secfxp(workload.state(mpc.pid, number), integral=False))
        pairs = list(zip(rows, xs, strict=True))
        total = sum(w * x for (w, _, _), x in pairs)
        if has_product:
            factors = [c1 * x + c2 * x * x for (_, c1, c2), x in pairs]
            total += 2 * a * own + (b0 + 2 * b1 * own) * mpc.prod(factors)
        result: float | None = await mpc.output(total, receivers=0)
        return result

    return step


def tuned(has_product: bool) -> Program:
    """Integers in a field wide enough to need no truncation, and as few reshares as can be."""
    unit = 1 << _PRECISION
    depth = 1 + 2 * len(_NEIGHBORS) if has_product else 2
    secfld = mpc.SecFld(int(gmpy2.next_prime(unit**depth << _whole_bits(has_product))))

    def units(*values: float) -> list[Any]:
        return [secfld(round(value * unit)) for value in values]

    rows = [
        mpc.input(units(*map(_querier_only, workload.coefficients(j))), senders=0)
        for j in _NEIGHBORS
    ]

    async def step(number: int) -> float | None:
        x = workload.state(mpc.pid, number)
        features = mpc.input(units(x, x * x) if has_product else units(x), senders=list(_NEIGHBORS))
        total = mpc.in_prod([row[0] for row in rows], [powers[0] for powers in features])
        if has_product:
            weight = mpc.input(units(workload.OWN["b0"] + 2 * workload.OWN["b1"] * x), senders=0)
            factors = [mpc.in_prod(row[1:], f) for row, f in zip(rows, features, strict=True)]
            total = total * unit ** (depth - 2) + mpc.prod(weight + factors)
        opened = await mpc.output(total, receivers=0)
        if opened is None:
            return None
        return float(int(opened) / unit**depth + has_product * 2 * workload.OWN["a"] * x)

    return step


async def _main(style: str, query: workload.Query, steps: int, sampler: Sampler) -> None:
    # MPyC would listen on every interface, and it unpickles what it is sent.
    mpc._loop.create_server = partial(mpc._loop.create_server, host="127.0.0.1")
    await mpc.start()
    step = {"plain": plain, "tuned": tuned}[style](query == "gradient")
    links = [party.protocol for party in mpc.parties if party.pid != mpc.pid]
    for number in range(steps):
        began = time.monotonic()
        result = await step(number)
        # A party that gets no output would otherwise run ahead of its own work.
        await mpc.barrier()
        sampler.step_ended(time.monotonic() - began, sum(link.nbytes_sent for link in links))
        if result is not None:
            require_right("MPyC", result, workload.expected(query, 0, _NEIGHBORS, number), 1e-6)
    await mpc.shutdown()


if __name__ == "__main__":
    _style, _query, _steps, _file = sys.argv[1:5]
    with closing(Sampler(Path(_file))) as _sampler:
        mpc.run(_main(_style, "gradient" if _query == "gradient" else "sum", int(_steps), _sampler))
