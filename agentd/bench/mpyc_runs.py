"""Measures MPyC: one process for each party, on a full mesh of plain TCP."""

import subprocess
import sys
import time
from contextlib import ExitStack
from importlib.util import find_spec
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory

from agentd.bench.measurement import WARM_UP_STEPS, Measurement, summarize
from agentd.bench.workload import Case
from agentd.deploy.ports import free_addresses
from agentd.errors import RunError
from agentd.runtime.monitoring.sampling import Usage

# Pseudorandom secret sharing needs a key for each minority of the parties: 37 million with 28.
MOST_PARTIES_FOR_PRSS = 10


def is_installed() -> bool:
    return find_spec("mpyc") is not None


def measure_mpyc(style: str, case: Case, steps: int, patience: float) -> Measurement | None:
    """`style` is "plain" or "tuned". None if it has not finished within `patience` seconds."""
    count = case.neighbors + 1
    options = ["--no-log", *(f"-P{address}" for address in islice(free_addresses(), count))]
    if style == "tuned" or count > MOST_PARTIES_FOR_PRSS:
        options.append("--no-prss")
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(TemporaryDirectory(prefix="agentd-bench-")))
        errors = stack.enter_context((scratch / "errors.txt").open("w+"))
        files = [scratch / f"{party}.json" for party in range(count)]
        launched = time.monotonic()
        processes = []
        for party, file in enumerate(files):
            module = [sys.executable, "-P", "-m", "agentd.bench.mpyc_party"]
            arguments = [style, case.query, str(WARM_UP_STEPS + steps), str(file), f"-I{party}"]
            process = subprocess.Popen(module + arguments + options, stdout=errors, stderr=errors)
            stack.enter_context(process)
            stack.callback(process.kill)
            processes.append(process)
        while set(statuses := [process.poll() for process in processes]) != {0}:
            if any(statuses):
                errors.seek(0)
                last_line = errors.read().strip().rpartition("\n")[2]
                raise RunError(f"an MPyC party failed: {last_line}")
            if time.monotonic() - launched > patience:
                return None
            time.sleep(0.1)
        return summarize(f"MPyC {style}", case, [Usage.read(file) for file in files], launched)
