"""Lets MkDocs build the manual from pages that are written to be read in the checkout."""

import os
import re
from pathlib import Path

from mkdocs.structure.files import File

_SECTION = re.compile(r"^## (.+)\n", re.MULTILINE)
_ENTRY = re.compile(r"^- \[([^\]]+)\]\(([^)#]+\.md)\)", re.MULTILINE)
_UPWARD_LINK = re.compile(r"(?<=\]\()\.\./[^)#\s]+(?=\))")


def on_config(config):
    """The menu is the index's lists, so that a page is listed in one place."""
    _, *parts = _SECTION.split(Path(config.docs_dir, "index.md").read_text("utf-8"))
    config.nav = [{"Contents": "index.md"}] + [
        {section: [{title: path} for title, path in _ENTRY.findall(text)]}
        for section, text in zip(parts[::2], parts[1::2], strict=True)
    ]


def on_page_markdown(markdown, page, config, files):
    """A file of the checkout that a page links to, such as a scenario, is copied into the site."""
    docs, folder = Path(config.docs_dir).resolve(), Path(page.file.abs_src_path).resolve().parent

    def into_the_site(link):
        target = (folder / link[0]).resolve()
        if target.is_relative_to(docs) or not target.is_file():
            return link[0]
        # As .txt, a browser shows the file rather than saves it.
        copy = f"checkout/{target.relative_to(docs.parent).as_posix()}.txt"
        if copy not in files.src_uris:
            files.append(File.generated(config, copy, abs_src_path=str(target)))
        return Path(os.path.relpath(docs / copy, folder)).as_posix()

    return _UPWARD_LINK.sub(into_the_site, markdown)
