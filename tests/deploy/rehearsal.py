"""What scripts/rehearse runs: the demo's Compose file, then one that `agentd compose` wrote."""

import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path

import psutil

from tests.deploy.batteries import SCENARIO, count_right_results, records_of
from tests.deploy.compose_tool import ROOT, compose_command, read_compose
from tests.deploy.containers import Image, Project
from tests.support.commands import agentd, wait_until, write_scenario

_OPERATOR = 4321
_AWKWARD_NAMES = {"north": "Nord 1", "east": "nord_1", "south": "Süd", "west": "西"}


class Rehearsal:
    def __init__(self, project, scenario_text):
        self._project, self._scenario_text = project, scenario_text
        self._services = [name for name, s in project.services.items() if "healthcheck" in s]

    def run(self):
        project = self._project
        project.connect()
        project.up()
        self._until("all agents have results with everyone present")
        self._check_confinement()
        assert all(map(project.is_healthy, self._services))
        print("  every health check passes")

        one, other = self._services[:2]
        project.cut(one, other)
        apart = {one: [self._agent(other)], other: [self._agent(one)]}
        self._until(f"with the link from {one} to {other} cut, all go on", apart)
        project.heal(one, other)
        self._until("with the link healed, everyone is present again")

        project.stop()
        assert not any(map(project.is_healthy, self._services))
        before = {service: self._records(service) for service in self._services}
        project.up()
        self._until("stopped and started again, they resume")
        project.stop()
        assert all(self._records(s)[: len(old)] == old for s, old in before.items())

        records = {self._agent(service): self._records(service) for service in self._services}
        count = count_right_results(self._scenario_text, records)
        print(f"  all {count} results agree with plain arithmetic")

    def _folder(self, service):
        [volume] = self._project.services[service]["volumes"]
        return self._project.storage(volume)

    def _agent(self, service):
        return tomllib.loads((self._folder(service) / "agent.toml").read_text("utf-8"))["name"]

    def _records(self, service):
        return records_of(self._folder(service))

    def _until(self, claim, absent=None):
        """Until each agent has three new results in a row, with just these neighbours absent."""
        started = time.monotonic()
        known = {service: len(self._records(service)) for service in self._services}

        def holds(service):
            assert self._project.processes[service].poll() is None, self._project.log(service)
            last = self._records(service)[known[service] :][-3:]
            wanted = ("ok", (absent or {}).get(service, []))
            return [(record["status"], record["absent"]) for record in last] == [wanted] * 3

        wait_until(lambda: all(map(holds, self._services)), timeout=180)
        print(f"  {claim} ({time.monotonic() - started:.0f} s)")

    def _check_confinement(self):
        project = self._project
        pids = [project.processes[service].pid for service in self._services]
        assert all(0 not in psutil.Process(pid).uids() for pid in pids)
        networks = {Path(f"/proc/{pid}/ns/net").readlink() for pid in (*pids, os.getpid())}
        assert len(networks) == len(pids) + 1
        for service in self._services:
            assert project.execute(service, "hostname").stdout.strip() == service
            found = project.execute(service, "find", "/agent", "/sites", "/src", "-name", "key.pem")
            assert found.stdout.split() == ["/agent/key.pem"]
        print("  none is root; each has its own network and host name, and sees only its own key")


def _rehearse(compose_file, scenario_text, image, scratch):
    scratch.mkdir()
    with Project(read_compose(compose_file), image, scratch) as project:
        Rehearsal(project, scenario_text).run()


def _operators_folders(scratch):
    """The demo as a user's own network: loopback addresses, awkward names, private files."""
    text = re.sub(r'address = "[^"]*", |listen = .*', "", SCENARIO.read_text())
    for old, new in _AWKWARD_NAMES.items():
        text = re.sub(rf'"{old}"|^{old}\b', f'"{new}"', text, flags=re.MULTILINE)
    sites = scratch / "my $HOME sites"
    agentd("init", write_scenario(scratch, text), "--out", sites)
    for path in sites.rglob("*"):
        os.chown(path, _OPERATOR, _OPERATOR)
    (scratch / "compose.yml").write_text(agentd("compose", sites).stdout)
    return scratch / "compose.yml", text


def main(python=sys.executable):
    if os.geteuid() or not (shutil.which("ip") and compose_command()):
        sys.exit("The rehearsal needs root, to make namespaces, and iproute2 and Compose.")
    sys.stdout.reconfigure(line_buffering=True)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    os.umask(0o022)
    with tempfile.TemporaryDirectory(prefix="rehearse-") as name:
        scratch = Path(name)
        print(f"Dockerfile, on {subprocess.check_output([python, '-V'], text=True).strip()}")
        image = Image(scratch / "image", python)
        image.build(ROOT)
        print("docker-compose.yml")
        _rehearse(ROOT / "docker-compose.yml", SCENARIO.read_text(), image, scratch / "demo")
        print("agentd compose")
        _rehearse(*_operators_folders(scratch), image, scratch / "own")


if __name__ == "__main__":
    main(*sys.argv[1:])
