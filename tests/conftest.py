import gc

import pytest

from agentd.config.scenario import load_scenario
from agentd.errors import ConfigError
from tests.support import wiring
from tests.support.powers import spare_tables
from tests.support.transfers import cheap_set_up

TRIANGLE = """
[network]
edges = [[1, 2], [2, 3], [3, 1]]
{network}
[bounds]
x = [0, 10]
{bounds}
[defaults]
state.x = 1
query.total = "sum(x[j] for j in neighbors)"
{defaults}
{rest}
"""

# These have long files, or wait for daemons. Short ones come last, and fill the workers evenly.
FIRST = ("docs", "runtime", "faults", "examples", "deploy", "bench", "api", "release", "lab", "cli")


def pytest_collection_modifyitems(items):
    def turn(item):
        folder = item.nodeid.removeprefix("tests/").partition("/")[0]
        return FIRST.index(folder) if folder in FIRST else len(FIRST)

    items.sort(key=turn)


def pytest_collection_finish():
    """What is imported by now stays, so the collector need not go through it again and again."""
    gc.freeze()
    gc.set_threshold(10_000)


@pytest.fixture(autouse=True)
def tables_of_powers():
    with pytest.MonkeyPatch.context() as patches:
        spare_tables(patches)
        yield


@pytest.fixture
def transfers(monkeypatch):
    """The networks that `star` makes use oblivious transfer."""
    monkeypatch.setitem(wiring.NETWORK_SETTINGS, "engine", "ot")
    with cheap_set_up():
        yield


@pytest.fixture(params=["paillier", "ot"])
def engine(request):
    """Runs a test on each engine."""
    if request.param == "ot":
        request.getfixturevalue("transfers")
    return request.param


@pytest.fixture
def load(tmp_path):
    """Loads a scenario from text or bytes."""

    def load(content):
        path = tmp_path / "scenario.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_scenario(path)

    return load


@pytest.fixture
def triangle(load):
    """Loads three linked agents, with lines added to the sections named."""

    def triangle(rest="", *, network="", bounds="", defaults=""):
        return load(TRIANGLE.format(network=network, bounds=bounds, defaults=defaults, rest=rest))

    return triangle


@pytest.fixture
def refusal():
    """The message of the ConfigError that a call must raise."""

    def refusal(function, *arguments, **options):
        with pytest.raises(ConfigError) as raised:
            function(*arguments, **options)
        message = str(raised.value)
        assert message.replace("\n", "").isprintable()
        return message

    return refusal
