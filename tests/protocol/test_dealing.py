"""Direct shares that would not fit a frame cost the querier its link, and stop no neighbour."""

from agentd.protocol.messages import Dealt
from tests.support.wiring import Wiring, star

QUERY = "sum(x*x[j] for j in neighbors)"


def dealing(length):
    states = {name: {"x": (1.0,) * length} for name in "1234"}
    return Wiring(star(QUERY, states, {"x": (-4, 4)}), shares="direct").run()


def test_a_neighbour_deals_no_more_than_a_frame_holds(monkeypatch):
    monkeypatch.setattr("agentd.protocol.service.MAX_FRAME_BYTES", 8000)
    assert dealing(2).records["1"][0].results == {"q": (3, 3)}

    run = dealing(100)
    assert not any(isinstance(message, Dealt) for *_, message in run.transcript)
    assert "more direct shares than a frame holds" in run.drops[0][-1]
    assert [records[0].status for _, records in sorted(run.records.items())[1:]] == ["ok"] * 3
