"""Runs four daemons for many steps, and kills and restarts one every few hundred.

Agent 1 reloads as often. All records rotate, and agent 2 also loses its results.jsonl at each kill.
"""

import argparse
import json
import os
import random
import sys
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path
from statistics import median

from agentd.runtime.disk.records import read_checked
from agentd.runtime.disk.requests import RELOAD, ask
from agentd.runtime.disk.resumption import COPY_FILE
from tests.support.sites import Sites, scenario, wrong_records

# Allocators settle during the first restarts; after them, a leak of 1 kB a step would pass this.
MOST_GROWTH_MB = 4
PART_BYTES, PARTS_KEPT = 100_000, 2
# Beside the records: keys, TOML files, marks and the status.
OTHER_BYTES = 20_000
_SPELLINGS = ("neighbors)/4", "neighbors)*0.25")


class Collector:
    """Holds each file of records open from when it appears, so that none is lost to the judge."""

    def __init__(self, sites):
        self._sites, self._files = sites, {name: {} for name in sites}
        self._is_done = threading.Event()
        self._thread = threading.Thread(target=self._watch)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._is_done.set()
        self._thread.join()
        for files in self._files.values():
            for file in files.values():
                file.close()

    def records(self, name):
        self._collect(name)
        parts = []
        for file in list(self._files[name].values()):
            file.seek(0)
            parts.append([json.loads(line) for line in file.read().split(b"\n")[:-1]])
        in_order = sorted(filter(None, parts), key=lambda part: part[0]["step"])
        return [record for part in in_order for record in part]

    def _watch(self):
        while not self._is_done.wait(0.05):
            for name in self._sites:
                self._collect(name)

    def _collect(self, name):
        for path in self._sites[name].folder.glob("results.jsonl*"):
            with suppress(FileNotFoundError):
                file = path.open("rb")
                if self._files[name].setdefault(os.fstat(file.fileno()).st_ino, file) is not file:
                    file.close()


def _bytes_in(folder):
    while True:
        with suppress(FileNotFoundError):
            # By inode, since a part may be seen under two names while it is renamed.
            return sum({s.st_ino: s.st_size for s in map(os.stat, folder.iterdir())}.values())


def _void_a_record_with_no_copy(site, records):
    """A kill between the two writes leaves one. Once the file is lost, its step is recorded anew.

    The judge still holds that file, so the line goes. Returns whether there was one.
    """
    copy = read_checked(site.folder / COPY_FILE)
    if len(records) < 2 or copy.step != records[-2]["step"]:
        return False
    lines = site.records_path.read_bytes().splitlines(keepends=True)
    site.records_path.write_bytes(b"".join(lines[:-1]))
    return True


def soak(folder, steps, every, seed, say=print):
    """Returns what went wrong. Agent 1 is never killed, so that a leak has time to show in it."""
    chance, began = random.Random(seed), time.monotonic()
    samples, lost = [], []
    most_bytes = voided = 0
    with Sites(folder, scenario()) as sites, Collector(sites) as collector:
        rotate = f"rotate = {{ megabytes = {PART_BYTES / 1e6}, keep = {PARTS_KEPT} }}"
        for site in sites.values():
            site.edit("agent.toml", "\nname =", f"\n{rotate}\nname =")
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
            most_bytes = max(most_bytes, _bytes_in(witness.folder))
            # An edit that changes no result, but must be compiled and sent to the neighbours.
            witness.edit("agent.toml", *_SPELLINGS[:: -1 if len(samples) % 2 == 0 else 1])
            if ask(witness.folder, RELOAD, None)["relinks"]:
                lost.append(f"a reload cost agent 1 its links at step {step}")
            victim.kill()
            kept = collector.records(victim.name)
            if victim.name == "2":
                if _void_a_record_with_no_copy(victim, kept):
                    kept.pop()
                    voided += 1
                victim.records_path.unlink(missing_ok=True)
            victim.start()
            sites.until_whole()
            if collector.records(victim.name)[: len(kept)] != kept:
                lost.append(f"agent {victim.name} lost records at step {step}")
        for site in sites.values():
            site.process.terminate()
        sites.finish()
        records = {name: collector.records(name) for name in sites}

    say(f"agent 1's folder held at most {most_bytes / 1e3:.0f} kB")
    say(f"kills of agent 2 that fell between a record and its copy: {voided}")
    wrong = list(wrong_records(records))
    everything = [record for own in records.values() for record in own]
    results = [record for record in everything if record["results"]]
    say(
        f"{records['1'][-1]['step'] + 1:,} steps and {len(samples)} kills in "
        f"{time.monotonic() - began:.0f} s: {len(results):,} results, "
        f"{sum(bool(record['absent']) for record in results):,} of them with an agent absent; "
        f"{len(everything) - len(results)} skipped; {len(wrong)} wrong"
    )
    if most_bytes > (PARTS_KEPT + 1) * PART_BYTES + OTHER_BYTES:
        lost.append("the folder grew")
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
