"""Real daemons in their own folders, to start, kill and freeze; and an oracle for their records."""

import json
import math
import os
import re
import secrets
import signal
import sys
import threading
from bisect import bisect_left
from functools import cached_property
from itertools import combinations, pairwise

import psutil

from agentd.config.folder import load_folder
from agentd.config.scenario import load_scenario
from agentd.deploy.folders import write_folders
from tests.support.commands import wait_until, write_scenario
from tests.support.processes import start


def scenario(names="1234", *, onlookers=(), extra="", **settings):
    """Everyone reads everyone in `names`, in a product too, so each query has a D.

    States never settle, so a value from a wrong step or a wrong roster shows in the result.
    `onlookers` are further neighbours of the first agent, with no query.
    """
    edges = [*combinations(names, 2), *((names[0], name) for name in onlookers)]
    lines = ["[network]", f"edges = {json.dumps(edges)}", "key_bits = 1024"]
    lines += [f"{key} = {value}" for key, value in settings.items()]
    lines += ["[bounds]", "x = [1, 3]", "[agents]"]
    for name in names:
        lines += [
            f"{name}.state.x = {_first_state(name)}",
            f'{name}.query.q = "sum(x[j] for j in neighbors)/4 - x*prod(x[j] for j in neighbors)"',
            f'{name}.update.x = "2 + sin(q + step)"',
        ]
    lines += [f"{name}.state.x = 1" for name in onlookers]
    return "\n".join([*lines, extra])


def _first_state(name):
    return 1 + int(name) / 8


def wrong_records(records):
    """What is amiss in the records of a `scenario`, by agent, judged in plain arithmetic."""
    steps = {name: [record["step"] for record in own] for name, own in records.items()}

    def state_before(name, step):
        index = bisect_left(steps[name], step)
        return records[name][index - 1]["state"]["x"] if index else _first_state(name)

    for name, own in records.items():
        if any(earlier >= later for earlier, later in pairwise(steps[name])):
            yield f"agent {name} recorded a step twice, or out of order"
        for record in own:
            step, results = record["step"], {}
            state = state_before(name, step)
            if record["status"] == "ok":
                roster = records.keys() - {name, *record["absent"]}
                values = [state_before(other, step) for other in roster]
                results = {"q": sum(values) / 4 - state * math.prod(values)}
                state = 2 + math.sin(results["q"] + step)
                if len(roster) < 2:
                    yield f"agent {name} has a result below the privacy floor: {record}"
            if not (_agree(record["results"], results) and _agree(record["state"], {"x": state})):
                yield f"expected {results} and x = {state}, found {record}"


def _agree(found, expected):
    return found.keys() == expected.keys() and all(
        abs(found[key] - value) < 1e-9 for key, value in expected.items()
    )


class Site:
    """One agent's folder, and the daemon that runs it. `log` is that of the latest start."""

    def __init__(self, folder):
        self.folder, self.name = folder, folder.name
        self.records_path = folder / "results.jsonl"
        self.process = None
        self.log = []

    def load(self):
        return load_folder(self.folder)

    @cached_property
    def address(self):
        return self.load().listen

    def edit(self, file, old, new):
        text = (self.folder / file).read_text()
        (self.folder / file).write_text(text.replace(old, new))

    def start(self, *options, env=None):
        assert self.process is None or self.process.poll() is not None, "it still runs"
        self.log = []
        self.process = start(["run", self.folder, *options], env=env)
        self._reader = threading.Thread(target=_copy, args=(self.process, self.log))
        self._reader.start()

    def wait(self, timeout=120):
        """The exit status. By then the log is whole, and it must hold nothing but log lines."""
        status = self.process.wait(timeout)
        self._reader.join()
        assert not self.said("Traceback|Exception|Warning:"), "".join(self.log)
        return status

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.wait()

    def kill(self):
        assert self.stop(signal.SIGKILL) == -signal.SIGKILL, "".join(self.log)

    def freeze(self):
        self.process.send_signal(signal.SIGSTOP)
        wait_until(lambda: psutil.Process(self.process.pid).status() == psutil.STATUS_STOPPED)

    def thaw(self):
        self.process.send_signal(signal.SIGCONT)

    @property
    def megabytes(self):
        return psutil.Process(self.process.pid).memory_info().rss / 1e6

    @property
    def open_files(self):
        return psutil.Process(self.process.pid).num_fds()

    def said(self, pattern):
        return [line for line in self.log if re.search(pattern, line)]

    def records(self, last_bytes=None):
        try:
            file = self.records_path.open("rb")
        except FileNotFoundError:
            return []
        with file:
            start = max(0, file.seek(0, os.SEEK_END) - last_bytes) if last_bytes else 0
            file.seek(start)
            return [json.loads(line) for line in file.read().split(b"\n")[bool(start) : -1]]

    @property
    def step(self):
        """The last that is recorded."""
        return max((record["step"] for record in self.records(last_bytes=4096)), default=-1)

    def until(self, condition):
        """Waits, but not for a daemon that has exited."""

        def holds():
            has_exited = not self._reader.is_alive()
            if condition():
                return True
            assert not has_exited, f"agent {self.name} has exited:\n{''.join(self.log)}"
            return False

        wait_until(holds)

    def until_said(self, pattern):
        self.until(lambda: self.said(pattern))
        return self.said(pattern)[0]

    def until_result(self, absent=(), after=None):
        """The first result with just these neighbours absent, after that step or else from now."""
        after = self.step if after is None else after

        def found():
            return [
                record
                for record in self.records(last_bytes=1 << 18)
                if record["step"] > after and record["results"] and record["absent"] == [*absent]
            ]

        self.until(found)
        return found()[0]


def _copy(process, lines):
    with process.stdout, process.stderr:
        for line in process.stderr:
            lines.append(line)


class Sites(dict):
    """The sites of a scenario, by name. No daemon outlives the `with` block."""

    def __init__(self, folder, text):
        folders = write_folders(load_scenario(write_scenario(folder, text)), folder / "sites")
        super().__init__({name: Site(path) for name, path in folders.items()})
        if sys.platform == "linux":
            # A loopback address of their own, so no other test can take a port while it is idle.
            host = "127." + ".".join(str(2 + secrets.randbelow(250)) for _ in range(3))
            for site in self.values():
                site.edit("network.toml", '"127.0.0.1:', f'"{host}:')

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        for site in self.started:
            if failure:
                print(f"agent {site.name}, exit status {site.process.poll()}:\n", *site.log[-20:])
            site.process.kill()
            site.process.wait()

    @property
    def started(self):
        return [site for site in self.values() if site.process]

    def start(self, *options, names=None, env=None):
        for name in names or self:
            self[name].start(*options, env=env)

    def run(self, *options, names=None, env=None):
        self.start(*options, names=names, env=env)
        self.finish()

    def finish(self):
        for site in self.started:
            assert site.wait() == 0, "".join(site.log)

    def until_whole(self):
        """Until every agent has a new result with nobody absent."""
        for site, step in [(site, site.step) for site in self.values()]:
            site.until_result(after=step)

    def stop_and_check(self):
        """Stops what still runs, and returns everyone's records, which must be right."""
        for site in self.started:
            site.process.terminate()
        self.finish()
        records = {site.name: site.records() for site in self.started}
        assert any(record["results"] for own in records.values() for record in own)
        wrong = list(wrong_records(records))
        assert not wrong, wrong[:3]
        return records
