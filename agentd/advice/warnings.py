"""Warnings about a scenario that is valid, but may not do what its author expects."""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping
from decimal import ROUND_CEILING, Context
from math import ceil, floor, log10

from gmpy2 import mpq

from agentd import phrases
from agentd.advice.estimate import step_seconds
from agentd.advice.formula import coefficient_text
from agentd.config.folder import AgentFolder
from agentd.config.limits import MAX_PRECISION
from agentd.config.scenario import Scenario
from agentd.query.accuracy import DOUBLE_ROUNDING
from agentd.query.arithmetic.exact import Exact
from agentd.query.arithmetic.intervals import Interval
from agentd.query.errors import UnanswerableError
from agentd.query.network import Network
from agentd.query.plan import Plan
from agentd.query.program import Program, Query

_FEWEST_DIGITS = 4
_BITS_ADVISED = 24
_MOST_PER_QUERY = 3
# A neighbour serves others too, and may be the slower machine.
_DEADLINE_MARGIN = 4
_LARGEST_QUIET_ERROR = mpq(1, 10_000)
_REFUSER = re.compile(r"^neighbour .*? would refuse [^:]*: ")
# What the reason for a skipped step may hold, and the remedy. The first match counts.
_CURES = {
    "pinned as distinguished": "Pin more neighbours",
    "accepted as D": "Pin only neighbours that the owners accept as D",
    'min_neighbors is "all"': "Let the owners give min_neighbors as a number",
    "open value": "Read it in a sum over neighbors, which leaves out an absent one,",
    "": "Link to and read more neighbours",
}


def warnings_for(scenario: Scenario) -> list[str]:
    return [
        *scenario.warnings,
        *_advice(scenario.programs, scenario.network.precision),
        *_tight_deadline(scenario.programs, scenario.deadline),
    ]


def warnings_for_site(folder: AgentFolder) -> list[str]:
    """What one site can tell, with no program but its own."""
    programs = {folder.program.name: folder.program}
    return [
        *folder.warnings,
        *_advice(programs, folder.program.network.precision),
        *_tight_deadline(programs, folder.settings.deadline),
    ]


def consent_warnings(network: Network) -> list[str]:
    """For the commands on the way to a real site. Trying a law out needs no rules."""
    if network.has_allow:
        return []
    return [
        "there is no allow table, so any neighbour may ask any formula of every value that has "
        "bounds. By its choice of weights it can read such a value exactly, and no one would "
        "notice. agentd allow SCENARIO prints the tightest rules"
    ]


def _advice(programs: Mapping[str, Program], precision: int) -> list[str]:
    """Agents that share a finding share one warning."""
    inexact: defaultdict[str, dict[str, Exact]] = defaultdict(dict)
    rounding: defaultdict[tuple[str, str], list[str]] = defaultdict(list)
    fragile: defaultdict[tuple[str, str], dict[str, list[str]]] = defaultdict(dict)
    for name, program in programs.items():
        for query in program.queries:
            if (error := _fixed_point_error(query.full_plan)) > _LARGEST_QUIET_ERROR:
                inexact[query.name][name] = error
            for finding in _rounding_losses(query.full_plan):
                rounding[query.name, finding].append(name)
            for neighbor, problem in _fatal_absences(program, query):
                fragile[query.name, problem].setdefault(name, []).append(neighbor)
    warnings = [
        f"{phrases.agents(errors)}, query {query}: {_large_error(max(errors.values()), precision)}"
        for query, errors in inexact.items()
    ]
    for (query_name, finding), agents in rounding.items():
        warnings.append(f"{phrases.agents(agents)}, query {query_name}: {finding}")
    for (query_name, problem), needs in fragile.items():
        [neighbors, *others] = needs.values()
        who = "one neighbour" if others else f"neighbour {phrases.listed(neighbors, 'or')}"
        remedy = next(cure for sign, cure in _CURES.items() if sign in problem)
        warnings.append(
            f"{phrases.agents(needs)}, query {query_name}: steps are skipped while {who} is "
            f"absent, since then {problem}. {remedy} to prevent that"
        )
    return warnings


def _tight_deadline(programs: Mapping[str, Program], deadline: float | None) -> Iterator[str]:
    if deadline is None:
        return
    waits = {name: step_seconds(p) / len(p.neighbors) for name, p in programs.items() if p.queries}
    if slow := [name for name, wait in waits.items() if _DEADLINE_MARGIN * wait > deadline]:
        longest = max(waits.values())
        yield (
            f"{phrases.agents(slow)}: a step takes about {longest:.2g} s for each neighbour, so "
            f"healthy ones may miss the deadline of {deadline:g} s, and count as absent. Raise "
            f"network.deadline to {ceil(_DEADLINE_MARGIN * longest)} or more"
        )


def _fixed_point_error(plan: Plan) -> Exact:
    """The worst-case error, less the result's rounding to a double, which no setting cures."""
    bounds, error = plan.accuracy
    return error - (bounds.magnitude - error) * DOUBLE_ROUNDING


def _large_error(error: Exact, precision: int) -> str:
    # Each further bit at least halves the error.
    enough = precision + int(error / _LARGEST_QUIET_ERROR).bit_length()
    advised = min(8 * ceil(enough / 8) + 8, MAX_PRECISION)
    remedy = f"Raise network.precision to {advised}, or narrow the bounds"
    if enough > MAX_PRECISION:
        remedy = "No network.precision is enough for it, so narrow the bounds"
    # It may be too large for a float.
    shown = Context(2, ROUND_CEILING).divide(int(error.numerator), int(error.denominator))
    return (
        f"within the bounds, rounding at precision = {precision} can put the result off by as "
        f"much as {shown:g}, even where the result is small. {remedy}"
    )


def _rounding_losses(plan: Plan) -> list[str]:
    precision = plan.sizes.precision
    weights = [term.weight for form in plan.forms for term in form.products]
    ranges = [*(bounds for row in plan.ranges.weights for bounds in row), *plan.ranges.coefficients]
    features = [
        *((feature.text, feature.bounds) for feature in plan.sizes.features.values()),
        *((t.feature, feature.bounds) for t in plan.totals for feature in t.features.values()),
    ]
    coarse = [
        (f"the coefficient {coefficient_text(node)}", bounds)
        for node, bounds in zip((*weights, *plan.coefficient_nodes), ranges, strict=True)
        if _is_coarse(bounds, precision)
    ] + [
        (f"the neighbour's value {text}", bounds)
        for text, bounds in features
        if _is_coarse(bounds, precision)
    ]
    coarse.sort(key=lambda item: item[1].magnitude)
    findings = dict.fromkeys(_loss(what, bounds, precision) for what, bounds in coarse)
    return list(findings)[:_MOST_PER_QUERY]


def _is_coarse(bounds: Interval, precision: int) -> bool:
    units = bounds.magnitude * (1 << precision)
    is_exact = bounds.low == bounds.high and units.denominator == 1
    return not is_exact and units < 10**_FEWEST_DIGITS


def _loss(what: str, bounds: Interval, precision: int) -> str:
    magnitude = bounds.magnitude
    units = magnitude * (1 << precision)
    if 2 * units <= 1:
        loss = "rounds to 0"
    else:
        loss = f"keeps at most {phrases.counted(max(floor(log10(units)), 0) + 1, 'digit')}"
    leading_zeros = magnitude.denominator.bit_length() - magnitude.numerator.bit_length()
    advised = 8 * ceil((leading_zeros + _BITS_ADVISED) / 8)
    remedy = f"Raise network.precision to {advised}, or use smaller units"
    if advised > MAX_PRECISION:
        remedy = "No network.precision is enough for it, so use smaller units"
    return f"{what} {loss} at precision = {precision}. {remedy}"


def _fatal_absences(program: Program, query: Query) -> Iterator[tuple[str, str]]:
    """Each neighbour without which the query has no answer, and why."""
    plan = query.full_plan
    problems: dict[Hashable, str | None] = {}
    for absent in sorted(plan.owners):
        if not (plan.totals or plan.opens) and _surely_survives(program, plan, absent):
            continue
        if (role := _role(program, query, absent)) not in problems:
            problems[role] = _problem_without(program, query, absent)
        if problem := problems[role]:
            yield absent, problem


def _role(program: Program, query: Query, owner: str) -> Hashable:
    """Equal for neighbours that are missed alike, so that a wide total is compiled once more."""
    plan, member = query.full_plan, program.network.members[owner]
    if owner in plan.roster or re.search(rf"""[\["']{re.escape(owner)}[]"']""", query.text):
        return owner
    return (
        tuple(owner in total.features for total in plan.totals),
        tuple(value for name, value in plan.opens if name == owner),
        tuple(member.variables.items()),
        tuple(member.rules.items()),
        member.min_neighbors,
    )


def _problem_without(program: Program, query: Query, absent: str) -> str | None:
    """It names no neighbour, so that all who share the problem share one warning."""
    try:
        query.plan(tuple(name for name in program.neighbors if name != absent), {})
    except UnanswerableError as error:
        problem = _REFUSER.sub("", str(error)).replace(f"it lacks {absent},", "it lacks one,")
        return problem.replace(f" of {absent}, who is absent", " of one who is absent")
    return None


def _surely_survives(program: Program, plan: Plan, absent: str) -> bool:
    """Spares compiling the query again: an absence leaves the terms that it has no part in."""
    form, network = plan.forms[0], program.network
    untouched = (term.factors for term in form.products if absent not in term.factors)
    left = set(form.sums).union(*untouched) - {absent}
    has_distinguished = not plan.distinguished or network.distinguished(program.name, left)
    return len(left) >= network.floor(plan.roster) and bool(has_distinguished)
