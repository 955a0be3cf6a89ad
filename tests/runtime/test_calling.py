"""Sites that accept no calls."""

import re

import pytest

from agentd.errors import ConfigError
from tests.runtime.rigs import hook
from tests.support.sites import Sites

STAR = """
[network]
edges = [["a", "m1"], ["a", "m2"], ["a", "m3"]]
key_bits = 1024
steps = 3
[bounds]
kw = [0, 100]
[agents]
a.query.total = "sum(kw[j] for j in neighbors)"
m1.state.kw = 1.5
m2.state.kw = 20
m3.state.kw = 4
"""

# Each way in which Python or a library writes to standard error by itself.
STRAYS = """
import logging, threading, time, warnings

class Faulty:
    def __del__(self):
        raise ValueError("in a finalizer")

def stray():
    while not logging.getLogger("agentd").level or not logging.root.handlers:
        time.sleep(0.01)
    time.sleep(0.05)
    for _ in range(500):
        Faulty()
    warnings.warn("from a library")
    logging.getLogger("asyncio").error("from the loop")
    raise ValueError("in a thread")

threading.Thread(target=stray).start()
"""


def without_addresses(sites, names):
    for site in sites.values():
        path = site.folder / "network.toml"
        path.write_text(re.sub(rf"(\[agents\.({names})\]\n)address.*\n", r"\1", path.read_text()))


def test_a_hub_named_a_runs_with_three_meters_that_accept_no_calls(tmp_path):
    with Sites(tmp_path, STAR) as sites:
        without_addresses(sites, "m.")
        sites.run()
        assert all(sites[name].said("accepting no calls") for name in ("m1", "m2", "m3"))
        found = [(record["results"], record["absent"]) for record in sites["a"].records()]
        assert found == [({"total": 25.5}, [])] * 3


def test_one_of_two_neighbours_needs_an_address(tmp_path):
    sites = Sites(tmp_path, STAR)
    without_addresses(sites, "a|m2")
    with pytest.raises(ConfigError, match="nor its neighbour m2 has an address"):
        sites["m1"].load()


def test_nothing_reaches_standard_error_but_through_the_log(tmp_path):
    with Sites(tmp_path, STAR) as sites:
        site = sites["a"]
        site.start(env=hook(tmp_path, STRAYS))
        site.until_said("in a thread")
    assert all(re.match(r"[\d-]+ [\d:]+ (info|warning): ", line) for line in site.log)
    for words in ("in a finalizer", "from a library", "from the loop"):
        assert len(site.said(words)) == 1
