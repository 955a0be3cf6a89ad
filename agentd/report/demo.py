"""What `demo` runs and says."""

from collections.abc import Sequence
from contextlib import closing
from importlib.resources import as_file, files

from agentd import phrases
from agentd.advice.formula import public_shape
from agentd.config.scenario import Scenario, load_scenario
from agentd.crypto.engine import Kind
from agentd.errors import RunError
from agentd.lab.launch import Main
from agentd.lab.signals import stop_on_signals
from agentd.lab.simulate import simulate
from agentd.lab.up import run_network
from agentd.protocol.assignment import Assignment
from agentd.query.network import elements_of
from agentd.query.program import Program, Query
from agentd.query.step import Record
from agentd.report.progress import Progress, Relay
from agentd.report.terminal import duration, heading, item, number, say, table

_TOLERANCE = 1e-8


def give_tour(main: Main | None = None) -> None:
    with as_file(files("agentd.lab") / "demo.toml") as path:
        scenario = load_scenario(path)
    host = scenario.programs["north"]
    gap, risk = sorted(host.queries, key=lambda query: query.name)
    _introduce(scenario, gap, risk)
    records, seconds = _run(scenario, main)
    heading(
        f"Results from {len(scenario.programs)} processes, over TLS, with "
        f"{scenario.network.key_bits}-bit keys ({duration(seconds)})"
    )
    _compare(records, list(simulate(scenario)))
    _show_total(gap)
    _show_views(host, risk)


def _introduce(scenario: Scenario, gap: Query, risk: Query) -> None:
    say("Four sites level out their batteries. Each keeps its own numbers to itself:")
    rows = []
    for name, program in scenario.programs.items():
        state, params = program.source.state, program.source.params
        penalty = str(params.get("penalty", "")).removesuffix(".0")
        rows.append([name, number(state["charge"]), number(state["outage"]), penalty])
    table(["site", "charge (kWh)", "outage (chance)", "penalty ($)"], rows)
    say()
    say("At each step every site asks how far it is from the rest, and moves closer:")
    say(f"{gap.name} = {gap.text}", indent=2)
    say("North also asks what it stands to lose if all the others are down at once:")
    say(f"{risk.name} = {risk.text}", indent=2)


def _run(scenario: Scenario, main: Main | None) -> tuple[list[Record], float]:
    records: list[Record] = []
    with (
        stop_on_signals() as stop,
        closing(Progress(scenario.steps)) as progress,
        closing(Relay()) as relay,
    ):

        def should_stop() -> bool:
            progress.show(len(records) // len(scenario.programs))
            return stop.is_made()

        run_network(
            scenario, records.append, on_warning=relay.add, should_stop=should_stop, main=main
        )
    return records, progress.elapsed


def _compare(private: Sequence[Record], plain: Sequence[Record]) -> None:
    results = {(record.step, record.agent): record.results for record in private}
    rows, worst = [], 0.0
    for record in plain:
        for name, value in record.results.items():
            found = results.get((record.step, record.agent), {}).get(name)
            if found is None:
                raise RunError(
                    f"{record.agent} got no result at step {record.step}. "
                    "If the machine is very busy, try again later"
                )
            [got], [expected] = elements_of(found), elements_of(value)
            difference = abs(got - expected)
            worst = max(worst, difference)
            figures = [f"{got:.8f}", f"{expected:.8f}", f"{difference:.1e}"]
            rows.append([str(record.step), record.agent, name, *figures])
    table(["step", "site", "query", "private", "plain", "difference"], rows, left=(1, 2))
    if worst > _TOLERANCE:
        raise RunError(f"a private result is off by {worst:.1e}. This is a fault in agentd")
    say("The plain column was computed in the open, from everybody's numbers.")


def _show_total(query: Query) -> None:
    [total] = query.full_plan.totals
    heading(f"What each site saw of its query {query.name}")
    say(
        f"The sum of the other {len(total.roster)} sites' {total.feature}, from masked replies. "
        f'They allow {total.feature} only as a "total", so each would refuse any other question.',
        indent=2,
    )


def _show_views(host: Program, query: Query) -> None:
    plan = query.full_plan
    shape, querier = plan.shape, host.name
    heading(f"What each party saw of {querier}'s query {query.name}")
    item(
        querier,
        f"{len(plan.roster)} encrypted replies at each step. Each one opens to randomly masked "
        "numbers. The masks cancel only when all are combined, which gives the result.",
    )
    item(
        "the others",
        f"the shape, {public_shape(plan)}, and that no ? exceeds "
        f"{2 ** max(shape.weight_bits, shape.factor_bits):,} "
        f"(inside brackets, {2**shape.factor_bits:,}). Not the penalty, not each other's values, "
        "and not the result.",
    )
    for name in plan.roster:
        entries = Assignment(plan.sizes, name).layout.entries
        kinds = [entry.kind for entry in entries]
        received = [
            f"{phrases.counted(kinds.count(kind), 'ciphertext')} {when}"
            for kind, when in ((Kind.REUSED, "at the start"), (Kind.FRESH, "at each step"))
            if kind in kinds
        ]
        role = " It replies last." if name == plan.distinguished else ""
        item(name, f"{phrases.listed(received)}, which only {querier} can open.{role}")
    item("outsiders", "the sizes and times of TLS traffic.")
    say()
    say(
        f'The others allow outage in a "formula". So they trust {querier} to follow the protocol, '
        "to choose no weights that single one of them out, and to collude neither with "
        f"{plan.distinguished} nor with both of the others. Results themselves can give values "
        "away, above all over many steps."
    )
    say()
    say("Next, write a scenario of your own, and see `agentd check --help`.")
