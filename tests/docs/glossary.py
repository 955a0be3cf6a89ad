"""Finds the glossary's terms that a page uses before it links to them.

Each `##` heading of the glossary is a term. A line `<!-- also: one, other -->` under it gives more
spellings. Plurals count, and letter case does not, except in a symbol such as D. Headings, code
and the text of other links are no use of a term, so a word in another sense can go in backticks.
"""

import os
import re
from itertools import pairwise
from pathlib import Path

from markdown_it import MarkdownIt

_MARKDOWN = MarkdownIt("commonmark").enable("table")
_ENTRY = re.compile(r"^## (.+)\n\s*(?:<!-- also: (.+) -->)?", re.MULTILINE)


def terms_in(glossary):
    """The pattern of each term, by its anchor."""
    terms = {}
    for heading, also in _ENTRY.findall(glossary.read_text(encoding="utf-8")):
        anchor = re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-")
        spellings = "|".join(map(_pattern, [heading, *filter(None, also.split(", "))]))
        terms[anchor] = re.compile(rf"(?<![\w/-])(?:{spellings})(?![\w/-])")
    return terms


def _pattern(spelling):
    words = r"\s+".join(map(re.escape, spelling.split()))
    return words if spelling.isupper() else f"(?i:{words}s?)"


def missing_links(page, glossary):
    """The links to write, each with the line at which its paragraph or row starts."""
    path = Path(os.path.relpath(glossary, page.parent)).as_posix()
    unmet = {f"{path}#{anchor}": pattern for anchor, pattern in terms_in(glossary).items()}
    missing = []
    for line, text, target in _prose(page):
        if target:
            unmet.pop(target, None)
            continue
        for link, pattern in list(unmet.items()):
            if use := pattern.search(text):
                missing.append((line, f"[{use[0]}]({link})"))
                del unmet[link]
    return missing


def _prose(page):
    """(line, text, None) for each run of plain text, and (line, "", target) for each link."""
    tokens = _MARKDOWN.parse(page.read_text(encoding="utf-8"))
    for before, block in pairwise(tokens):
        if block.type != "inline" or before.type == "heading_open":
            continue
        line, text, in_link = block.map[0] + 1, "", False
        for token in block.children:
            if token.type == "link_open":
                yield line, text, None
                yield line, "", token.attrs["href"]
                text, in_link = "", True
            elif token.type == "link_close":
                in_link = False
            elif not in_link:
                text += token.content if token.type == "text" else " "
        yield line, text, None
