"""A query as it stands at one step."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

from agentd.query.exact import Exact
from agentd.query.features import pick
from agentd.query.network import Value, Values
from agentd.query.nodes import Reference
from agentd.query.plan import Numbers, Plan
from agentd.query.program import Query


class Question:
    """Whoever answers it fills in the plan's `opens` and `totals` before asking for `numbers`."""

    def __init__(
        self,
        query: Query,
        plan: Plan,
        present: tuple[str, ...],
        read_own: Callable[[Reference], Exact],
    ) -> None:
        self.query = query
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

    def _read(self, leaf: Reference) -> Exact:
        if leaf.kind == "total":
            return self.totals[leaf.name, str(leaf.agent)][leaf.element or 0]
        if leaf.kind == "open":
            return pick(self.opens[str(leaf.agent)], leaf)
        return self._read_own(leaf)
