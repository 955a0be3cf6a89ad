"""Runs every fenced code block of *.md and docs/**/*.md, and checks their relative links.

Each page gets a scratch folder that holds only a copy of configs/. Its blocks run there in page
order, so files carry over from block to block, but `cd` and shell variables do not. What a page
starts in the background is killed at the page's end.

    sh       Runs in bash, with `agentd` and `python` on PATH. Every command must exit with 0.
    console  Lines of `$ command`, each followed by what it prints, on either stream. That may be
             an excerpt. Spaces and line breaks do not count, and `...` matches anything.
    python   Runs as a script.
    toml     Must parse. If its first line is `# NAME.toml` it is written to that path. A scenario
             that is written must pass `agentd check` before the next block runs.
    json     Must parse, whole or line by line.
    text     Is not run.

Any other kind, or none, fails unless it is marked `file` or `not run`. Marks go on the lines right
before a block, one on each:

    <!-- file: PATH -->       Writes the block, of any kind, to PATH for later blocks. A script is
                              run as well, unless a later block names its file.
    <!-- not run: reason -->  For what cannot run here: Docker, systemctl, installs, the test suite
                              itself, long benchmarks.
    <!-- exit: 3 -->          Allows this status beside 0.
"""

import pytest

from tests.docs.blocks import broken_links
from tests.docs.reader import follow
from tests.support.commands import CONFIGS

ROOT = CONFIGS.parent
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


@each_page
def test_its_blocks_run(page, tmp_path):
    follow(page, tmp_path)


@each_page
def test_its_links_resolve(page):
    assert broken_links(page) == []
