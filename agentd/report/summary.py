"""The tables that end a run."""

from collections import defaultdict

from agentd import phrases
from agentd.config.scenario import Scenario
from agentd.lab.tally import Tally
from agentd.report.terminal import heading, number, say, table

_MOST_AGENTS = 40
_COLUMNS = 5


def show_last_values(tally: Tally) -> None:
    records = [agent.last for agent in tally.agents.values() if agent.last is not None]
    values = {record.agent: {**record.results, **record.state} for record in records[:_MOST_AGENTS]}
    columns = list(dict.fromkeys(name for row in values.values() for name in row))
    if columns:
        heading("Results and states at each agent's last step")
    for start in range(0, len(columns), _COLUMNS):
        shown = columns[start : start + _COLUMNS]
        if start:
            say()
        table(
            ["agent", *shown],
            (
                [agent, *(number(row[name]) if name in row else "" for name in shown)]
                for agent, row in values.items()
                if not row.keys().isdisjoint(shown)
            ),
        )
    if columns and len(records) > _MOST_AGENTS:
        say(f"and {phrases.counted(len(records) - _MOST_AGENTS, 'more agent')}", indent=2)


def show_ranges(tally: Tally, scenario: Scenario) -> None:
    """One row for all the agents that have a state of the same name and bounds."""
    extremes: defaultdict[tuple[str, str], list[tuple[float, str]]] = defaultdict(list)
    for name, agent in tally.agents.items():
        for state, ends in agent.reached.items():
            bounds = scenario.programs[name].variables[state].bounds
            extremes[state, str(bounds or "none")] += [(end, name) for end in ends]
    rows = []
    for (state, declared), reached in extremes.items():
        low, high = (pick(reached, key=lambda pair: pair[0]) for pick in (min, max))
        rows.append([state, number(low[0]), low[1], number(high[0]), high[1], declared])
    if rows:
        heading("The range that each state reached")
        table(["state", "lowest", "at agent", "highest", "at agent", "bounds"], rows, (0, 2, 4, 5))


def show_lost_steps(tally: Tally) -> None:
    alike = defaultdict(list)
    for name, agent in tally.agents.items():
        if agent.missed.count:
            alike[f"missed {agent.missed}: absent, so there is no record"].append(name)
        for reason, steps in agent.skipped.items():
            alike[f"skipped {steps}: {reason}"].append(name)
    if not alike:
        say()
        return say("No agent skipped or missed a step.")
    heading("Skipped and missed steps")
    for what, agents in alike.items():
        say(f"{phrases.agents(agents)} {what}", indent=2, hanging=2)
    if any(agent.skipped for agent in tally.agents.values()):
        say(
            "Neighbours may have used the values of an agent that then skipped, so a total that "
            "your algorithm conserves may have shifted."
        )
