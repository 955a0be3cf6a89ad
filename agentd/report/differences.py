"""What `check --against` says."""

from agentd import phrases
from agentd.advice.differences import concessions, differences
from agentd.config.network_file import PublicNetwork
from agentd.readers.agent_names import in_natural_order
from agentd.report.terminal import heading, say


def explain_differences(old: PublicNetwork, new: PublicNetwork, site: str) -> None:
    heading("What changes")
    found = list(differences(old, new))
    for difference in found:
        say(f"{difference.text}.", indent=2, hanging=2)
    if not found:
        say("Nothing that an agent goes by.", indent=2)
        return

    heading("Who must take the new file")
    sites = in_natural_order(set[str]().union(*(difference.sites for difference in found)))
    if any(difference.relinks for difference in found):
        say("Every site. Those that have it cannot link to the rest, so agree on a time.", indent=2)
    elif len(sites) == len(new.graph):
        say("Every site, in any order.", indent=2)
    else:
        say(f"Only {phrases.agents(sites)}, in any order. The others may take it later.", indent=2)

    heading(f"What agent {site} gives away")
    more = list(concessions(old, new, site))
    say("More than before:" if more else "No more than before.", indent=2)
    for text in more:
        say(f"{text}.", indent=2, hanging=2)
