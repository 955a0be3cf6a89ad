"""A query as it stands at one step."""

from collections.abc import Mapping, Sequence
from functools import cached_property

from agentd.query.arithmetic.evaluation import Read, Reader, pick, taken
from agentd.query.arithmetic.exact import Exact, rounded
from agentd.query.language.nodes import Reference
from agentd.query.network import Value, Values
from agentd.query.plan import Numbers, Plan
from agentd.query.program import Query


class Question:
    """Whoever answers it fills in the plan's `opens` and `totals` before asking for `numbers`."""

    def __init__(
        self,
        query: Query,
        plan: Plan,
        present: tuple[str, ...],
        read_own: Reader,
    ) -> None:
        self.query = query
        self.querier = query.querier
        self.plan = plan
        self.present = present
        self.opens: Mapping[str, Values] = {}  # by owner
        self.totals: Mapping[tuple[str, str], Sequence[Exact]] = {}  # by key
        self._read_own = read_own

    @cached_property
    def numbers(self) -> Numbers[Exact]:
        return self.plan.numbers(self._read)

    def local_result(self) -> Value:
        """For a plan with no formula part."""
        return self.plan.result(self.numbers, [Exact(0)] * len(self.plan.forms))

    def plain_result(self, neighbors: Mapping[str, Values]) -> Value:
        """From everybody's numbers in the clear, with no fixed point."""
        self.opens = neighbors
        self.totals = {total.key: total.plain(neighbors) for total in self.plan.totals}
        return self.plan.plain_result(self.numbers, neighbors)

    def rounded_result(self, neighbors: Mapping[str, Values], precision: int) -> Value:
        """What daemons would give at this precision, but for their dither."""
        plan, twin = self.plan, Question(self.query, self.plan, self.present, self._read_own)
        twin.opens = neighbors
        twin.totals = {total.key: total.plain(neighbors, precision) for total in plan.totals}
        parts = plan.parts(plan.on_grid(twin.numbers, precision), neighbors, precision)
        return plan.result(twin.numbers, [rounded(part, precision) for part in parts])

    def _read(self, leaf: Reference) -> Read:
        if leaf.kind == "total":
            return taken(self.totals[leaf.name, str(leaf.agent)], leaf)
        if leaf.kind == "open":
            return pick(self.opens[str(leaf.agent)], leaf)
        return self._read_own(leaf)
