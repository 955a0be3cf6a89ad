"""The architecture page matches the tree."""

import re
import tomllib

from tests.support.commands import CONFIGS

ROOT = CONFIGS.parent
SOURCE = ROOT / "agentd"
PAGE = (ROOT / "docs/architecture.md").read_text("utf-8")
ROWS = dict(re.findall(r"^\| `(\w+)/` \|(.*)$", PAGE, re.M))


def paths_in(text):
    return re.findall(r"`([\w/]+(?:/|\.py))`", text)


def test_its_table_has_the_packages_in_the_order_that_is_enforced():
    tools = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]
    layers = " | ".join(tools["importlinter"]["contracts"][0]["layers"]).split(" | ")
    assert list(ROWS) == [layer for layer in layers if (SOURCE / layer).is_dir()]


def test_every_path_that_it_names_exists():
    in_rows = [SOURCE / package / path for package, row in ROWS.items() for path in paths_in(row)]
    prose = re.sub(r"^\| `\w+/` \|.*$", "", PAGE, flags=re.M)
    elsewhere = [SOURCE / path for path in paths_in(prose) if path != "tests/"]
    assert [path for path in (*in_rows, *elsewhere) if not path.exists()] == []


def test_it_names_every_folder():
    folders = {path.parent.name for path in SOURCE.glob("*/**/__init__.py")}
    assert [name for name in folders if f"{name}/" not in PAGE] == []


def test_it_names_every_module_outside_a_package():
    assert [path.name for path in SOURCE.glob("[a-z]*.py") if f"`{path.name}`" not in PAGE] == []
