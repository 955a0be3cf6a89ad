"""Real daemons take new files as they run."""

import asyncio
import random
import re
import shutil
import signal
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import partial

import pytest

from agentd import Agent
from agentd.config.fields import certificate_text
from agentd.crypto.identity import Identity
from agentd.errors import ConfigError
from agentd.runtime.disk.requests import RELOAD, ask
from agentd.runtime.monitoring.status import read_status
from tests.runtime.rigs import call, call_as, framed, free_port, hello, hook, read_to_end
from tests.support.commands import agentd, unwrapped
from tests.support.sites import Sites, scenario, wrong_records

CONSTANTS = """
[network]
edges = [[1, 2], [1, 3]]
key_bits = 1024
period = 0.02
{settings}
[bounds]
x = [0, 100]
[agents]
1.query.total = "sum(x[j] for j in neighbors)"
1.state.count = 0
1.update.count = "count + 1"
2.state.x = 2
3.state.x = 30
"""


def constants(folder, settings=""):
    return Sites(folder, CONSTANTS.format(settings=settings))


def reload(site):
    return ask(site.folder, RELOAD, None)


def without(text, name):
    """The network file, less one agent."""
    text = re.sub(rf'\["{name}", "\w+"\],?|\["\w+", "{name}"\],?', "", text)
    return re.sub(rf"\[agents\.{name}\][^\[]*", "", text)


def has_reloaded(site, times):
    return len(site.said("reloaded, from")) >= times


def has_passed(site, step):
    return site.step > step


def test_a_site_is_added_one_is_rekeyed_and_one_retired_in_any_order(tmp_path):
    chance = random.Random(1)
    start = (datetime.now(UTC) + timedelta(seconds=2)).isoformat()
    text = scenario("12345", period=0.5, start=start, timeout=6, deadline=80, startup_timeout=80)
    with Sites(tmp_path, text) as sites:
        whole = (sites["1"].folder / "network.toml").read_text()

        def spread(network, names, key=None, then=None):
            for name in chance.sample(names, len(names)):
                site = sites[name]
                (site.folder / "network.toml").write_text(network)
                if key and name == "4":
                    (site.folder / "key.pem").write_bytes(key.to_pem())
                reloads = len(site.said("reloaded, from"))
                site.process.send_signal(signal.SIGHUP)
                site.until(partial(has_reloaded, site, reloads + 1))
                if then:
                    site.until_said(then)
                    then = None
                site.until(partial(has_passed, site, site.step))

        for name in "1234":
            (sites[name].folder / "network.toml").write_text(without(whole, "5"))
        sites.start(names="1234")
        steady_from = max(sites[name].until_result()["step"] for name in "1234")
        sites.start(names="5")
        spread(whole, "1234", then="agent 5 is left out: the network file of . does not have 5")
        sites.until_whole()

        old_key = shutil.copy(sites["4"].folder / "key.pem", tmp_path)
        old, new = sites["4"].load().identity, Identity.generate()
        whole = whole.replace(certificate_text(old.certificate), certificate_text(new.certificate))
        spread(whole, "12345", new)
        sites.until_whole()
        with call(sites["1"], old_key, "4") as thief:
            assert read_to_end(thief) == b""

        spread(without(whole, "3"), "1245")
        for name in "1245":
            sites[name].until_result()
        assert read_status(sites["1"].folder).neighbors.keys() == {"2", "4", "5"}
        for site in sites.values():
            site.process.terminate()
        sites.finish()

    records = {name: site.records() for name, site in sites.items()}
    for name, own in records.items():
        # A record does not list as absent an agent that the site's file does not have.
        steps = [int(line.split()[-2]) for line in sites[name].said(r"reloaded, from step \d+ on$")]
        for record in own:
            if name != "5" and record["step"] < steps[0]:
                record["absent"].append("5")
            if name != "3" and record["step"] >= steps[-1]:
                record["absent"].append("3")
    assert not list(wrong_records(records))
    for name in "12":
        steady = [(r["step"], r["status"]) for r in records[name] if r["step"] >= steady_from]
        assert steady == [(steady_from + n, "ok") for n in range(len(steady))]
        assert not sites[name].said("closed the connection to agent [125]")
    assert [name for name, site in sites.items() if site.said("with new links")] == ["4"]


def test_edits_take_effect_at_the_named_step_and_wrong_ones_not_at_all(tmp_path):
    with constants(tmp_path) as sites:
        hub, site = sites["1"], sites["2"]
        site.start("--log-level", "debug", "--reach", f"1={hub.address}")
        sites.start(names="13")
        address = site.address
        hub.until_result()

        site.edit("agent.toml", "x = 2", "x = 500")
        assert "x" in agentd("reload", site.folder, status=2).stderr
        site.edit("agent.toml", "x = 500", "x = 5")
        with socket.create_server(("127.0.0.1", port := free_port())):
            site.edit("agent.toml", "\nname =", f'\nlisten = "127.0.0.1:{port}"\nname =')
            with pytest.raises(ConfigError, match="Address already in use"):
                reload(site)
        socket.create_connection(address).close()
        first = int(agentd("reload", site.folder).stdout.split()[-1].rstrip("."))
        socket.create_connection(("127.0.0.1", port)).close()

        hub.edit("agent.toml", "count + 1", "count + 1000")
        hub.process.send_signal(signal.SIGHUP)
        faster = int(hub.until_said("reloaded, from step").split()[-2])
        hub.until_result(after=max(first, faster))
        assert len(site.said("connected to agent 1")) == 1
    for step, record in enumerate(hub.records()):
        assert record["results"] == {"total": 35 if step >= first else 32}
        assert record["state"]["count"] == step + 1 + 999 * max(0, step + 1 - faster)
    assert "is not running" in agentd("reload", hub.folder, status=1).stderr


def test_a_setting_is_named_while_it_differs_and_then_all_go_on(tmp_path):
    with constants(tmp_path, "timeout = 5") as sites:
        sites.start()
        hub = sites["1"]
        hub.until_result()
        for name in "231":
            sites[name].edit("network.toml", "precision = 40", "precision = 30")
            assert reload(sites[name])["relinks"]
            if name == "2":
                hub.until_said("differs in a setting")
                hub.until(lambda: read_status(hub.folder).neighbors["2"].cause)
                shown = unwrapped(agentd("status", hub.folder).stdout)
                assert re.search("Agent 2 is left out: .*network.precision is 30 there", shown)
        assert hub.until_result()["results"] == {"total": 32}


def test_a_site_that_holds_a_step_open_cannot_keep_itself_from_being_retired(tmp_path):
    def beat(connection):
        with connection, suppress(OSError):
            while True:
                connection.sendall(framed(b""))
                time.sleep(0.05)

    text = scenario("123", onlookers="9", startup_timeout=0, period=0.05, timeout=1)
    with ThreadPoolExecutor(1) as thread, Sites(tmp_path, text) as sites:
        site = sites["1"]
        site.start()
        site.until_said("running from")
        ready = {"step": 0, "phase": 0, "absent_from": 0, "under_way": False, "fruitful_step": 0}
        greeting = framed(hello(site)) + framed({"kind": "ready", **ready})
        (connection := call_as(sites["9"], site)).sendall(greeting)
        beating = thread.submit(beat, connection)
        site.until(lambda: beating.done() or read_status(site.folder).waiting_for == ["9"])
        file = site.folder / "network.toml"
        file.write_text(without(file.read_text(), "9"))
        assert reload(site) is not None
        site.until(lambda: site.records()[-1]["absent"] == ["2", "3"])
        assert site.stop() == 0 and not site.said("took part again")


def test_a_hang_up_during_the_start_waits_for_the_daemon(tmp_path):
    code = """
import os, signal, agentd.config.folder as folder
load = folder.load_folder
def once(path, first=iter([signal.SIGHUP])):
    os.kill(os.getpid(), next(first, 0))
    return load(path)
folder.load_folder = once
"""
    with constants(tmp_path) as sites:
        sites["2"].start(env=hook(tmp_path, code))
        sites["2"].until_said("reloaded, from step 0")


async def test_a_programs_agent_reloads_but_keeps_its_readings(tmp_path):
    site = constants(tmp_path, "startup_timeout = 0")["2"]
    async with Agent(site.folder) as agent:
        await agent.step()
        site.edit("agent.toml", "x = 2", "x = 7")
        assert await asyncio.to_thread(reload, site) == {"step": 1, "relinks": False}
        assert (await agent.step()).state == {"x": 7}
        site.edit("agent.toml", "\nname =", '\nreadings = ["kw"]\nname =')
        with pytest.raises(ConfigError, match="Restart the agent with that program"):
            await asyncio.to_thread(reload, site)
        assert (await agent.step()).status == "ok"
