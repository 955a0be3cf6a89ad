"""How soon a daemon that answers only totals is ready, when it has the machine to itself."""

import subprocess
import sys
import time
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from agentd.bench.daemons import scenario_of
from agentd.bench.workload import Case
from agentd.deploy.folders import write_folders
from agentd.errors import RunError
from agentd.runtime.monitoring.sampling import Usage


def seconds_to_ready(runs: int) -> float:
    """From its launch until it listens and begins a step, with no neighbour to wait for."""
    with TemporaryDirectory(prefix="agentd-bench-") as name:
        scratch = Path(name)
        scenario = scenario_of(Case("total", max(runs, 2)), scratch, startup_timeout=0)
        folders = write_folders(scenario, scratch / "agents")
        return median(_launch(folders[str(member + 1)]) for member in range(runs))


def _launch(folder: Path) -> float:
    usage = folder / "usage.json"
    command = [sys.executable, "-P", "-m", "agentd", "run", str(folder), "--steps", "1"]
    launched = time.monotonic()
    ended = subprocess.run(
        [*command, "--supervised-usage", str(usage)], capture_output=True, text=True, check=False
    )
    if ended.returncode:
        raise RunError(f"a daemon that ran alone failed: {ended.stderr.strip()}")
    return Usage.read(usage).samples[0].began - launched
