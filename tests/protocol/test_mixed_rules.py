"""Random formulas over mixed rules give the oracle's results, or are refused before they run."""

from collections import Counter

import pytest

from agentd.query.consent.totals import Total
from tests.protocol.mixed_rules import Case, in_memory, through_daemons

CASES = 100


def test_in_memory(tmp_path):
    counts = Counter()
    for seed in range(CASES):
        try:
            counts += in_memory(Case(seed), tmp_path)
        except Exception as error:
            error.add_note(f"Replay it with: scripts/mixed-rules 1 {seed}")
            raise
    assert counts["ran"] >= 0.4 * CASES, counts
    kinds = ("refused", "with total", "with formula", "with open", "ok with absent")
    assert all(counts[kind] >= 0.1 * CASES for kind in (*kinds, "skipped with absent")), counts


def test_through_daemons(tmp_path):
    case = Case(133)
    assert in_memory(case, tmp_path)["in all three ways"]
    assert through_daemons(case, tmp_path) == {
        "ok": 1,
        "ok with absent": 1,
        "skipped with absent": 1,
    }


def test_a_total_that_is_slightly_off_is_caught(tmp_path, monkeypatch):
    contribution = Total.contribution
    monkeypatch.setattr(Total, "contribution", lambda *given: contribution(*given) + (1 << 28))
    with pytest.raises(AssertionError, match="for j in neighbors"):
        for seed in range(CASES):
            in_memory(Case(seed), tmp_path)
