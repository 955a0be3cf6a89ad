"""How large a query may be. Each limit is far above real use, and makes refusal quick."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

from agentd.query.errors import ExpressionError

MAX_LENGTH = 20_000
MAX_NESTING = 50
MAX_DEGREE = 64
MAX_EXPANSION = 250_000
MAX_PRODUCT_TERMS = 2_000
MAX_LIST_LENGTH = 100_000
MAX_SHORT_LENGTH = 1_000  # of an array that is written out, as a formula's result must be
MAX_MATRIX_SIZE = 1_000_000
MAX_ARRAY_WORK = 10_000_000
MAX_PHASES = 16
MAX_QUERIES = 64
MAX_TOTALS = 64  # in one phase
MAX_COEFFICIENT_BITS = 256
MAX_FIELD_BITS = 65_536
MAX_FRAME_BYTES = 16 * 2**20


class Budget:
    """Counts the operations spent on writing one expression out."""

    def __init__(self) -> None:
        self.left = MAX_EXPANSION

    def spend(self, operations: int) -> None:
        if operations > self.left:
            self.foresee(operations)
        self.left -= operations

    def foresee(self, operations: int) -> None:
        """Refuses now what would be refused on the way."""
        if operations > self.left:
            raise ExpressionError(
                f"writing this expression out takes more than {MAX_EXPANSION:,} operations. "
                "Keep to products whose factors each read one neighbour, nest fewer sums, "
                "or split it into several queries"
            )


@contextmanager
def collector_paused() -> Iterator[None]:
    """For work under a budget, which limits its garbage too.

    To search the growing heap of nodes again and again would take as long as the work itself.
    """
    # Only who finds it on may turn it off, or two threads could leave it off for good.
    if was_enabled := gc.isenabled():
        gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
