"""Every state, param and input is a number that occurs nowhere by chance. None may get out."""

import json
import random
import re
import shutil
import struct
import urllib.request
from contextlib import ExitStack

import pytest

from tests.deploy.batteries import records_of
from tests.deploy.operators import free_ports, side_by_side
from tests.support.commands import agentd, running, wait_until, write_scenario

NAMES = "abcd"
ROWS = 600
SCENARIO = """
[network]
edges = [["a", "b"], ["a", "c"], ["a", "d"], ["b", "c"], ["b", "d"], ["c", "d"]]
key_bits = 1024
period = 0.5

[bounds]
x = [0, 1e6]
load = [0, 1e6]

[defaults]
input = "{name}.csv"
query.mean = "sum(weight[j]*(x[j] + load[j]) for j in neighbors)/6e6"
query.joint = "gain*prod(x[j]/1e6 for j in neighbors)"
update.x = "(x + mean + joint + load)/4"
"""
_NUMBER = re.compile(rb"\d+(?:\.\d+)?(?:[eE][-+]?\d+)?")


def marked(rng):
    """Never near a whole number, which a digest may spell by chance."""
    return round(rng.randrange(100_000, 999_999) + rng.uniform(0.1, 0.9), 6)


def leaks(content, values):
    """The values in `content`: as a double, or as a decimal with eight or more digits right."""
    spelled = {f"{float(number):.7e}" for number in _NUMBER.findall(content)}
    return [
        value
        for value in values
        if f"{value:.7e}" in spelled or any(struct.pack(f, value) in content for f in ("<d", ">d"))
    ]


class Run:
    """`private` is what each agent alone may hold, and `shown` all that agents gave out."""

    def __init__(self, root):
        self.sites, self.private, self.shown = root / "sites", {}, {}
        agentd("init", self._write_scenario(root), "--out", self.sites)
        ports = dict(zip(NAMES, free_ports(len(NAMES)), strict=True))
        with ExitStack() as stack:
            processes = {}
            for name, form in zip(NAMES, ["text", "json"] * 2, strict=True):
                log = stack.enter_context((root / f"{name}.log").open("w"))
                options = ["--log-level", "debug", "--log-format", form, "--metrics", ports[name]]
                command = running("run", self.sites / name, *options, stdout=log, stderr=log)
                processes[name] = stack.enter_context(command)
            wait_until(lambda: all(len(records_of(self.sites / name)) > 4 for name in NAMES))
            self._watch(ports)
            # An outage takes other paths through the code, and gives other log lines.
            processes["d"].kill()
            wait_until(lambda: records_of(self.sites / "a")[-1]["absent"] == ["d"])
            for process in processes.values():
                process.terminate()
                process.wait()
        for name in NAMES:
            self.shown[f"log of {name}"] = (root / f"{name}.log").read_bytes()
            for record in records_of(self.sites / name):
                self.private[name] += [record["state"]["x"], *record["results"].values()]

    def _write_scenario(self, root):
        rng, text = random.Random(5), SCENARIO
        for name in NAMES:
            x, unread, gain, *weights = first = [marked(rng) for _ in range(6)]
            loads = [marked(rng) for _ in range(ROWS)]
            self.private[name] = first + loads
            # An empty reading, so that the agent sits a step out.
            cells = [*loads[:2], "", *loads[2:]] if name == "b" else loads
            rows = "".join(f"t{row},{cell}\n" for row, cell in enumerate(cells))
            (root / f"{name}.csv").write_text(f"time,load\n{rows}")
            pairs = zip(NAMES.replace(name, ""), weights, strict=True)
            table = ", ".join(f"{neighbor} = {weight}" for neighbor, weight in pairs)
            text += f"[agents.{name}]\nstate = {{ x = {x}, unread = {unread} }}\n"
            text += f"params = {{ gain = {gain}, weight = {{ {table} }} }}\n"
        return write_scenario(root, text)

    def _watch(self, ports):
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        for name, port in ports.items():
            with direct.open(f"http://127.0.0.1:{port}/metrics") as response:
                self.shown[f"metrics of {name}"] = response.read()
            self.shown[f"status file of {name}"] = (self.sites / name / "status.json").read_bytes()
        commands = [("status", "a"), ("status", "b", "--json"), ("compose", ".")]
        outputs = side_by_side(*((self.sites, *command) for command in commands))
        for command, output in zip(commands, outputs, strict=True):
            self.shown[" ".join(command)] = output.encode()


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return Run(tmp_path_factory.mktemp("marked"))


def places_with_leaks(private, sites, shown):
    everyones = [value for values in private.values() for value in values]
    places = [place for place, content in shown.items() if leaks(content, everyones)]
    for name in private:
        others = [value for other, values in private.items() if other != name for value in values]
        for file in filter(lambda path: path.is_file(), (sites / name).rglob("*")):
            if leaks(file.read_bytes(), everyones if file.name == "network.toml" else others):
                places.append(f"{name}/{file.name}")
    return places


def test_no_marked_value_gets_out(run):
    assert places_with_leaks(run.private, run.sites, run.shown) == []


def test_the_search_had_the_real_thing_to_look_through(run):
    assert b"debug: step 4: ok" in run.shown["log of a"]
    assert b"going on without agent d" in run.shown["log of a"]
    assert b"step 2 is skipped" in run.shown["log of b"]
    assert b"agentd_steps_total" in run.shown["metrics of a"]
    assert json.loads(run.shown["status b --json"])["steps_ok"] > 3
    for name, values in run.private.items():
        own = b"\n".join(file.read_bytes() for file in (run.sites / name).iterdir())
        assert leaks(own, values) == values


def test_a_value_planted_anywhere_is_found(run, tmp_path):
    sites = shutil.copytree(run.sites, tmp_path / "sites")
    state, *_, result = run.private["a"]
    for place, content in run.shown.items():
        planted = {place: content + f"x={state:.7e}".encode()}
        assert places_with_leaks(run.private, tmp_path / "nowhere", planted) == [place]
    plants = {
        "a/network.toml": f"# {state}".encode(),
        "b/results.jsonl": json.dumps({"heard": -result}).encode(),
        "c/cache.bin": struct.pack(">d", run.private["b"][10]),
    }
    for place, content in plants.items():
        with (sites / place).open("ab") as file:
            file.write(content)
    assert places_with_leaks(run.private, sites, run.shown) == list(plants)
