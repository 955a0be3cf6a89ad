"""Neighbours that hold different network files, and agents that take a new one between steps."""

from dataclasses import replace

import pytest

from agentd.protocol.messages import Define, Reply
from agentd.query.program import PhaseSource, Program
from agentd.query.rules import Rule
from tests.support.consent import FORMULA, HUB, OPEN, TOTAL, star_network, star_programs
from tests.support.wiring import Wiring, identity

STATES = {HUB: {"x": 0.0}} | {name: {"x": 10.0**i} for i, name in enumerate("abcde")}
WIDE = dict.fromkeys(STATES, (0, 10**5))
SUM = "sum(x[j] for j in neighbors)"


def file(rule=TOTAL, without="", query=SUM, bounds=None, **options):
    states = {name: state for name, state in STATES.items() if name not in set(without)}
    network = star_network(states, {"x": rule}, bounds=WIDE | (bounds or {}), **options)
    return star_programs(query, states, network)


def first_step(programs, **held):
    """`held` has the file of each site that holds another."""
    wiring = Wiring(programs | {name: other[name] for name, other in held.items()}).run()
    [record] = wiring.records[HUB]
    assert not wiring.drops
    return record.results.get("q"), wiring.agents[HUB]._left_out


@pytest.mark.parametrize("rule", [TOTAL, FORMULA])
def test_a_newcomer_is_left_out_until_all_the_roster_knows_it(rule):
    result, causes = first_step(file(rule), b=file(rule, without="e"))
    assert result == 1111
    assert causes == {"e": "the network file of b does not have e as a neighbour of hub"}


def test_two_newcomers_cost_nobody_else_its_place():
    assert first_step(file(), a=file(without="de"))[0] == 111


def test_a_file_that_knows_nobody_costs_only_its_holder():
    others = dict.fromkeys("bcde", (0, 10**6))
    result, causes = first_step(file(), a=file(bounds=others))
    assert (result, list(causes)) == (11110, ["a"])


@pytest.mark.parametrize("holder", ["c", "a"])
def test_an_edited_entry_leaves_out_its_site_whoever_holds_the_edit(holder):
    edited = file(own_rules={"c": {"x": Rule("total", min_neighbors=3)}})
    result, causes = first_step(file(), **{holder: edited})
    assert (result, list(causes)) == (11011, ["c"])
    assert "other bounds, lengths, allow rules or min_neighbors for c" in causes["c"]


def test_open_values_need_no_agreement_on_the_other_members():
    assert first_step(file(OPEN), b=file(OPEN, without="e")) == (11111, {})


def test_one_that_would_choose_another_d_is_left_out():
    options = {"rule": FORMULA, "query": "prod(x[j] for j in neighbors)"}
    result, causes = first_step(file(pinned="a", **options), e=file(pinned="b", **options))
    assert (result, list(causes)) == (10**6, ["e"])
    assert "distinguished list" in causes["e"]


def taking(wiring, name, program, before_step):
    """The agent takes the program just before that step, while others may be a step behind."""
    agent = wiring.agents[name]
    supply = agent.supply

    def take_first(readings, now):
        if agent.needs_readings == before_step:
            settings = replace(wiring.settings, fingerprint=b"new".ljust(32))
            assert agent.can_take(program, settings, identity(name))
            agent.take(program, settings, STATES[name], now)
        supply(readings, now)

    agent.supply = take_first


@pytest.mark.parametrize("rule", [TOTAL, FORMULA])
def test_a_step_that_has_begun_keeps_its_files(rule):
    wiring = Wiring(file(rule), steps=4)
    taking(wiring, "a", file(rule, without="e")["a"], before_step=2)
    assert wiring.run().results(HUB) == [11111, 11111, 1111, 1111]
    assert not wiring.drops


def test_a_tighter_rule_holds_from_the_next_step_whatever_the_querier_does(monkeypatch):
    wiring = Wiring(file(FORMULA), steps=3)
    monkeypatch.setattr(wiring.agents[HUB]._links, "left_out", lambda *_: {})
    taking(wiring, "a", file(TOTAL)["a"], before_step=1)
    wiring.run()
    assert [m.step for s, _, m in wiring.transcript if s == "a" and isinstance(m, Reply)] == [0]


def test_new_coefficients_and_a_new_phase_need_no_new_link():
    programs = file(FORMULA)
    hub = programs[HUB]
    phases = [PhaseSource({"q": f"2*{SUM}"}), PhaseSource({"r": SUM})]
    wiring = Wiring(programs, steps=2)
    taking(wiring, HUB, Program(HUB, replace(hub.source, phases=phases), hub.network), 1)
    results = [record.results for record in wiring.run().records[HUB]]
    assert results == [{"q": 11111}, {"q": 22222, "r": 11111}]
    assert not wiring.drops
    assert sum(isinstance(m, Define) for *_, m in wiring.transcript) == 15
