"""Neighbours check the roster, D and the step for themselves, whatever the querier believes."""

from dataclasses import replace

import pytest

from agentd.crypto.resources import Resources
from agentd.protocol.agent import Agent, Memory
from agentd.protocol.connections.membership import Membership
from agentd.protocol.effects import Asked, Drop, Outbox, Send, Spend
from agentd.protocol.messages import Define, Refusal, Reply, Request, encode
from agentd.protocol.service import Service
from agentd.query.network import Network
from agentd.query.program import PhaseSource, Program
from tests.support.wiring import Wiring, engine_for, identity, star

pytestmark = pytest.mark.usefixtures("engine")
STATES = {"1": {"x": 0.0}, "2": {"x": 2.0}, "3": {"x": 3.0}, "4": {"x": 4.0}}
BOUNDS = {"x": (0, 5)}
DEFENDED = pytest.mark.parametrize("defended", [True, False], ids=["as built", "undefended"])
# Each with those who give a final reply.
FINAL = pytest.mark.parametrize(
    ("query", "final"), [("x[2]*x[3] + x[4]", "3"), ("x[2] + x[3] + x[4]", "234")], ids=["D", "sum"]
)


@pytest.fixture(autouse=True)
def a_querier_that_asks_regardless(monkeypatch):
    """An honest one leaves out the neighbours whose files differ."""
    monkeypatch.setattr(Membership, "left_out", lambda *_: {})


def with_neighbors_believing(programs, **changes):
    """Only the querier keeps the network that it was given. `changes` may name a member."""
    network = programs["1"].network
    members = {
        name: replace(member, **changes.pop(f"member_{name}", {}))
        for name, member in network.members.items()
    }
    theirs = replace(network, members=members, **changes)
    # The querier comes first, so that the wiring follows its graph.
    return {"1": programs["1"]} | {
        name: Program(name, program.source, theirs)
        for name, program in programs.items()
        if name != "1"
    }


def without_a_floor(query):
    programs = star("x[2] + x[3]", STATES, BOUNDS, pinned=["3"])
    network = programs["1"].network
    members = {name: replace(member, min_neighbors=1) for name, member in network.members.items()}
    network = replace(network, members=members, min_neighbors=1)
    sources = {name: program.source for name, program in programs.items()}
    sources["1"] = replace(sources["1"], phases=[PhaseSource({"q": query})])
    return {name: Program(name, source, network) for name, source in sources.items()}


def responses(transcript):
    """Who replied, and who refused for what reason."""
    return {
        (sender, message.reason if isinstance(message, Refusal) else "reply")
        for sender, _, message in transcript
        if isinstance(message, Reply | Refusal)
    }


def outcomes(wiring):
    return [record.results.get("q") for record in wiring.records["1"]]


def hand(agent, message):
    agent.received("1", encode(message), 0)
    return [effect for effect in agent.outbox.drain() if not isinstance(effect, Asked)]


def last_to(name, kind, wiring):
    return [m for _, to, m in wiring.transcript if to == name and isinstance(m, kind)][-1]


@DEFENDED
@pytest.mark.parametrize("shares", ["prf", "direct"])
@pytest.mark.parametrize(
    ("query", "floor", "result"),
    [
        ("x[2]", {"min_neighbors": 2}, 2),
        ("x[2]*x[3]", {"min_neighbors": 3}, 6),
        ("x[2] + x[3]", {"member_2": {"min_neighbors": 3}}, 5),
    ],
    ids=["one neighbour", "the network's floor", "a member's floor"],
)
def test_a_roster_under_the_floor_is_refused(monkeypatch, defended, shares, query, floor, result):
    programs = without_a_floor(query)
    if not defended:
        monkeypatch.setattr(Network, "floor", lambda network, roster: 1)
    wiring = Wiring(with_neighbors_believing(programs, **floor), shares=shares).run()
    assert outcomes(wiring) == [None if defended else result]
    assert {how for name, how in responses(wiring.transcript) if name == "2"} == {
        "floor" if defended else "reply"
    }


@pytest.mark.parametrize(("own_floor", "outcome"), [(3, None), (2, 5)])
def test_a_neighbours_private_floor_holds_too(own_floor, outcome):
    wiring = Wiring(star("x[2] + x[3]", STATES, BOUNDS), min_neighbors=own_floor).run()
    assert outcomes(wiring) == [outcome]
    assert (("2", "floor") in responses(wiring.transcript)) == (outcome is None)


@DEFENDED
@pytest.mark.parametrize("pinned", [("3", "4"), ("3",), ()], ids=["second", "unpinned", "hashed"])
def test_a_d_of_the_queriers_choosing_is_refused(monkeypatch, defended, pinned):
    # Without a pinned list, SHA-256 puts one neighbour first; the querier picks another.
    rightful = star("x[2]*x[3]*x[4]", STATES, BOUNDS, pinned=pinned)["1"].queries[0].full_plan
    chosen = "2" if rightful.distinguished == "4" else "4"
    programs = star("x[2]*x[3]*x[4]", STATES, BOUNDS, pinned=[chosen])
    if not defended:
        monkeypatch.setattr(Network, "distinguished", lambda network, querier, roster: chosen)
    wiring = Wiring(with_neighbors_believing(programs, member_1={"pinned": pinned})).run()
    if defended:
        assert responses(wiring.transcript) == set()
        assert {name for name, _, why in wiring.drops if "distinguished" in why} == set("234")
    else:
        assert outcomes(wiring) == [24]


@pytest.mark.parametrize("graph", ["23", "234"], ids=["4 is a stranger", "4 is a neighbour"])
def test_a_roster_holds_only_the_queriers_neighbours(graph):
    programs = star("x[2] + x[4]", STATES, BOUNDS)
    define = last_to("2", Define, Wiring(programs).run())
    believing = with_neighbors_believing(programs, member_1={"neighbors": tuple(graph)})

    # On version 1's relay, the stranger's keys give it away first.
    wiring = Wiring(believing, wire=1).run()
    stranger = "4" not in graph
    assert outcomes(wiring) == [None if stranger else 6]
    assert any(by == "2" and "not its neighbour" in why for by, _, why in wiring.drops) == stranger

    # If the querier holds those back, the roster itself does.
    def hide_4(sender, recipient, message):
        return [] if "4" in (sender, recipient) else [message]

    effects = hand(Wiring(believing).run(hide_4).agents["2"], define)
    assert any(isinstance(e, Drop) and "roster" in e.reason for e in effects) == stranger


def forget_answers(monkeypatch, *, on_reconnecting_only):
    class Forgetful(dict):
        def __setitem__(self, query, step):
            pass

    start = Service.__init__
    memory = dict if on_reconnecting_only else Forgetful
    monkeypatch.setattr(Service, "__init__", lambda *given: start(*given[:-1], memory()))


@DEFENDED
@FINAL
def test_a_second_final_reply_is_refused(monkeypatch, defended, query, final):
    if not defended:
        forget_answers(monkeypatch, on_reconnecting_only=False)
    wiring = Wiring(star(query, STATES, BOUNDS, pinned=["3"])).run()
    for name in final:
        again = last_to(name, Request, wiring).model_copy(update={"attempt": 1})
        # Defining the query anew must not wipe the slate.
        assert hand(wiring.agents[name], last_to(name, Define, wiring)) == []
        [send] = hand(wiring.agents[name], again)
        assert responses([(name, *send)]) == {(name, "answered" if defended else "reply")}


@DEFENDED
def test_a_request_is_not_answered_twice_under_the_same_masks(defended):
    wiring = Wiring(star("x[2]*x[3] + x[4]", STATES, BOUNDS, pinned=["3"])).run()
    request = last_to("2", Request, wiring)
    retry = request.model_copy(update={"attempt": 1})
    [send] = hand(wiring.agents["2"], retry)
    assert isinstance(send.message, Reply)
    if not defended:
        wiring.agents["2"]._links._services["1"]._last_asked.clear()
    [effect] = hand(wiring.agents["2"], retry)
    assert isinstance(effect, Drop if defended else Send)


def restart(wiring, programs, name, spent=-1):
    """The agent comes back with no record, and with this mark of what is spent."""
    memory = Memory(programs[name].source.state, spent=spent)
    wiring.agents[name] = Agent(
        programs[name],
        wiring.settings,
        identity(name),
        engine_for(wiring.network, wiring.keys[name], Resources()),
        memory,
        Resources(),
        0,
    )


@DEFENDED
@FINAL
def test_a_second_final_reply_is_refused_after_reconnecting(monkeypatch, defended, query, final):
    if not defended:
        forget_answers(monkeypatch, on_reconnecting_only=True)
    programs = star(query, STATES, BOUNDS, pinned=["3"])
    wiring = Wiring(programs).run()
    [result], before = outcomes(wiring), len(wiring.transcript)
    restart(wiring, programs, "1")
    wiring.run()
    assert outcomes(wiring) == [result, None if defended else result]
    again = {pair for pair in responses(wiring.transcript[before:]) if pair[0] in final}
    assert again == {(name, "answered" if defended else "reply") for name in final}


@DEFENDED
@FINAL
@pytest.mark.parametrize("careful", ["querier", "neighbours"])
def test_a_step_stays_spent_when_everyone_crashes(monkeypatch, defended, query, final, careful):
    """Either side's mark is enough, as it stood on disk when its message left."""
    if not defended:
        monkeypatch.setattr(Outbox, "spend", lambda outbox, step: None)
    programs = star(query, STATES, BOUNDS, pinned=["3"])
    wiring = Wiring(programs)
    effects = {name: _record_effects(agent.outbox) for name, agent in wiring.agents.items()}
    [result] = outcomes(wiring.run())
    for name in programs:
        on_disk = _mark_before_the_final_message(effects[name], final if name == "1" else "1")
        keeps_mark = (name == "1") == (careful == "querier")
        restart(wiring, programs, name, on_disk if keeps_mark else -1)
    assert outcomes(wiring.run()).count(result) == (1 if defended else 2)


def _record_effects(outbox):
    effects, drain = [], outbox.drain

    def drain_and_record():
        drained = drain()
        effects.extend(drained)
        return drained

    outbox.drain = drain_and_record
    return effects


def _mark_before_the_final_message(effects, recipients):
    mark = -1
    for effect in effects:
        match effect:
            case Spend(step):
                mark = step
            case Send(peer, Request() | Reply()) if peer in recipients:
                break
    return mark
