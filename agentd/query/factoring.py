"""Joins product terms that differ in one neighbour's factor, to keep T small.

It looks at forms and never at values, so the outcome says nothing about the coefficients.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from functools import reduce
from operator import and_

from agentd.query.language import nodes
from agentd.query.language.nodes import ONE
from agentd.query.terms import Algebra, Term, form_of


def factor(products: Sequence[Term], algebra: Algebra) -> list[Term]:
    """Greedy: at each round, sums over the neighbour that leaves the fewest terms."""
    terms = list(products)
    while len(terms) > 1:
        forms = [{agent: form_of(p) for agent, p in term.factors.items()} for term in terms]
        algebra.budget.spend(sum(len(form) ** 2 for form in forms) // 8 + len(forms))
        groups = _groups_by_odd_one_out(forms)
        savings = {agent: sum(len(g) - 1 for g in found) for agent, found in groups.items()}
        best = max(sorted(savings), key=savings.__getitem__)
        if not savings[best]:
            break
        joined = {index for group in groups[best] for index in group}
        terms = [
            *(_join([terms[index] for index in group], best, algebra) for group in groups[best]),
            *(term for index, term in enumerate(terms) if index not in joined),
        ]
    return terms


def _groups_by_odd_one_out(forms: Sequence[dict[str, Hashable]]) -> dict[str, list[list[int]]]:
    """For each neighbour, the sets of terms that agree in every other neighbour's factor."""
    wholes = [frozenset(form.items()) for form in forms]
    by_rest: dict[str, dict[Hashable, list[int]]] = defaultdict(lambda: defaultdict(list))
    for index, whole in enumerate(wholes):
        for item in whole:
            by_rest[item[0]][whole - {item}].append(index)
    # A term without the neighbour has the factor 1 for it: a*b*c + a*b is a*b*(c + 1).
    without: dict[Hashable, list[int]] = {whole: [index] for index, whole in enumerate(wholes)}
    return {
        agent: [members + without.get(rest, []) for rest, members in groups.items()]
        for agent, groups in by_rest.items()
    }


def _join(group: Sequence[Term], agent: str, algebra: Algebra) -> Term:
    if len(group) == 1:
        return group[0]
    multiples, shared = algebra.align(group, but=agent)
    # What the multiples share stays in the weight: if that is the state, the coefficients
    # left in the factor are constant and are sent only once.
    counts = [Counter(nodes.factors_of(multiple)) for multiple in multiples]
    common = reduce(and_, counts)
    polynomial = algebra.combine(
        (algebra.times(*(count - common).elements()), term.factors.get(agent, {(): ONE}))
        for count, term in zip(counts, group, strict=True)
    )
    return Term(algebra.times(*common.elements()), {**shared.factors, agent: polynomial})
