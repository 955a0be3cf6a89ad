"""Under faults, an owner gives a querier one roster in a step, and the checks notice if not."""

import pytest

from agentd.protocol.masking import masks
from agentd.protocol.messages import Refusal
from agentd.query import step
from agentd.query.consent.checks import OneRoster
from tests.faults.ledger import Violation
from tests.faults.roles import random_cast
from tests.faults.schedules import CASTS, play


def schedules_with(has_role):
    seeds = (seed for seed in range(1, 2000, 2) if has_role(random_cast(seed % CASTS)))
    return map(play, seeds)


def totals_in_two_phases(cast):
    return any(
        sum(any(query.full_plan.totals for query in phase.queries) for phase in program.phases) > 1
        for program in cast.programs.values()
    )


def test_a_second_roster_is_caught_when_nobody_objects(monkeypatch):
    monkeypatch.setattr(OneRoster, "objection", lambda self, total: None)
    with pytest.raises(Violation, match="two rosters"):
        for _ in schedules_with(totals_in_two_phases):
            pass


def test_owners_refuse_it_when_only_the_querier_does_not_object(monkeypatch):
    class Careless(OneRoster):
        def objection(self, total):
            return None

    monkeypatch.setattr(step, "OneRoster", Careless)
    assert any(
        isinstance(message, Refusal) and message.reason == "roster"
        for world in schedules_with(totals_in_two_phases)
        for *_, message in world.sent
    )


def test_a_total_masked_alike_at_each_step_is_caught(monkeypatch):
    monkeypatch.setattr(masks.TotalMasking, "context", lambda self, step, attempt: b"")
    monkeypatch.setattr(masks, "LONGEST_RUN", 1)
    with pytest.raises(Violation, match="mask was used twice"):
        for _ in schedules_with(totals_in_two_phases):
            pass
