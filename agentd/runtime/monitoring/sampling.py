"""What a process has used by the end of each step, for `agentd bench`."""

import json
import re
import sys
import time
from pathlib import Path
from typing import NamedTuple


class Sample(NamedTuple):
    """Times are on the machine's monotonic clock, which its processes share."""

    began: float
    ended: float
    cpu: float  # since the process started, on all its threads
    sent: int


class Usage(NamedTuple):
    samples: list[Sample]
    peak_memory: int

    @classmethod
    def read(cls, path: Path) -> "Usage":
        samples, peak_memory = json.loads(path.read_text())
        return cls([Sample(*sample) for sample in samples], peak_memory)


class Sampler:
    """Writes only when closed, so that measuring costs a step next to nothing."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._samples: list[Sample] = []

    def step_ended(self, seconds: float, sent: int) -> None:
        now = time.monotonic()
        self._samples.append(Sample(now - seconds, now, time.process_time(), sent))

    def close(self) -> None:
        self._path.write_text(json.dumps(Usage(self._samples, _peak_memory())))


def _peak_memory() -> int:
    if sys.platform == "linux":
        # Here getrusage would count the parent's memory at the moment of the fork.
        return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])
    if sys.platform == "win32":
        return 0
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
