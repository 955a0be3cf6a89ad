"""Sets `check`'s estimate beside what daemons take: python -m tests.bench.estimates [WORD...]

With words, it runs only the cases whose names hold one of them.
"""

import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from agentd.advice.engine_costs import Cost
from agentd.advice.estimate import network_cost
from agentd.bench.measurement import WARM_UP_STEPS
from agentd.bench.workload import FORMULAS
from agentd.config.scenario import load_scenario
from agentd.lab.up import run_network
from agentd.runtime.monitoring.sampling import Usage

CONFIGS = Path(__file__).parents[2] / "configs"
SECONDS, FEWEST_STEPS, MOST_STEPS = 1, 4, 64
UPDATE = 'update.x = "1.9 - 0.9*x"'
PLAIN_SUM = "sum(x[j] for j in neighbors)"
GRADIENT, WEIGHTED_SUM = FORMULAS["gradient"], FORMULAS["sum"]


def star(query, neighbors=3, length=1, *, allow="formula", public=False, network=""):
    others = range(1, neighbors + 1)
    weights = ", ".join(f"{j} = {0.5 + j / 100}" for j in others)
    tables = ", ".join(f"{name} = {{ {weights} }}" for name in ("w", "c1", "c2"))
    return f"""
[network]
edges = {[[0, j] for j in others]}
{network}
[bounds]
x = [0, 2]
[allow]
x = "{allow}"
[defaults]
state.x = {[0.1 + k / length for k in range(length)] if length > 1 else 0.3}
{UPDATE}
[agents.0]
query.q = "{query}"
public = {["q"] * public}
params = {{ a = 0.7, b0 = 0.4, b1 = 0.3, {tables} }}
"""


STARS = {
    "total": star(PLAIN_SUM, allow="total"),
    "total of 9": star(PLAIN_SUM, 9, allow="total"),
    "total of 100": star(PLAIN_SUM, 100, allow="total"),
    "total, list of 10,000": star(PLAIN_SUM, length=10_000, allow="total"),
    "total, constant list": star(PLAIN_SUM, length=10_000, allow="total").replace(UPDATE, ""),
    "public sum, list of 1,000": star(WEIGHTED_SUM, length=1000, public=True),
    "weighted sum": star(WEIGHTED_SUM),
    "weighted sum, list of 100": star(WEIGHTED_SUM, length=100),
    "gradient": star(GRADIENT),
    "gradient, direct shares": star(GRADIENT, network='shares = "direct"'),
    "gradient of 9": star(GRADIENT, 9),
    "product, list of 100": star("prod(x[j] for j in neighbors)", length=100),
}


def cases(folder):
    """Each name and scenario, on each engine if it has a formula."""
    shutil.copytree(CONFIGS, folder, dirs_exist_ok=True)
    examples = {path.stem: path.read_text("utf-8") for path in sorted(CONFIGS.glob("*.toml"))}
    for name, text in (STARS | examples).items():
        for engine in ("paillier", "ot"):
            path = folder / "case.toml"
            settings = f'[network]\nengine = "{engine}"\ntimeout = 60\nstartup_timeout = 900'
            path.write_text(text.replace("[network]", settings), "utf-8")
            scenario = load_scenario(path)
            queries = (query for each in scenario.programs.values() for query in each.queries)
            if not any(query.full_plan.roster for query in queries):
                yield name, scenario
                break
            yield f"{name}, {engine}", scenario


def measured(scenario):
    steps = min(max(round(SECONDS / network_cost(scenario).seconds), FEWEST_STEPS), MOST_STEPS)
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        run_network(scenario, lambda _: None, steps=WARM_UP_STEPS + steps, usage_folder=folder)
        agents = [Usage.read(file).samples for file in folder.glob("*.json")]
    spans = [(own[WARM_UP_STEPS - 1], own[-1], len(own) - WARM_UP_STEPS) for own in agents]
    return Cost(
        sum((last.cpu - first.cpu) / count for first, last, count in spans),
        sum((last.sent - first.sent) / count for first, last, count in spans),
    )


def main(words):
    print(f"{'For a step':38}{'CPU ms':>10}{'measured':>10}{'kB':>10}{'measured':>10}")
    worst = 1
    with TemporaryDirectory() as scratch:
        for name, scenario in cases(Path(scratch)):
            if not words or any(word in name for word in words):
                guess, found = network_cost(scenario), measured(scenario)
                worst = max(worst, *(max(a / b, b / a) for a, b in zip(guess, found, strict=True)))
                times = f"{1000 * guess.seconds:10.1f}{1000 * found.seconds:10.1f}"
                sizes = f"{guess.traffic / 1000:10.1f}{found.traffic / 1000:10.1f}"
                print(f"{name:38}{times}{sizes}", flush=True)
    print(f"The estimate is out by a factor of {worst:.2f} at most.")


if __name__ == "__main__":
    main(sys.argv[1:])
