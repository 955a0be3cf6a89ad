"""The reference pages say what the code does."""

import re
from pathlib import Path

import pytest

from agentd.config import limits, tables
from agentd.query import limits as query_limits

DOCS = Path(__file__).parents[2] / "docs"
PAGES = (DOCS / "scenarios.md").read_text("utf-8") + (DOCS / "inputs.md").read_text("utf-8")


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGES, re.DOTALL)


@pytest.mark.parametrize("text", blocks("toml"), ids=lambda text: text.split("\n")[1][:30])
def test_each_example_loads_without_a_warning(load, tmp_path, text):
    for name in ("bakery", "mill", "dairy"):
        (tmp_path / f"{name}.csv").write_text(blocks("csv")[0], "utf-8")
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
    assert [key for key in table.model_fields if not re.search(f"`(csv.)?{key}[`.]", PAGES)] == []


def test_the_limits_are_those_of_the_code():
    stated = re.findall(r"^\| .* \| ([\d,]+)( MiB)?.* \|$", PAGES.split("## Limits")[1], re.M)
    actual = {**vars(limits), **vars(query_limits), "MAX_SECONDS": None}
    assert sorted(int(n.replace(",", "")) << 20 * bool(mib) for n, mib in stated) == sorted(
        value for name, value in actual.items() if name.startswith("MAX_") and value
    )
