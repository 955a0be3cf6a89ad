"""The reference pages say what the code does."""

import re
from pathlib import Path

import pytest

from agentd.config import limits, tables
from agentd.crypto.sizing import TransferSizing
from agentd.query import limits as query_limits
from agentd.readers import limits as file_limits

DOCS = Path(__file__).parents[2] / "docs"
REFERENCE = "".join(page.read_text("utf-8") for page in sorted(DOCS.glob("reference/*.md")))
EXAMPLES = "".join(
    (DOCS / page).read_text("utf-8") for page in ("reference/scenario.md", "guides/readings.md")
)
SCENARIOS = [
    text for text in re.findall(r"```toml\n(.*?)```", EXAMPLES, re.S) if "[network]" in text
]
READINGS = re.search(r"```csv\n(.*?)```", EXAMPLES, re.S)[1]


@pytest.mark.parametrize("text", SCENARIOS, ids=lambda text: text.split("\n")[1][:30])
def test_each_example_loads_without_a_warning(load, tmp_path, text):
    for name in ("bakery", "mill", "dairy"):
        (tmp_path / f"{name}.csv").write_text(READINGS, "utf-8")
    scenario = load(text)
    assert scenario.warnings == ()
    assert all(program.queries for program in scenario.programs.values())
    for file in scenario.inputs.values():
        assert [row for _, row in file.steps()] == [{"power": 112.5}, {"power": -3.25}]


@pytest.mark.parametrize(
    "table",
    [tables.NetworkTable, tables.ScenarioAgent, tables.CsvTable, tables.NetworkAgent],
)
def test_every_key_is_documented(table):
    assert [
        key for key in table.model_fields if not re.search(f"`(csv.)?{key}[`.]", REFERENCE)
    ] == []


def test_the_limits_are_those_of_the_code():
    table = (DOCS / "reference/limits.md").read_text("utf-8").split("\n## ")[1]
    stated = re.findall(r"^\| .* \| ([\d,]+)( MiB)?.* \|$", table, re.M)
    actual = {**vars(limits), **vars(query_limits), **vars(file_limits), "MAX_SECONDS": None}
    actual["MAX_STEP_BYTES"] = TransferSizing.most_frames_in_a_step * query_limits.MAX_FRAME_BYTES
    assert sorted(int(n.replace(",", "")) << 20 * bool(mib) for n, mib in stated) == sorted(
        value for name, value in actual.items() if name.startswith("MAX_") and value
    )
