"""Runs the analysis in a process of its own, which can be ended whatever it is in the middle of.

It reads one request, and writes a JSON line for each outcome as soon as it has one.
"""

import gc
import json
import signal
import sys
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from math import ceil
from pathlib import Path
from typing import Any

from agentd.errors import AgentdError

# The work is sized to this share of the limit, so that a slower machine finishes it too.
_SHARE_OF_LIMIT = 0.6


def main() -> None:
    request = json.load(sys.stdin)
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    if hasattr(signal, "alarm"):
        # In case the command is killed, and so cannot end this process.
        signal.alarm(ceil(request["seconds"]) + 1)
    # A symbolic run is millions of small objects, none of them garbage.
    gc.set_threshold(200_000, 50, 1000)
    for line in replies(request):
        print(line, flush=True)


def replies(request: Mapping[str, Any]) -> Iterator[str]:
    from agentd.audit.analysis import analyse
    from agentd.config.scenario import load_scenario

    try:
        scenario = load_scenario(Path(request["scenario"]))
        seconds = request["seconds"] * _SHARE_OF_LIMIT
        coalitions, steps, steady = (request[key] for key in ("coalitions", "steps", "steady"))
        for outcome in analyse(scenario, coalitions, steps, seconds, steady):
            yield json.dumps(asdict(outcome))
    except AgentdError as error:
        yield json.dumps({"error": str(error)})


if __name__ == "__main__":
    main()
