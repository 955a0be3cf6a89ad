"""Reads a Markdown page's code blocks and links. test_pages.py gives the conventions."""

import re
from dataclasses import dataclass
from urllib.parse import unquote, urlsplit

from markdown_it import MarkdownIt

_MARKDOWN = MarkdownIt("commonmark").enable("table")
_MARK = re.compile(r"<!--\s*(file|not run|exit):\s*(\S.*?)\s*-->")
_TOML_NAME = re.compile(r"# (\S+\.toml)[ \t]*\n")
_HTML_TARGET = re.compile(r'\b(?:href|src)="([^"]*)"')


@dataclass(frozen=True)
class Block:
    line: int
    kind: str
    text: str
    file: str | None
    excuse: str | None
    allowed_status: int


def blocks_in(page):
    source = page.read_text(encoding="utf-8")
    lines = source.split("\n")
    for token in _MARKDOWN.parse(source):
        if token.type != "fence":
            continue
        marks = _marks_above(lines, token.map[0])
        kind = token.info.strip().partition(" ")[0]
        if kind == "toml" and (named := _TOML_NAME.match(token.content)):
            marks.setdefault("file", named[1])
        yield Block(
            line=token.map[0] + 1,
            kind=kind,
            text=token.content,
            file=marks.get("file"),
            excuse=marks.get("not run"),
            allowed_status=int(marks.get("exit", 0)),
        )


def _marks_above(lines, fence):
    marks = {}
    for line in reversed(lines[:fence]):
        if not (mark := _MARK.search(line)):
            break
        marks[mark[1]] = mark[2]
    return marks


def broken_links(page):
    """The relative links and images that lead to no file, or to no heading in it."""
    return [target for target in _targets(page) if not _resolves(page, urlsplit(target))]


def _targets(page):
    for block in _MARKDOWN.parse(page.read_text(encoding="utf-8")):
        for token in (block, *(block.children or ())):
            if token.type in ("link_open", "image"):
                yield token.attrs.get("href") or token.attrs.get("src", "")
            elif token.type in ("html_block", "html_inline"):
                yield from _HTML_TARGET.findall(token.content)


def _resolves(page, link):
    if link.scheme or link.netloc:
        return True
    file = page.parent / unquote(link.path) if link.path else page
    if not file.exists():
        return False
    return not link.fragment or file.suffix != ".md" or unquote(link.fragment) in _anchors(file)


def _anchors(page):
    """As GitHub makes them from the headings."""
    tokens = _MARKDOWN.parse(page.read_text(encoding="utf-8"))
    slugs = []
    for position, token in enumerate(tokens):
        if token.type == "heading_open":
            title = "".join(child.content for child in tokens[position + 1].children)
            slugs.append(re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-"))
    return {*slugs, *(f"{slug}-{n}" for slug in slugs for n in range(1, slugs.count(slug)))}
