"""Daemons find each other, in any order and at any kind of address."""

import socket

import pytest

from tests.runtime.rigs import free_port, hook
from tests.support.commands import agentd
from tests.support.sites import Sites, scenario

# Stands in for the name service: no name gets past it.
NAMES = """
import os, socket

def getaddrinfo(host, port, family=0, type=0, proto=0, flags=0, original=socket.getaddrinfo):
    names = {"localhost": ["::1"]}
    if os.path.exists(os.environ["NAMES_ARE_UP"]):
        names |= {"one.invalid": ["127.0.0.1"], "four.invalid": ["::1", "127.0.0.1"]}
    flags |= socket.AI_NUMERICHOST
    return [
        entry
        for number in names.get(host, [host])
        for entry in original(number, port, family, type, proto, flags)
    ]

socket.getaddrinfo = getaddrinfo
"""


def has_ipv6():
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        return False
    return True


def outline(records):
    return [(record["step"], record["status"], record["absent"]) for record in records]


def test_the_rest_wait_for_a_late_starter_and_say_so(tmp_path):
    with Sites(tmp_path, scenario(timeout=3, startup_timeout=200)) as sites:
        sites.start("--steps", 2, names="134")
        for name in "134":
            sites[name].until_said("step 0: waiting for agent 2$")
        # That line takes two seconds to come, so the next takes the wait past the timeout.
        sites.start("--steps", 2, names="2", env=hook(tmp_path, "import time; time.sleep(2)"))
        sites.finish()
        for own in sites.stop_and_check().values():
            assert outline(own) == [(0, "ok", []), (1, "ok", [])]


def test_the_rest_run_without_an_agent_that_never_starts(tmp_path):
    with Sites(tmp_path, scenario(startup_timeout=3)) as sites:
        sites.start(names="134")
        for name in "134":
            sites[name].until_result(["2"])
            sites[name].until_said(r"warning: starting without agents? (\d, )*2")
        sites.stop_and_check()


@pytest.mark.skipif(not has_ipv6(), reason="this machine has no IPv6 loopback")
def test_every_kind_of_address_connects(tmp_path):
    port = free_port()
    addresses = f"""
        1.address = "one.invalid:{free_port()}"
        2.address = "localhost:{free_port()}"
        3.address = "[::1]:{free_port()}"
        4.address = "four.invalid:{port}"
        4.listen = "127.0.0.1:{port}"
    """
    names_are_up = tmp_path / "names are up"
    with Sites(tmp_path, scenario(extra=addresses, startup_timeout=200)) as sites:
        sites.start("--steps", 1, env={**hook(tmp_path, NAMES), "NAMES_ARE_UP": str(names_are_up)})
        sites["1"].until_said("waiting for this agent's own name one.invalid to resolve")
        sites["2"].until_said("agent 4's name four.invalid does not resolve; still trying")
        names_are_up.touch()
        sites.finish()
        for own in sites.stop_and_check().values():
            assert outline(own) == [(0, "ok", [])]


def test_an_own_name_that_never_resolves_ends_in_an_error(tmp_path):
    text = scenario("123", extra='1.address = "one.invalid:7001"', startup_timeout=0)
    env = {**hook(tmp_path, NAMES), "NAMES_ARE_UP": str(tmp_path / "never")}
    log = agentd("run", Sites(tmp_path, text)["1"].folder, env=env, status=1).stderr
    assert "cannot listen on one.invalid:7001: the name does not resolve. Set listen" in log


def test_a_port_in_use_gives_one_line_that_names_the_address(tmp_path):
    site = Sites(tmp_path, scenario("123"))["1"]
    address = site.load().listen
    with socket.create_server(address):
        log = agentd("run", site.folder, "--log-level", "error", status=1).stderr
    (line,) = log.splitlines()
    assert f"cannot listen on {address}: Address already in use. Stop the program" in line
