"""The protocol's own conditions for privacy, checked for each query of a coalition."""

from collections.abc import Collection, Iterator, Mapping
from math import prod
from typing import Literal, NamedTuple, TypeAlias

from gmpy2 import mpq

from agentd import phrases
from agentd.config.scenario import Scenario
from agentd.query.arithmetic import intervals
from agentd.query.arithmetic.exact import Exact
from agentd.query.arithmetic.intervals import Interval
from agentd.query.consent.totals import Total
from agentd.query.plan import Plan
from agentd.query.shape import Entries
from agentd.readers.agent_names import in_natural_order

Kind: TypeAlias = Literal["distinguished", "too_few", "uneven"]
_UNEVEN = 100
_MOST_SUGGESTED = 3


class Breach(NamedTuple):
    kind: Kind
    querier: str
    query: str
    problem: str
    remedy: str


def breaches(scenario: Scenario, coalition: Collection[str]) -> Iterator[Breach]:
    for querier in coalition:
        for query in scenario.programs[querier].queries:
            found = list(_of_formula(scenario, coalition, querier, query.full_plan))
            for total in query.full_plan.totals:
                found += _of_total(scenario, coalition, querier, total)
            for kind, problem, remedy in found:
                yield Breach(kind, querier, query.name, problem, remedy)


def _of_total(
    scenario: Scenario, coalition: Collection[str], querier: str, total: Total
) -> Iterator[tuple[Kind, str, str]]:
    widths = {
        owner: feature.bounds.high - feature.bounds.low
        for owner, feature in total.features.items()
        if owner not in coalition
    }
    if len(widths) == 1:
        yield (
            "too_few",
            f"agent {min(widths)} is the only neighbour outside the coalition in the total of "
            f"{total.feature}, so that total gives its part away",
            _one_more_neighbor(scenario, coalition, querier, total.roster),
        )
    elif widths and (loudest := _loudest(widths)):
        yield (
            "uneven",
            f"agent {loudest} can sway the total of {total.feature} over {_UNEVEN} times as much "
            "as all others outside the coalition together, so that total is nearly its part alone",
            "Sum it with neighbours whose bounds are of like size",
        )


def _of_formula(
    scenario: Scenario, coalition: Collection[str], querier: str, plan: Plan
) -> Iterator[tuple[Kind, str, str]]:
    outside = in_natural_order([name for name in plan.roster if name not in coalition])
    if len(outside) == 1:
        yield (
            "too_few",
            f"agent {outside[0]} is the only neighbour on its roster outside the coalition, "
            "so the result gives that agent's part away",
            _one_more_neighbor(scenario, coalition, querier, plan.roster),
        )
    if outside and (problem := _distinguished(scenario, coalition, querier, plan)):
        choice = phrases.listed(outside[:_MOST_SUGGESTED], "or")
        yield "distinguished", problem, f"Pin {choice} as D, in agents.{querier}.distinguished"
    if len(outside) > 1:
        for loudest in dict.fromkeys(_drowning_the_rest(plan, outside)):
            yield (
                "uneven",
                f"agent {loudest} can sway the result over {_UNEVEN} times as much as all others "
                "outside the coalition together, so the result is nearly its part alone",
                "Give the neighbours weights and bounds of like size",
            )


def _distinguished(
    scenario: Scenario, coalition: Collection[str], querier: str, plan: Plan
) -> str | None:
    if plan.distinguished is None:
        return None
    if plan.distinguished in coalition:
        return (
            f"its D, agent {plan.distinguished}, is in the coalition, and the two can recover "
            "the other neighbours' factors"
        )
    inside = [name for name in plan.roster if name in coalition]
    if heir := scenario.network.distinguished(querier, inside):
        return (
            f"agent {heir} of the coalition becomes its D when others are absent, and the two "
            "can then recover the other neighbours' factors"
        )
    return None


def _one_more_neighbor(
    scenario: Scenario, coalition: Collection[str], querier: str, roster: Collection[str]
) -> str:
    members = scenario.network.members
    others = [name for name in scenario.programs if name not in (*coalition, *roster)]
    if unread := [name for name in others if name in members[querier].neighbors]:
        return f"Let the query read neighbour {phrases.listed(unread[:_MOST_SUGGESTED], 'or')} too"
    # Those two links away first, as the likeliest to be within reach.
    others.sort(key=lambda name: set(members[name].neighbors).isdisjoint(roster))
    if others:
        choice = phrases.listed(others[:_MOST_SUGGESTED], "or")
        return f"Add a link from {querier} to {choice}, and let the query read it"
    return "No link helps against a coalition of all but one agent"


def _drowning_the_rest(plan: Plan, outside: Collection[str]) -> Iterator[str]:
    """For each element of the result, the neighbour that outweighs the others, if one does."""

    def ranges(agent: str, entries: Entries) -> list[tuple[Interval, Interval]]:
        return [
            (plan.ranges.coefficients[c], plan.sizes.features[agent, f].bounds) for f, c in entries
        ]

    def swing(agent: str, entries: Entries) -> Exact:
        return sum(c.magnitude * (f.high - f.low) for c, f in ranges(agent, entries))

    def size(agent: str, entries: Entries) -> Exact:
        return intervals.add(*(intervals.multiply(*p) for p in ranges(agent, entries))).magnitude

    for element, weights in zip(plan.shape.elements, plan.ranges.weights, strict=True):
        sway = {agent: mpq(0) for agent in plan.roster}
        for agent, entries in element.sums.items():
            sway[agent] += swing(agent, entries)
        for weight, factors in zip(weights, element.products, strict=True):
            sizes = {agent: size(agent, entries) for agent, entries in factors.items()}
            for agent, entries in factors.items():
                rest = prod(value for other, value in sizes.items() if other != agent)
                sway[agent] += weight.magnitude * swing(agent, entries) * rest
        if loudest := _loudest({agent: sway[agent] for agent in outside}):
            yield loudest


def _loudest(sway: Mapping[str, Exact]) -> str | None:
    loudest = max(sway, key=sway.__getitem__)
    return loudest if sway[loudest] > _UNEVEN * (sum(sway.values()) - sway[loudest]) else None
