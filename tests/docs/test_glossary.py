"""Each page links a term to the glossary where it first uses it. glossary.py gives the rule."""

from pathlib import Path

import pytest

from tests.docs.glossary import missing_links

ROOT = Path(__file__).parents[2]
GLOSSARY = ROOT / "docs" / "glossary.md"
PAGES = sorted({*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")} - {GLOSSARY})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_a_term_is_linked_where_it_is_first_used(page):
    assert missing_links(page, GLOSSARY) == []


@pytest.mark.parametrize(
    ("text", "missing"),
    [
        ("One.\n\nThe privacy\nfloor.", [(3, "[privacy floor](words.md#privacy-floor)")]),
        ("| a |\n|---|\n| **Rosters** |", [(3, "[Rosters](words.md#roster)")]),
        ("A roster, then a [roster](words.md#roster).", [(1, "[roster](words.md#roster)")]),
        ("A [roster](words.md#helper), a roster.", [(1, "[roster](words.md#roster)")]),
        ("Ask D.", [(1, "[D](words.md#helper)")]),
        ("A [roster](words.md#roster), then a roster.", []),
        ("# Roster\n\n`roster`, [a roster](other.md), d, 3-D.\n\n```text\nroster\n```", []),
    ],
)
def test_a_missing_link_is_found(text, missing, tmp_path):
    glossary, page = tmp_path / "words.md", tmp_path / "page.md"
    glossary.write_text("## Roster\n\nA.\n\n## Privacy floor\n\n## Helper\n\n<!-- also: D -->\n")
    page.write_text(text)
    assert missing_links(page, glossary) == missing
