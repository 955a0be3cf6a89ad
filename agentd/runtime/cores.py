"""Spreads big-number work over the machine's cores."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import gmpy2

_MOST_THREADS = 8


class Cores:
    def __init__(self) -> None:
        self._count = min(os.cpu_count() or 1, _MOST_THREADS)
        self._pool = ThreadPoolExecutor(self._count, "agentd-core", _release_the_interpreter)

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterable[Any]:
        jobs = list(items)
        return (self._pool.map if min(len(jobs), self._count) > 1 else map)(function, jobs)

    def close(self) -> None:
        self._pool.shutdown()


def _release_the_interpreter() -> None:
    """gmpy2 keeps this setting for each thread."""
    gmpy2.get_context().allow_release_gil = True
