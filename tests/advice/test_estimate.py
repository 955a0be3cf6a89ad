"""The estimate's bytes against real messages. `scripts/estimates` tries its times."""

import pytest

from agentd.advice.estimate import alternative, network_cost
from agentd.protocol.messages import encode
from agentd.report.scenario import explain
from tests.bench.estimates import GRADIENT, PLAIN_SUM, WEIGHTED_SUM, star
from tests.support.commands import unwrapped
from tests.support.transfers import cheap_set_up
from tests.support.wiring import Wiring

OT, PAILLIER = 'engine = "ot"', "key_bits = 1024"
CASES = {
    "total": star(PLAIN_SUM, allow="total"),
    "long total": star(PLAIN_SUM, length=2000, allow="total"),
    "open values": star(WEIGHTED_SUM, length=50, allow="open"),
    "public list": star(WEIGHTED_SUM, length=40, public=True, network=PAILLIER),
    "gradient": star(GRADIENT, network=PAILLIER),
    "gradient, ot": star(GRADIENT, network=OT),
    "list, ot": star(WEIGHTED_SUM, length=20, network=OT),
    "direct shares": star(GRADIENT, network=f'{PAILLIER}\nshares = "direct"'),
}


@pytest.mark.parametrize("name", CASES)
def test_the_bytes_are_near_those_that_agents_send(load, name):
    scenario = load(CASES[name])
    # Enough steps to use up a batch of transfers.
    steps = 12 if "ot" in name.split() else 1
    with cheap_set_up():
        wiring = Wiring(scenario.programs, steps + 1, shares=scenario.shares).run()
    later = [message for *_, message in wiring.transcript if getattr(message, "step", 0) > 0]
    sent = sum(4 + len(encode(message)) for message in later) / steps
    assert network_cost(scenario).traffic == pytest.approx(sent, rel=0.25)


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        (star(GRADIENT, 9), 'engine "ot" would serve better on links above about'),
        (star(GRADIENT, 9, network=OT), 'engine "paillier" would serve better on links below'),
        (star(PLAIN_SUM, allow="total"), None),
        (star(WEIGHTED_SUM, public=True), None),
        (star(WEIGHTED_SUM, network=OT), None),
    ],
    ids=["to ot", "to paillier", "no formula", "no secret", "no gain"],
)
def test_check_says_when_the_other_engine_would_serve_better(load, capsys, text, advice):
    explain(load(text))
    said = unwrapped(capsys.readouterr().out)
    assert "B, in all" in said
    assert advice in said if advice else "would serve better" not in said


def test_an_engine_that_could_not_run_the_query_is_not_suggested(load, monkeypatch):
    programs = load(star(GRADIENT, 9)).programs.values()
    assert alternative(programs, "prf").engine == "ot"
    monkeypatch.setattr("agentd.query.sizes.MAX_FRAME_BYTES", 10_000)
    assert alternative(programs, "prf") is None


def test_nor_is_one_that_could_run_each_query_but_not_all(load, monkeypatch):
    more = "".join(f'query.q{number} = "{GRADIENT}"\n' for number in range(5))
    one, six = (load(star(GRADIENT) + extra).programs.values() for extra in ("", more))
    monkeypatch.setattr("agentd.query.sizes.MAX_FRAME_BYTES", 20_000)
    assert alternative(one, "prf").engine == "ot"
    assert alternative(six, "prf") is None


def test_a_totals_masks_are_priced_for_a_run_of_steps(load):
    narrow, wide = (
        network_cost(load(star(PLAIN_SUM, count, allow="total"))).seconds / count
        for count in (10, 150)
    )
    assert wide < 1.2 * narrow
