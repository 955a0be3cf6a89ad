"""What `check` says of one agent's folder."""

from agentd import phrases
from agentd.advice.formula import formula
from agentd.config.file_names import NETWORK_FILE
from agentd.config.folder import AgentFolder
from agentd.report.clock import explain_clock
from agentd.report.costs import engine_text, suggest_engine
from agentd.report.disclosure import explain_own_values, explain_values
from agentd.report.fingerprint import spoken
from agentd.report.readings import explain_readings
from agentd.report.scenario import explain_query
from agentd.report.terminal import heading, item, say


def explain_site(agent: AgentFolder) -> None:
    program, network = agent.program, agent.program.network
    say(
        f"{agent.path} is valid: agent {program.name}, one of {len(network.members)}, "
        f"{engine_text(network)}, precision {network.precision}."
    )
    explain_own_values(program, agent.settings.min_neighbors)
    others = {name: network.readable(name) for name in network.members if name != program.name}
    explain_values("What neighbours may learn of the other sites", network, others)
    for query in program.queries:
        plan = query.full_plan
        heading(f"Query {query.name}")
        form = formula(plan.forms[0], program.neighbors)
        explain_query(form, {program.name: plan}, network, agent.settings.shares)
    suggest_engine([program], agent.settings.shares)

    explain_clock(network.grid, agent.settings.delay, catch_up=agent.settings.catch_up)
    explain_readings({program.name: agent.input} if agent.input else {})
    heading("Connections")
    if agent.listen:
        item("listens", f"on {agent.listen}, for calls from {phrases.listed(program.neighbors)}")
    else:
        item("listens", "nowhere: it has no address, and accepts no calls")
    for name in program.neighbors:
        if name in agent.addresses:
            item("calls", f"{name} at {agent.addresses[name]}")

    heading(f"Fingerprint of {NETWORK_FILE}")
    say(spoken(agent.settings.fingerprint), indent=2)
    say("Compare all of it with the other operators, by phone or in person.", indent=2)
