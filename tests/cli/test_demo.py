import re

import pytest

from tests.support.commands import agentd, unwrapped


def test_the_demo_shows_right_results_and_who_saw_what(tmp_path):
    done = agentd("demo", cwd=tmp_path)
    rows = re.findall(r"^ +(\d) +(\w+) +(\w+) +(\S+) +(\S+) +\S+$", done.stdout, re.MULTILINE)
    private = {(int(step), site, query): float(value) for step, site, query, value, _ in rows}
    assert len(private) == 15
    gap = 12.94 + 55.08 + 34.61 - 3 * 81.37
    for step in range(3):
        assert private[step, "north", "gap"] == pytest.approx(gap * 0.2**step, abs=1e-8)
        assert private[step, "north", "risk"] == pytest.approx(750 * 0.1873 * 0.2406 * 0.0959)
    text = unwrapped(done.stdout)
    assert "4 processes, over TLS, with 2048-bit keys" in text
    assert '? * (?*outage["east"]) * (?*outage["south"]) * (?*outage["west"])' in text
    assert "The sum of the other 3 sites' charge" in text
    assert max(map(len, done.stdout.splitlines())) <= 80
    assert list(tmp_path.iterdir()) == []
