import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agentd.config.toml_file import to_toml
from agentd.readers.limits import MAX_FILE_BYTES

TEXT = '''# Température
[network]
edges = [["Zürich", "Bern"]]
[defaults]
state.x = 1.5
update.x = """x
    + 1"""
'''


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_a_scenario_from_a_windows_editor_reads_the_same(load, encoding, line_end):
    source = load(TEXT.replace("\n", line_end).encode(encoding)).programs["Zürich"].source
    assert source.state == {"x": 1.5}
    assert source.phases[0].updates == {"x": "x\n    + 1"}


def test_a_code_page_matters_only_outside_comments(load, refusal):
    assert list(load(TEXT.replace("ü", "u").encode("cp1252")).programs) == ["Bern", "Zurich"]
    assert "network.edges: the text is in a Windows" in refusal(load, TEXT.encode("cp1252"))


def test_a_windows_path_is_followed(triangle, tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "north.csv").write_text("load\n4\n")
    scenario = triangle("[agents.1]\ninput = 'data\\north.csv'\nreadings = ['load']")
    assert scenario.inputs["1"].path == tmp_path / "data" / "north.csv"


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("a = “x”", "straight quotes"),
        ("a = −1", "minus sign"),
        ("a = 1,5", "decimals with a point"),
        ("a = .5", "digit on both sides"),
        ("a =\xa01", "non-breaking"),
        ('a = "C:\\Users"', "Write paths with /"),
        ("a = x + 1", "quotes around text"),
        ("[agents.Zürich]", "quotes around a key"),
        ("a = 1\na = 2", "once"),
        ("format = 2\nnews = 1", "format: the file is of a later format"),
        ('format = "1"', "Write format = 1"),
        ("", "network: this key is needed"),
        ("a = " + "[" * 10_000, "nest too deeply"),
        ("a" + ".a" * 100_000 + " = 1", "nest too deeply"),
        ("a = " + "9" * 10_000, "thousands of digits"),
        ("#" * (MAX_FILE_BYTES + 1), "limit of 4 MiB"),
        (b"PK\x03\x04", "workbook"),
        ("[network]".encode("utf-16")[:-1], "damaged"),
    ],
    ids=lambda value: ascii(value[:20]),
)
def test_a_file_that_does_not_parse_gets_a_remedy(load, refusal, content, expected):
    assert expected in refusal(load, content)


TEXTS = st.text(st.sampled_from('a ,[]{}"\n\\é'), max_size=8)
NUMBERS = st.lists(st.floats(allow_nan=False), max_size=3)
ENTRIES = st.dictionaries(
    TEXTS, TEXTS | NUMBERS | st.lists(st.lists(TEXTS, max_size=2), max_size=2)
)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.dictionaries(TEXTS, ENTRIES | st.lists(ENTRIES, max_size=2), max_size=2))
def test_what_is_written_reads_back_the_same(document):
    assert tomllib.loads(to_toml("A comment.", document)) == {"format": 1, **document}
