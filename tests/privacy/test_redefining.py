"""Whether a query is defined anew must not depend on a private value."""

from dataclasses import replace

import pytest

from agentd.protocol.querier import Definition
from agentd.query.program import PhaseSource, Program
from agentd.query.step import Step
from tests.support.wiring import Wiring, star


def is_defined_anew(weight):
    """Neighbour 5 misses the first phase, which narrows that phase's result unless w[5] is 0."""
    states = {name: {"x": 1.0} for name in "12345"}
    params = {"w": {"2": 1.0, "3": 1.0, "4": 1.0, "5": weight}}
    programs = star("sum(w[j]*x[j] for j in neighbors)", states, {"x": (0, 1)}, params=params)
    first = programs["1"]
    phases = [*first.source.phases, PhaseSource({"r": "q*x[2] + x[3]"})]
    program = programs["1"] = Program("1", replace(first.source, phases=phases), first.network)
    exchange = Wiring(programs).run().agents["1"]._links.exchange
    before = exchange._agenda._definitions[1]

    step = Step(program, 1, states["1"], {})
    [question] = step.questions("234")
    step.finish_phase([(question, 3.0)], "234")
    exchange.begin(step.questions("2345"), 1, 1, 0)
    return exchange._agenda._definitions[1] is not before


@pytest.mark.parametrize("defended", [True, False])
def test_a_weight_of_zero_does_not_show_in_the_traffic(monkeypatch, defended):
    if not defended:
        monkeypatch.setattr(Definition, "fits", lambda self, asked: asked.plan.shape is self._shape)
    assert (is_defined_anew(0.0) == is_defined_anew(0.5)) is defended
