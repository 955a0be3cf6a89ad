import pytest

from agentd.advice.differences import concessions, differences
from agentd.config.fields import certificate_text
from agentd.config.network_file import load_network_file
from agentd.crypto.identity import Identity

KEYS = {name: certificate_text(Identity.generate().certificate) for name in "abcdefz"}
# A chain, so that each change reaches only so far.
CHAIN = """
[network]
edges = [["a", "b"], ["b", "c"], ["c", "d"], ["d", "e"], ["e", "f"]]
[bounds]
x = [0, 9]
[allow]
x = { as = "total", min_neighbors = 3 }
"""
for name in "abcdef":
    CHAIN += f'[agents.{name}]\naddress = "{name}.example:1"\ncertificate = "{KEYS[name]}"\n'
RULE = '{ as = "total", min_neighbors = 3 }'


def compared(tmp_path, old, new, *, back=False):
    assert old in CHAIN
    files = []
    for text in (CHAIN, CHAIN.replace(old, new)):
        (tmp_path / "network.toml").write_text(text)
        files.append(load_network_file(tmp_path / "network.toml", []))
    return files[::-1] if back else files


@pytest.mark.parametrize(
    ("old", "new", "text", "sites"),
    [
        (KEYS["a"], KEYS["z"], "Agent a has a new key", "abc"),
        ("a.example", "z.example", "Agent a moves to z.example:1", "ab"),
        (
            "[agents.f]",
            '[agents.f]\nallow.x = "open"',
            "Agent f has another allow rule for x",
            "def",
        ),
        ('"f"]]', '"f"], ["a", "c"]]', "Agents a and c become neighbours", "abcd"),
        (
            "[bounds]",
            "timeout = 3\n[bounds]",
            "network.timeout goes from its default to 3.0",
            "abcdef",
        ),
    ],
    ids=["key", "address", "rule", "edge", "setting"],
)
def test_a_change_is_named_with_the_sites_that_it_concerns(tmp_path, old, new, text, sites):
    [found] = differences(*compared(tmp_path, old, new))
    assert (found.text, found.sites, found.relinks) == (text, set(sites), "timeout" in new)


@pytest.mark.parametrize(
    ("old", "new", "text"),
    [
        (RULE, '{ as = "open", to = ["c"] }', "Agent c may now read x in the clear, and before in"),
        (RULE, '"total"', "Agents a and c may now read x among as few as 2 owners, and before 3"),
        ("= 3 }", '= 3, features = ["x", "x^2"] }', "Agents a and c may now read x through more"),
        ('"f"]]', '"f"], ["b", "f"]]', "Agent f may now read x in a total, and before not at all"),
        ("[0, 9]", "[0, 5]", "The public bounds of x say more"),
        ("[bounds]", "key_bits = 1024\n[bounds]", "Keys are weaker"),
        (f"[allow]\nx = {RULE}", "", "Agents a and c may now read x in any formula"),
    ],
)
def test_giving_more_away_is_told_and_taking_it_back_is_not(tmp_path, old, new, text):
    [found] = concessions(*compared(tmp_path, old, new), "b")
    assert found.startswith(text)
    back = list(concessions(*compared(tmp_path, old, new, back=True), "b"))
    # The open rule is for c alone, so going back admits a again.
    assert back == ["Agent a may now read x in a total, and before not at all"] * ("open" in new)


def test_a_neighbours_new_key_is_pointed_out_and_a_strangers_is_not(tmp_path):
    files = compared(tmp_path, KEYS["a"], KEYS["z"])
    assert ["with a new key" in text for text in concessions(*files, "b")] == [True]
    assert list(concessions(*files, "d")) == []


@pytest.mark.parametrize(
    ("old", "new", "cover", "matters_to_all"),
    [(KEYS["a"], KEYS["z"], "a", True), ('"f"]]', '"f"], ["b", "f"]]', "f", False)],
    ids=["key", "edge"],
)
def test_new_cover_is_pointed_out_since_the_querier_may_hold_its_key(
    tmp_path, monkeypatch, old, new, cover, matters_to_all
):
    [found] = concessions(*compared(tmp_path, old, new), "c")
    assert found.startswith("Agent b may now read x in a total where a new site or key counts")
    assert f"the floor: {cover}." in found
    monkeypatch.setitem(globals(), "CHAIN", CHAIN.replace("= 3 }", '= "all" }'))
    assert list(concessions(*compared(tmp_path, old, new), "c")) == [found] * matters_to_all


def test_a_shorter_period_gives_more_away(tmp_path):
    files = compared(tmp_path, "[bounds]", "period = 900\n[bounds]")
    assert list(concessions(*files, "b")) == []
    assert ["more often" in text for text in concessions(*files[::-1], "b")] == [True]
