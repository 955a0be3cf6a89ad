"""Rewrites a query so that it reads open values and totals as if they were the querier's own.

What is left of the neighbours' values is the query's formula part. Whether two weights are equal
is told from their form, never from their values. Lists are first taken whole, and what remains of
them is then written out.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

from agentd.query.consent import checks
from agentd.query.consent.combinations import earlier_features, side_of
from agentd.query.consent.permissions import Permissions, Summand
from agentd.query.consent.refusals import not_allowed, objected_to
from agentd.query.consent.totals import Total
from agentd.query.errors import ExpressionError, UnanswerableError
from agentd.query.language import nodes
from agentd.query.language.nodes import ONE, Node, Reference, Tape
from agentd.query.language.render import TooLongError, render
from agentd.query.language.writing_out import roots_of
from agentd.query.limits import Budget
from agentd.query.normal_form import NormalForm, Normalizer
from agentd.query.terms import Monomial, feature_text


class Rewritten(NamedTuple):
    forms: Sequence[NormalForm]
    totals: dict[tuple[str, str], Total]  # by key; it may have some that no form reads
    functions: dict[str, set[str]]


def rewrite(
    query: Node,
    permissions: Permissions,
    present: Collection[str],
    budget: Budget,
    *,
    only_totals: bool,
) -> Rewritten:
    """With `only_totals`, members that allow a formula are summed as a total wherever possible."""
    if not permissions.network.has_allow:
        normalizer = _normalizer(permissions, present, budget)
        forms = _forms(query, roots_of(query, budget), normalizer.normal_form, budget)
        return Rewritten(forms, {}, normalizer.functions)
    rewriter = _Rewriter(permissions, present, budget, only_totals)
    opened = rewriter.opened(query, everywhere=True)
    try:
        return rewriter.rewrite(opened)
    except ExpressionError as error:
        # In p[j]*q[j] with q open, q is no common weight, but p*q may be a listed feature.
        kept = rewriter.opened(query, everywhere=False)
        if kept is opened:
            raise
        try:
            return rewriter.rewrite(kept)
        except ExpressionError:
            raise error from None


def _forms(
    whole: Node, elements: Sequence[Node], form_of: Callable[[Node], NormalForm], budget: Budget
) -> list[NormalForm]:
    """The first element pays for what all share, so the second tells what the rest will cost."""
    forms = []
    for element in elements:
        before = budget.left
        forms.append(form_of(element))
        if len(forms) == 2 and all(op != "list" for op, _ in Tape([whole]).steps.values()):
            budget.foresee((before - budget.left) * (len(elements) - 2))
    return forms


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

    def rewrite(self, query: Node) -> Rewritten:
        whole = self._with_totals(query) if query.widest else query
        try:
            elements = roots_of(whole, self._budget)
        except ExpressionError:
            # If a rule is why it needs a formula, that says more than its length does.
            self._refuse_guarded(self._features_of_whole(whole), len(whole.agents))
            raise
        # Only what is written out reaches the neighbours.
        self._normalizer = _normalizer(
            self._permissions, self._present, self._budget, self._is_listed
        )
        forms = _forms(whole, elements, self._form_of, self._budget)
        roster = forms[0].roster
        self._refuse_guarded(_features_in(forms), len(roster))
        functions = {k: v for k, v in self._normalizer.functions.items() if k in roster}
        return Rewritten(forms, self._totals, functions)

    def _form_of(self, element: Node) -> NormalForm:
        return self._split(self._normalizer.normal_form(self._with_totals(element)))

    def _refuse_guarded(self, features: Iterable[tuple[str, str]], roster_size: int) -> None:
        for owner, text in features:
            if self._access(owner, text) in _GUARDED:
                raise self._refusal(owner, text, roster_size) from None

    def _features_of_whole(self, node: Node) -> list[tuple[str, str]]:
        try:
            return list(_features_in([self._split(self._normalizer.normal_form(node))]))
        except ExpressionError:
            leaves = Tape([node]).references
            return sorted((str(leaf.agent), leaf.name) for leaf in leaves if leaf.kind == "remote")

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
        if node.widest and node.op == "add":
            node = self._with_maps_outside(node)
        if node.operands:
            self._budget.spend(len(node.operands))
            node = nodes.apply(node.op, map(self._with_totals, node.operands), node.position)
        return self._as_local(node) or node

    def _with_maps_outside(self, node: Node) -> Node:
        """Σ K @ v[j] as K @ Σ v[j], and so for each linear map that terms share, if that helps."""
        groups: defaultdict[Hashable, list[tuple[Node, Node]]] = defaultdict(list)
        for weight, term in self._terms(node, ()):
            places = _summed_operands(term)
            form = (
                e.shape if k in places else self._symbol(e) for k, e in enumerate(term.operands)
            )
            key: Hashable = (self._symbol(weight), term.op, *form) if places else None
            groups[key].append((weight, term))
        has_helped = False
        for key, group in groups.items():
            if key is None or len(group) < 2:
                continue
            weight, first = group[0]
            operands = list(first.operands)
            for k in _summed_operands(first):
                operands[k] = self._with_totals(nodes.plus([term.operands[k] for _, term in group]))
            if not any(operand.agents for operand in operands):
                group[:] = [(weight, nodes.apply(first.op, operands, first.position))]
                has_helped = True
        if not has_helped:
            return node
        terms = (pair for group in groups.values() for pair in group)
        return nodes.plus([nodes.product([*nodes.factors_of(w), term]) for w, term in terms])

    def _terms(self, node: Node, weights: tuple[Node, ...]) -> Iterator[tuple[Node, Node]]:
        """A sum as pairs of the querier's own weight and what it multiplies."""
        self._budget.spend(1)
        remote = [operand for operand in node.operands if operand.agents]
        if node.op == "add" and remote:
            for operand in node.operands:
                yield from self._terms(operand, weights)
        elif node.op == "mul" and len(remote) == 1:
            own = (operand for operand in node.operands if not operand.agents)
            yield from self._terms(remote[0], (*weights, *own))
        else:
            yield nodes.product(weights), node

    def _as_local(self, node: Node) -> Node | None:
        """`node` from totals alone, if it is a sum that can be had in that way."""
        if len(node.agents) < 2 or not self._is_linear(node):
            return None
        try:
            form = self._split(self._normalizer.normal_form(node))
        except ExpressionError:
            self._budget.foresee(1)
            return None  # a part of it may yet become local; else this comes up again
        return None if form.roster else nodes.spread(form.own, node.shape)

    def _split(self, form: NormalForm) -> NormalForm:
        """Moves each sum of one feature with one weight from the sum parts to the own part."""
        groups: defaultdict[Hashable, list[tuple[str, Monomial]]] = defaultdict(list)
        sums: dict[str, dict[Monomial, Node]] = {owner: {} for owner in form.sums}
        for owner, polynomial in form.sums.items():
            # A feature can come in two spellings, and no owner may stand twice in one roster.
            spellings: defaultdict[Hashable, list[Monomial]] = defaultdict(list)
            for monomial in polynomial:
                text = feature_text(monomial)
                spellings[self._permissions.summand(text) or text].append(monomial)
            for feature, same in spellings.items():
                sums[owner][same[0]] = weight = nodes.plus([polynomial[each] for each in same])
                groups[feature, self._symbol(weight)].append((owner, same[0]))
        own = [] if form.own is nodes.ZERO else [_counted(form.own)]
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
        for owner in {self._terms_of(owner, text): owner for owner in roster}.values():
            if objection := checks.to_cover(self._permissions, owner, total):
                return objection
        return self._totals.setdefault(total.key, total)

    def _terms_of(self, owner: str, text: str) -> Hashable:
        earlier = earlier_features(self._permissions, owner, text)
        side = side_of(self._permissions, owner, [*earlier, text]) if earlier else None
        return self._permissions.grant(owner, text), side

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
_LINEAR_MAPS = frozenset(["matmul", "sum", "cumsum", "at", "transpose"])


def _reference(total: Total, summand: Summand) -> Reference:
    if total.length is None:
        return Reference("total", *total.key)
    shape = (total.length,) if summand.element is None else ()
    return Reference("total", *total.key, summand.element, shape)


def _summed_operands(node: Node) -> Sequence[int]:
    """For a linear map of neighbours' values, the operands in which two of its kind add up."""
    remote = [k for k, operand in enumerate(node.operands) if operand.agents]
    if node.op == "list" and remote:
        return range(len(node.operands))
    return remote if node.op in _LINEAR_MAPS and len(remote) == 1 else ()


def _counted(node: Node) -> Node:
    """v + v + v as 3*v: a list that stands in each neighbour's term is then computed once."""
    if node.op != "add" or not node.shape:
        return node
    terms = Counter(node.operands).items()
    return nodes.plus(
        [t if n == 1 else nodes.product([nodes.whole_number(n), t]) for t, n in terms]
    )


def _features_in(forms: Sequence[NormalForm]) -> Iterator[tuple[str, str]]:
    for form in forms:
        for parts in (form.sums, *(term.factors for term in form.products)):
            for owner, polynomial in parts.items():
                yield from ((owner, feature_text(monomial)) for monomial in polynomial)
