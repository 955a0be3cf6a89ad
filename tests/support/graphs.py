"""Runs a graph file through `simulate`, and reads the graph back from the records."""

import warnings

import agentd


def simulate_graph(folder, content, keys="", rest="", **options):
    """Returns each agent's records, and the warnings."""
    (folder / "links").write_bytes(content.encode() if isinstance(content, str) else content)
    path = folder / "scenario.toml"
    path.write_text(f'[network]\ngraph = "links"\n{keys}\n{rest}', encoding="utf-8")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        records = agentd.simulate(path, **{"steps": 1, **options})
    return records, [str(warning.message) for warning in caught]


def links_in(folder, content, keys="", rest=""):
    """Returns the links, and the warnings. Each agent is away once, which its neighbours record."""
    names, said = simulate_graph(folder, content, keys, rest)
    absent = [(name, step, step) for step, name in enumerate(names)]
    records, _ = simulate_graph(folder, content, keys, rest, steps=len(names), absent=absent)
    found = {frozenset((r.agent, j)) for name in names for r in records[name] for j in r.absent}
    return found, said


def pairs(text):
    """From "a-b b-c"."""
    return {frozenset(pair.split("-")) for pair in text.split()}


def matpower(*branches, after="", types=(3, 1, 1, 1)):
    """A case whose branches are (from, to, reactance, status)."""
    buses = "".join(
        f"\t{bus}\t{kind}\t0\t0\t0\t0\t1\t1\t0\t110\t1\t1.1\t0.9;\n"
        for bus, kind in enumerate(types, 1)
    )
    rows = "".join(
        f"\t{a}\t{b}\t0.01\t{x}\t0\t90\t90\t90\t0\t0\t{on}\t-360\t360;\n"
        for a, b, x, on in branches
    )
    return (
        "function mpc = valley\n%VALLEY  The valley's grid, 100% made up.\nmpc.version = '2';\n"
        f"mpc.baseMVA = 100;\n%% bus data\nmpc.bus = [\n{buses}];\n"
        "mpc.gen = [\n\t1\t0\t0\t50\t-50\t1\t100\t1\t80\t0;\n];\n"
        f"%\tfbus\ttbus\tr\tx\nmpc.branch = [ %% in ohms\n{rows}];\n{after}"
    )
