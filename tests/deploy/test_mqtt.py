"""The MQTT guide's own commands, and its unit's, against a real Mosquitto on loopback."""

import getpass
import json
import os
import re
import shlex
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest

from agentd.config.scenario import load_scenario
from agentd.deploy.folders import write_folders
from agentd.deploy.ports import free_addresses
from tests.deploy.compose_tool import ROOT
from tests.deploy.test_systemd import analyze, needs_systemd
from tests.docs.blocks import blocks_in
from tests.support.commands import wait_until, write_scenario

UNIT = ROOT / "deploy/agentd-mqtt@.service"
BLOCKS = list(blocks_in(ROOT / "docs/guides/mqtt.md"))
SITES = ("mill", "dairy", "bakery")
PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin"])
TOOLS = ("mosquitto", "mosquitto_sub", "mosquitto_pub", "mosquitto_passwd")

needs_mosquitto = pytest.mark.skipif(
    not (all(shutil.which(tool, path=PATH) for tool in TOOLS) or os.getenv("CI")),
    reason="needs Mosquitto: the packages mosquitto and mosquitto-clients",
)


def from_guide(words):
    [text] = [block.text for block in BLOCKS if words in block.text]
    return text


def from_unit(site, state):
    """Its command and environment, as systemd would expand them."""
    text = UNIT.read_text().replace("\\\n", " ").replace("%i", site).replace("%S", str(state))
    [command] = re.findall("^ExecStart=(.*)", text, re.MULTILINE)
    assert "$" not in command.replace("$$", ""), "systemd would expand that, and not the shell"
    settings = shlex.split(" ".join(re.findall("^Environment=(.*)", text, re.MULTILINE)))
    return shlex.split(command.replace("$$", "$")), dict(each.split("=", 1) for each in settings)


class Plant(ExitStack):
    """A broker that wants a password, and the processes around it."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self.port = folder, next(free_addresses(set())).port
        self.broker = f"-h 127.0.0.1 -p {self.port}"
        self.environment = {**os.environ, "PATH": PATH, "XDG_CONFIG_HOME": str(folder)}
        self.log = folder / "broker.log"
        self.give_password(folder)
        self.run("mosquitto_passwd -b -c passwords agentd your-password")
        (folder / "mosquitto.conf").write_text(
            f"listener {self.port} 127.0.0.1\nuser {getpass.getuser()}\n"
            "password_file passwords\npersistence true\nlog_type subscribe\n"
        )

    def give_password(self, folder):
        for client in ("mosquitto_sub", "mosquitto_pub"):
            (folder / client).write_text(from_guide("your-password"))

    def start(self, command, site="", environment=None, **options):
        process = subprocess.Popen(
            ["sh", "-c", command] if isinstance(command, str) else command,
            cwd=self.folder,
            env={**self.environment, "site": site, "broker": self.broker, **(environment or {})},
            stdin=subprocess.DEVNULL,
            start_new_session=True,
            **options,
        )
        self.callback(_end_group, process)
        return process

    def run(self, command, site=""):
        assert self.start(command, site).wait(60) == 0

    def start_broker(self):
        with self.log.open("w") as log:
            broker = self.start("exec mosquitto -c mosquitto.conf", stderr=log)

        def is_listening():
            assert broker.poll() is None, self.log.read_text()
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", self.port)) == 0

        wait_until(is_listening)
        return broker


def _end_group(process):
    with suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()


@needs_mosquitto
def test_readings_and_records_pass_through_a_broker_and_outlast_its_restart(tmp_path):
    # Only for the test's speed, and its patience on a busy machine.
    text = from_guide("[network]").replace("period", "key_bits = 1024\ntimeout = 60\nperiod")
    write_folders(load_scenario(write_scenario(tmp_path, text)), tmp_path / "sites")
    (tmp_path / "agentd").symlink_to("sites")
    publish = from_guide(" -m ")

    def seen(site):
        # At least once is what the broker promises.
        lines = dict.fromkeys((tmp_path / f"{site}.seen").read_text().split("\n")[:-1])
        return [json.loads(line) for line in lines]

    def publish_round(minute, *energies):
        for site, energy in zip(SITES, energies, strict=True):
            plant.run(publish.replace(":15:", f":{minute}:").replace("12.5", str(energy)), site)

    with Plant(tmp_path) as plant:
        broker = plant.start_broker()
        agents = [plant.start(from_guide("--stdin"), site) for site in SITES[:2]]
        command, settings = from_unit("bakery", tmp_path)
        plant.give_password(tmp_path / "sites/bakery")
        agents.append(plant.start(command, "", settings | {"BROKER": plant.broker, "PATH": PATH}))
        for site in SITES:
            with (tmp_path / f"{site}.seen").open("w") as output:
                plant.start(from_guide("watch-"), site, stdout=output)
        wait_until(lambda: len(re.findall(" (meters|agentd)/", plant.log.read_text())) == 6)

        publish_round(15, 12.5, 12.5, 12.5)
        wait_until(lambda: all(seen(site) for site in SITES))
        broker.terminate()
        broker.wait(60)
        plant.start_broker()
        publish_round(30, 1, 2, 4)
        publish_round(30, 1, 2, 4)
        publish_round(45, 8, 16, 32.25)
        wait_until(lambda: all(len(seen(site)) == 3 for site in SITES))
        assert [agent.poll() for agent in agents] == [None] * 3
        agents[2].terminate()
        assert agents[2].wait(60) == 0

    assert seen("mill")[0] == json.loads(from_guide('"status"'))
    for site in SITES:
        totals = {record["time"][11:16]: record["results"]["total"] for record in seen(site)}
        assert totals == {"12:15": 37.5, "12:30": 7, "12:45": 56.25}
        on_disk = (tmp_path / "sites" / site / "results.jsonl").read_text().splitlines()
        assert seen(site) == [json.loads(line) for line in on_disk]


@needs_systemd
def test_systemd_accepts_the_unit_and_rates_its_exposure_at_2_of_10_or_less():
    status, output = analyze("verify", UNIT)
    assert status == 0 and "agentd-mqtt@" not in output, output
    status, output = analyze("security", "--offline=true", "--threshold=20", UNIT)
    assert status == 0, output
