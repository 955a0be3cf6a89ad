"""What `check` says of a scenario."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

from agentd import phrases
from agentd.advice.estimate import network_cost, query_cost, usable_cores, wall_seconds
from agentd.advice.formula import Formula, formula, of_neighbor
from agentd.config.scenario import Scenario
from agentd.query.arithmetic.exact import Exact
from agentd.query.network import Network
from agentd.query.plan import Plan
from agentd.readers.agent_names import in_natural_order
from agentd.report.clock import explain_clock
from agentd.report.costs import engine_text, size, suggest_engine
from agentd.report.disclosure import explain_values
from agentd.report.readings import explain_readings
from agentd.report.terminal import duration, heading, item, say

_MOST_PRODUCTS = 6


def explain(scenario: Scenario) -> None:
    network = scenario.network
    links = sum(len(member.neighbors) for member in network.members.values()) // 2
    say(
        f"{scenario.path} is valid: {phrases.counted(len(network.members), 'agent')}, "
        f"{phrases.counted(links, 'link')}, {engine_text(network)}, "
        f"precision {network.precision}."
    )
    values = {name: program.variables for name, program in scenario.programs.items()}
    explain_values("What neighbours may learn", network, values)
    alike: defaultdict[tuple[str, Formula, Hashable], dict[str, Plan]] = defaultdict(dict)
    for name, program in scenario.programs.items():
        for query in program.queries:
            plan = query.full_plan
            form = formula(plan.forms[0], program.neighbors)
            parts = tuple(_totals(plan)), tuple(_opens(plan)), bool(plan.roster)
            alike[query.name, form, (plan.length, plan.shape.public, parts)][name] = plan
    for (query_name, form, _), plans in alike.items():
        everyone = len(plans) == len(scenario.programs)
        heading(f"Query {query_name} of {'every agent' if everyone else phrases.agents(plans)}")
        explain_query(form, plans, network, scenario.shares)
    explain_clock(network.grid, scenario.delay, catch_up=scenario.catch_up)
    explain_readings(scenario.inputs)
    _show_time(scenario)


def explain_query(form: Formula, plans: Mapping[str, Plan], network: Network, shares: str) -> None:
    """`plans` are those of the agents whose query has this form."""
    first = next(iter(plans.values()))
    if (length := first.length or 1) > len(first.forms):
        item("list", f"{length:,} elements")
    elif length > 1:
        item("list", f"{length} elements. This is the first; x@0 is the first element of x")
    _show_totals_and_opens(list(plans.values()))
    _show_form(form)
    if first.roster:
        _show_parties(plans)
        _show_sizes(list(plans.values()))
    _show_arithmetic(list(plans.values()))
    costs = [query_cost(plan, network, shares) for plan in plans.values()]
    seconds = _span((cost.seconds for cost in costs), duration)
    traffic = _span((cost.traffic for cost in costs), size)
    item("cost", f"about {seconds} of CPU and {traffic}, in all")


def _totals(plan: Plan) -> list[str]:
    return sorted({total.feature for total in plan.totals})


def _opens(plan: Plan) -> list[str]:
    return sorted({value for _, value in plan.opens})


def _show_totals_and_opens(plans: list[Plan]) -> None:
    if features := _totals(plans[0]):
        owners = _span(len(total.roster) for plan in plans for total in plan.totals)
        item("totals", f"of {phrases.listed(features)}, over {owners} neighbours")
    if values := _opens(plans[0]):
        senders = in_natural_order({owner for plan in plans for owner, _ in plan.opens})
        item("open", f"{phrases.listed(values)}, from {phrases.agents(senders)}")


def _show_form(form: Formula) -> None:
    if form.own:
        item("own part", form.own)
    if form.sums:
        item("sum part", form.sums)
    for number, product in enumerate(form.products[:_MOST_PRODUCTS], 1):
        item(f"product {number}", product)
    if len(form.products) > _MOST_PRODUCTS:
        item("", f"and {len(form.products) - _MOST_PRODUCTS} more products")


def _show_parties(plans: Mapping[str, Plan]) -> None:
    products = _span(plan.shape.product_count for plan in plans.values())
    neighbors = _span(len(plan.roster) for plan in plans.values())
    item("terms", f"T = {products} product{'s' * (products != '1')}, over {neighbors} neighbours")
    chosen = [
        plan.distinguished + (f" (for {name})" if len(plans) > 1 else "")
        for name, plan in plans.items()
        if plan.distinguished is not None
    ]
    if chosen:
        item("trust", f"D = {', '.join(chosen)}, who must not collude with the querier")
    else:
        item("trust", "with no products there is no distinguished neighbour D")
    features = {text for plan in plans.values() for ts in plan.functions.values() for text in ts}
    if features:
        shown = phrases.listed([of_neighbor(text) for text in sorted(features)])
        item("features", f"neighbours see this text, with any numbers in it: {shown}")
    if any(plan.shape.public for plan in plans.values()):
        item("public", "neighbours may see the coefficients that are constant")


def _show_sizes(plans: list[Plan]) -> None:
    lanes = _span(plan.sizes.field.lanes for plan in plans)
    item(
        "sizes",
        f"a field of {lanes} lane{'s' * (lanes != '1')} of "
        f"{_span(plan.sizes.field.lane_bits for plan in plans)} bits, "
        f"{_span(plan.sizes.scale_bits for plan in plans)} of them fractional"
        + " in all"
        * (lanes != "1"),
    )


def _show_arithmetic(plans: list[Plan]) -> None:
    accuracies = [plan.accuracy for plan in plans]
    low = min(bounds.low + error for bounds, error in accuracies)
    high = max(bounds.high - error for bounds, error in accuracies)
    item("result", f"from {_rounded(low, 4, ROUND_FLOOR)} to {_rounded(high, 4)}")
    error = max(error for _, error in accuracies)
    relative = max(error and error / (bounds.high - bounds.low) for bounds, error in accuracies)
    item("error", f"at most {_rounded(error, 2)}, or {_rounded(relative, 2)} of the result's range")


def _show_time(scenario: Scenario) -> None:
    cores, step = usable_cores(scenario), wall_seconds(scenario)
    heading(f"Estimated time with every agent on this machine ({phrases.counted(cores, 'core')})")
    cost = network_cost(scenario)
    item(
        "a step",
        f"about {duration(step)}, for {duration(cost.seconds)} of CPU and {size(cost.traffic)}",
    )
    if scenario.steps is not None and scenario.steps > 1:
        whole = duration(step * scenario.steps)
        once = "they are due" if scenario.network.grid else "the agents have started"
        item("the run", f"about {whole} for {scenario.steps:,} steps, once {once}")
    suggest_engine(scenario.programs.values(), scenario.shares)


def _span(values: Iterable[float], show: Callable[[float], str] = str) -> str:
    ordered = sorted(values)
    return " to ".join(dict.fromkeys([show(ordered[0]), show(ordered[-1])]))


def _rounded(value: Exact, digits: int, rounding: str = ROUND_CEILING) -> str:
    """Rounded outwards, so that a bound stays one. It may be too large for a float."""
    context = Context(digits, rounding)
    short = context.divide(int(value.numerator), int(value.denominator)).normalize(context)
    return f"{short:f}" if -4 < short.adjusted() < 6 else f"{short:e}"
