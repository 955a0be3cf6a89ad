"""Runs four daemons for many steps, and kills and restarts one every few hundred."""

import argparse
import random
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from tests.support.sites import Sites, scenario, wrong_records

# Allocators settle during the first restarts; after them, a leak of 1 kB a step would pass this.
MOST_GROWTH_MB = 4


def soak(folder, steps, every, seed, say=print):
    """Returns what went wrong. Agent 1 is never killed, so that a leak has time to show in it."""
    chance, began = random.Random(seed), time.monotonic()
    samples, lost = [], []
    with Sites(folder, scenario()) as sites:
        witness = sites["1"]
        sites.start()
        sites.until_whole()
        say("  step  killed  memory of agent 1  its open files")
        while not samples or witness.step < steps:
            due = witness.step + chance.randint(every * 2 // 3, every * 4 // 3)
            while (step := witness.step) < min(due, steps):
                witness.until(lambda: witness.step > step)
            victim = sites[chance.choice("234")]
            # The least of several counts leaves out files that are open for an instant.
            samples.append((witness.megabytes, min(witness.open_files for _ in range(20))))
            say(f"{step:6}  {victim.name:>6}  {samples[-1][0]:14.1f} MB  {samples[-1][1]:14}")
            victim.kill()
            kept = victim.records()
            victim.start()
            sites.until_whole()
            if victim.records()[: len(kept)] != kept:
                lost.append(f"agent {victim.name} lost records at step {step}")
        for site in sites.values():
            site.process.terminate()
        sites.finish()
        records = {name: site.records() for name, site in sites.items()}

    wrong = list(wrong_records(records))
    everything = [record for own in records.values() for record in own]
    results = [record for record in everything if record["results"]]
    say(
        f"{records['1'][-1]['step'] + 1:,} steps and {len(samples)} kills in "
        f"{time.monotonic() - began:.0f} s: {len(results):,} results, "
        f"{sum(bool(record['absent']) for record in results):,} of them with an agent absent; "
        f"{len(everything) - len(results)} skipped; {len(wrong)} wrong"
    )
    return [*wrong, *lost, *_leaks(samples, say)]


def _leaks(samples, say):
    quarter = max(1, len(samples) // 4)
    early, late = (
        [median(column) for column in zip(*part, strict=True)]
        for part in (samples[len(samples) // 4 :][:quarter], samples[-quarter:])
    )
    say(
        f"agent 1, second quarter to last: {early[0]:.1f} to {late[0]:.1f} MB, "
        f"{early[1]:g} to {late[1]:g} open files"
    )
    if late[0] > early[0] + MOST_GROWTH_MB:
        yield "memory grew"
    if late[1] > early[1]:
        yield "open files grew"


def main():
    parser = argparse.ArgumentParser(prog="scripts/soak", description=__doc__)
    parser.add_argument("--steps", type=int, default=10_000)
    parser.add_argument("--every", type=int, default=250, help="steps from a rejoin to a kill")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    sys.stdout.reconfigure(line_buffering=True)
    with tempfile.TemporaryDirectory() as folder:
        faults = soak(Path(folder), options.steps, options.every, options.seed)
    sys.exit("\n".join(faults[:10]) or 0)


if __name__ == "__main__":
    main()
