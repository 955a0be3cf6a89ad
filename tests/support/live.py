"""Four meters whose readings a program passes in."""

from agentd.config.scenario import load_scenario
from agentd.deploy.folders import write_folders
from tests.support.commands import write_scenario

METERS = """
[network]
edges = [["a", "b"], ["a", "c"], ["a", "d"], ["b", "c"], ["b", "d"], ["c", "d"]]
key_bits = 1024
timeout = {timeout}

[bounds]
load = [-8, 8]

[defaults]
readings = ["load"]
state.seen = 0
query.others = "sum(load[j] for j in neighbors)"
update.seen = "seen + others"
"""


def meters(folder, timeout=60):
    return write_scenario(folder, METERS.format(timeout=timeout))


def meter_folders(folder, timeout=60):
    return write_folders(load_scenario(meters(folder, timeout)), folder / "sites")
