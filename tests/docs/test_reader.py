"""The checks on the docs catch a wrong page, and let a right one pass."""

import psutil
import pytest

from tests.docs.blocks import broken_links
from tests.docs.reader import PageError, follow, matches
from tests.support.commands import FOUR_FRIENDS, wait_until


def block(kind, text, *marks):
    return "".join(f"<!-- {mark} -->\n" for mark in marks) + f"```{kind}\n{text}\n```\n\n"


def follow_text(text, folder):
    (folder / "page.md").write_text(text, encoding="utf-8")
    follow(folder / "page.md", folder)


WRONG = {
    "an early command fails": (block("sh", "false\ntrue"), "page.md:1: exit status 1"),
    "another status": (block("sh", "exit 2", "exit: 3"), "exit status 2"),
    "a failure after an allowed one": (block("sh", "(exit 3)\nfalse", "exit: 3"), "status 1"),
    "other output": (block("console", "$ echo 12\n13"), "should print"),
    "the next command's output": (block("console", "$ true\n12\n$ echo 12"), "should print"),
    "right output but a failure": (block("console", "$ echo 1; false\n1"), "exit status 1"),
    "no prompt": (block("console", "agentd demo"), "starts with"),
    "a script raises": (block("python", "1/0"), "ZeroDivisionError"),
    "a saved script that nothing runs": (block("python", "1/0", "file: a.py"), "ZeroDivision"),
    "bad TOML": (block("toml", "a = "), "Invalid value"),
    "bad JSON": (block("json", '{"a": 1}\n{"a": }'), "Expecting value"),
    "a bad scenario": (block("toml", "# a.toml" + FOUR_FRIENDS + "4.stat = 1"), "exit status 2"),
    "an unknown kind": (block("bash", "true"), "cannot be run"),
    "no kind": (block("", "true"), "cannot be run"),
    "no reason": (block("sh", "false", "not run:"), "exit status 1"),
    "the mark of another block": (
        block("sh", "false", "not run: why") + block("sh", "false"),
        "page.md:6",
    ),
    "a block in a list": ("1. Do this:\n\n   ```sh\n   false\n   ```\n", "page.md:3"),
    "a path that leads out": (block("text", "x", "file: ../x"), "outside the scratch"),
}


@pytest.mark.parametrize(("text", "message"), WRONG.values(), ids=WRONG)
def test_a_wrong_page_fails(text, message, tmp_path):
    with pytest.raises(PageError, match=message):
        follow_text(text, tmp_path)


def test_blocks_build_on_each_other(tmp_path):
    scenario = FOUR_FRIENDS.replace("edges = ", 'graph = "data/links.csv" # ')
    follow_text(
        block("toml", "# four.toml" + scenario)
        + block("csv", "1,2\n2,3\n3,4\n4,1", "file: data/links.csv")
        + block("python", "import sys; print(sys.argv[1])", "file: say.py")
        + block("console", "$ python say.py \\\n  hi\nhi\n$ (exit 3)\n$ echo $?\n3", "exit: 3")
        + block("json", '{"a": 1}\n{"a": 2}')
        + block("sh", "false", "not run: it fails")
        + block("text", "false")
        + block("sh", "cat four.toml configs/example1.toml > both"),
        tmp_path,
    )
    assert (tmp_path / "project/both").read_text().count("[network]") == 2


def test_what_a_page_leaves_running_is_ended(tmp_path):
    follow_text(
        block("sh", "sleep 200 &\necho $! > pid") + block("sh", "kill -0 $(<pid)"), tmp_path
    )
    pid = int((tmp_path / "project/pid").read_text())

    def has_ended():
        try:
            return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_until(has_ended, timeout=20)


@pytest.mark.parametrize(
    ("expected", "fits"),
    [
        ("price 3.789\n in 12 ms", True),
        ("price 3.7... in ... ms", True),
        ("price ... 3.789", True),
        ("", True),
        ("... price", True),
        ("price 3.78", False),
        ("price 3 ...", False),
        ("789 in", False),
        ("price in", False),
        ("ms ... price", False),
    ],
)
def test_output_is_compared_loosely(expected, fits):
    assert matches(expected, "The (price   3.789 in\n12 ms\n") is fits


def test_broken_links_are_found(tmp_path):
    (tmp_path / "other.md").write_text("# The `up` command, again\n")
    page = tmp_path / "page.md"
    page.write_text(
        "# Top\n[a](other.md#the-up-command-again) [b](#top) [c](https://example.org/x) `[d](e)`\n"
        '[f](gone.md) [g](other.md#top) ![h](gone.png) <img src="gone.svg">\n'
    )
    assert broken_links(page) == ["gone.md", "other.md#top", "gone.png", "gone.svg"]
