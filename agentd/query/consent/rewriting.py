"""Rewrites a query so that it reads open values and totals as if they were the querier's own.

What is left of the neighbours' values is the query's formula part. Whether two weights are equal
is told from their form, never from their values.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

from agentd.query import nodes
from agentd.query.consent import checks
from agentd.query.consent.permissions import Permissions, Summand
from agentd.query.consent.refusals import not_allowed, objected_to
from agentd.query.consent.totals import Total
from agentd.query.errors import ExpressionError, UnanswerableError
from agentd.query.limits import Budget
from agentd.query.nodes import ONE, Node, Reference
from agentd.query.normal_form import NormalForm, Normalizer
from agentd.query.render import TooLongError, render
from agentd.query.terms import Monomial, feature_text


class Rewritten(NamedTuple):
    forms: Sequence[NormalForm]
    totals: dict[tuple[str, str], Total]  # by key; it may have some that no form reads
    functions: dict[str, set[str]]


def rewrite(
    elements: Sequence[Node],
    permissions: Permissions,
    present: Collection[str],
    budget: Budget,
    *,
    only_totals: bool,
) -> Rewritten:
    """With `only_totals`, members that allow a formula are summed as a total wherever possible."""
    if not permissions.network.has_allow:
        normalizer = _normalizer(permissions, present, budget)
        return Rewritten([normalizer.normal_form(e) for e in elements], {}, normalizer.functions)
    rewriter = _Rewriter(permissions, present, budget, only_totals)
    opened = [rewriter.opened(element, everywhere=True) for element in elements]
    try:
        return rewriter.rewrite(opened)
    except ExpressionError as error:
        # In p[j]*q[j] with q open, q is no common weight, but p*q may be a listed feature.
        kept = [rewriter.opened(element, everywhere=False) for element in elements]
        if kept == opened:
            raise
        try:
            return rewriter.rewrite(kept)
        except ExpressionError:
            raise error from None


def _normalizer(
    permissions: Permissions,
    present: Collection[str],
    budget: Budget,
    is_whole: Callable[[Node], bool] = lambda _: False,
) -> Normalizer:
    members = permissions.network.members
    variables = {name: members[name].variables for name in permissions.neighbors}
    return Normalizer(variables, present, budget, is_whole)


class _Rewriter:
    def __init__(
        self, permissions: Permissions, present: Collection[str], budget: Budget, only_totals: bool
    ) -> None:
        self._permissions = permissions
        self._present = present
        self._budget = budget
        self._only_totals = only_totals
        self._normalizer = _normalizer(permissions, present, budget, self._is_listed)
        self._totals: dict[tuple[str, str], Total] = {}
        # Why an owner's feature could not go into a total.
        self._objections: dict[tuple[str, str], checks.Objection] = {}
        self._in_common: set[tuple[str, str]] = set()
        self.opened = cache(self._opened)
        self._with_totals = cache(self._with_totals_afresh)
        self._accesses = cache(self._accesses_afresh)
        self._symbol = cache(self._symbol_afresh)
        self._is_linear = cache(self._is_linear_afresh)
        self._access = cache(lambda owner, text: permissions.grant(owner, text).access)
        self._total = cache(self._total_afresh)

    def rewrite(self, elements: Sequence[Node]) -> Rewritten:
        forms = [self._split(self._normalizer.normal_form(self._with_totals(e))) for e in elements]
        roster = forms[0].roster
        for owner, text in _features_in(forms):
            if self._access(owner, text) in ("none", "total"):
                raise self._refusal(owner, text, len(roster))
        functions = {k: v for k, v in self._normalizer.functions.items() if k in roster}
        return Rewritten(forms, self._totals, functions)

    def _opened(self, node: Node, *, everywhere: bool) -> Node:
        """Unless `everywhere`, an open value stays inside a feature that has other values too."""
        accesses = self._accesses(node)
        in_feature = len(node.agents) == 1 and not node.private and len(accesses) > 1
        if "open" not in accesses or (in_feature and not everywhere and node.op != "add"):
            return node
        if isinstance(node.leaf, Reference):
            if node.leaf.agent not in self._present:
                raise UnanswerableError(
                    f"it reads the open value {node.leaf.name} of {node.leaf.agent}, who is absent"
                )
            return nodes.reference(node.leaf._replace(kind="open"))
        self._budget.spend(len(node.operands))
        operands = (self.opened(operand, everywhere=everywhere) for operand in node.operands)
        return nodes.apply(node.op, operands, node.position)

    def _with_totals_afresh(self, node: Node) -> Node:
        """Tries the largest sums first, since a part of a sum may fall short of the floor."""
        if len(node.agents) < 2 or not (self._only_totals or self._accesses(node) & _GUARDED):
            return node
        if (whole := self._as_local(node)) is not None:
            return whole
        self._budget.spend(len(node.operands))
        rebuilt = nodes.apply(node.op, map(self._with_totals, node.operands), node.position)
        return self._as_local(rebuilt) or rebuilt

    def _as_local(self, node: Node) -> Node | None:
        """`node` from totals alone, if it is a sum that can be had in that way."""
        if len(node.agents) < 2 or not self._is_linear(node):
            return None
        try:
            form = self._split(self._normalizer.normal_form(node))
        except ExpressionError:
            self._budget.foresee(1)
            return None  # a part of it may yet become local; else this comes up again
        return None if form.roster else form.own

    def _split(self, form: NormalForm) -> NormalForm:
        """Moves each sum of one feature with one weight from the sum parts to the own part."""
        groups: defaultdict[Hashable, list[tuple[str, Monomial]]] = defaultdict(list)
        for owner, polynomial in form.sums.items():
            for monomial, weight in polynomial.items():
                text = feature_text(monomial)
                feature = self._permissions.summand(text) or text
                groups[feature, self._symbol(weight)].append((owner, monomial))
        sums = {owner: dict(polynomial) for owner, polynomial in form.sums.items()}
        own = [] if form.own is nodes.ZERO else [form.own]
        for group in groups.values():
            summand = self._permissions.summand(feature_text(group[0][1]))
            if len(group) > 1:
                self._in_common.update((owner, feature_text(each)) for owner, each in group)
            if summand is None:
                continue
            admitted = self._permissions.admitted(summand.text, summand.length)
            members = [(owner, monomial) for owner, monomial in group if owner in admitted]
            total = self._total(summand.text, summand.length, tuple(o for o, _ in members))
            if isinstance(total, Total):
                weight, *_ = [sums[owner].pop(monomial) for owner, monomial in members]
                read = nodes.reference(_reference(total, summand))
                own.append(
                    read if weight is ONE else nodes.product([*nodes.factors_of(weight), read])
                )
            elif total is not None:
                self._objections.update({(o, feature_text(each)): total for o, each in members})
        return NormalForm(nodes.plus(own), {k: v for k, v in sums.items() if v}, form.products)

    def _total_afresh(
        self, text: str, length: int | None, roster: tuple[str, ...]
    ) -> Total | checks.Objection | None:
        is_needed = any(self._access(owner, text) == "total" for owner in roster)
        if not (is_needed or (roster and self._only_totals)):
            return None
        total = Total(self._permissions, text, length, roster)
        # Owners on the same terms object alike, and a wide roster has many such.
        for owner in {self._permissions.grant(owner, text): owner for owner in roster}.values():
            if objection := checks.to_cover(self._permissions, owner, total):
                return objection
        return self._totals.setdefault(total.key, total)

    def _refusal(self, owner: str, text: str, roster_size: int) -> ExpressionError:
        objection = self._objections.get((owner, text))
        has_company = (owner, text) in self._in_common
        if objection and (has_company or len(self._present) < len(self._permissions.neighbors)):
            return objected_to(self._permissions, owner, text, objection)
        is_alone = roster_size < self._permissions.network.floor([owner])
        needed = "total" if has_company else "open" if is_alone else "formula"
        return not_allowed(self._permissions, owner, text, needed)

    def _is_listed(self, node: Node) -> bool:
        """A listed feature, such as p - q, is not multiplied out."""
        if node.private or len(node.agents) != 1:
            return False
        try:
            text = render(node)
        except TooLongError:
            return False
        self._budget.spend(len(text) // 8)
        return self._permissions.is_listed(text)

    def _accesses_afresh(self, node: Node) -> frozenset[str]:
        """How the neighbours' values in `node` may be read."""
        if isinstance(node.leaf, Reference) and node.agents:
            return frozenset([self._permissions.rule(str(node.leaf.agent), node.leaf.name).access])
        return frozenset().union(*(self._accesses(each) for each in node.operands if each.agents))

    def _is_linear_afresh(self, node: Node) -> bool:
        """Whether no term reads two neighbours. Multiplying out to see that could take long."""
        if len(node.agents) < 2:
            return True
        remote = [operand for operand in node.operands if operand.agents]
        is_sum = node.op == "add" or (node.op == "mul" and len(remote) == 1)
        return is_sum and all(map(self._is_linear, remote))

    def _symbol_afresh(self, weight: Node) -> Hashable:
        """The same for one arithmetic on the same names and typed numbers, wherever it stands."""
        operands = [self._symbol(operand) for operand in weight.operands]
        if weight.op in ("add", "mul"):
            return weight.op, frozenset(Counter(operands).items())
        return (weight.op, *operands) if operands else weight


_GUARDED = frozenset(["none", "total"])


def _reference(total: Total, summand: Summand) -> Reference:
    return Reference("total", *total.key, None if total.length is None else summand.element)


def _features_in(forms: Sequence[NormalForm]) -> Iterator[tuple[str, str]]:
    for form in forms:
        for parts in (form.sums, *(term.factors for term in form.products)):
            for owner, polynomial in parts.items():
                yield from ((owner, feature_text(monomial)) for monomial in polynomial)
