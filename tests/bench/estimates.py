"""Sets `check`'s estimate beside the measured time for a step: python -m tests.bench.estimates"""

from pathlib import Path
from statistics import mean
from tempfile import TemporaryDirectory

from agentd.advice.estimate import wall_seconds
from agentd.bench.measurement import WARM_UP_STEPS
from agentd.config.scenario import load_scenario
from agentd.lab.up import run_network
from agentd.runtime.monitoring.sampling import Usage

STEPS = 20


def measured_seconds(scenario):
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        run_network(scenario, lambda _: None, steps=WARM_UP_STEPS + STEPS, usage_folder=folder)
        agents = [Usage.read(file).samples for file in folder.glob("*.json")]
    return mean(own[-1].ended - own[WARM_UP_STEPS - 1].ended for own in agents) / STEPS


def main():
    print(f"{'ms for a step':16}{'estimate':>10}{'measured':>10}")
    for path in sorted(Path("configs").glob("*.toml")):
        scenario = load_scenario(path)
        estimate = wall_seconds(scenario)
        print(f"{path.stem:16}{1000 * estimate:10.1f}{1000 * measured_seconds(scenario):10.1f}")


if __name__ == "__main__":
    main()
