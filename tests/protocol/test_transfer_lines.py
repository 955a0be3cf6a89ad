"""What oblivious transfer asks of a connection: a set-up, streams in step, and long messages."""

from dataclasses import replace

import pytest

from agentd.protocol.connections import pieces
from agentd.protocol.messages import (
    Accept,
    Define,
    Done,
    Hello,
    Piece,
    Refusal,
    Reply,
    Request,
    encode,
)
from agentd.query.errors import ProgramError, UnanswerableError
from agentd.query.limits import MAX_FRAME_BYTES
from agentd.query.plan import Plan
from agentd.query.program import PhaseSource, Program
from tests.support.transfers import forbidding_repeats
from tests.support.wiring import Wiring, star

pytestmark = pytest.mark.usefixtures("transfers")
STATES = {"1": {"x": 2.0}, "2": {"x": 3.0}, "3": {"x": -1.5}, "4": {"x": 0.5}}
BOUNDS = {"x": (-4, 4)}
# Every neighbour gets a constant, and a coefficient that is entered anew at each step.
QUERY = "sum(x*x[j] + 2*x[j]^2 for j in neighbors) + prod(x[j] for j in neighbors)"
WHOLE, WITHOUT_4 = 4 + 23 - 2.25, 3 + 22.5 - 4.5


def wiring(steps):
    return Wiring(star(QUERY, STATES, BOUNDS, pinned=["3"]), steps=steps)


def outcomes(run):
    return [record.results.get("q") for record in run.records["1"]]


@pytest.mark.parametrize("refuser", "23")
def test_a_refused_request_still_spends_its_transfers(refuser):
    def spoil(sender, recipient, message):
        if recipient == refuser and isinstance(message, Request) and message.step == 1:
            return [message.model_copy(update={"keys": bytes(32)})]
        return [message]

    with forbidding_repeats():
        run = wiring(4).run(spoil)
    assert [sender for sender, _, m in run.transcript if isinstance(m, Refusal)] == [refuser]
    assert (outcomes(run), run.drops) == ([WHOLE, None, WHOLE, WHOLE], [])


def test_a_round_that_fails_half_way_spends_no_transfer(monkeypatch):
    run, to_units, calls = wiring(3), Plan.to_units, []

    def fail_for_the_second_neighbour(plan, *arguments):
        calls.append(run.agents["1"].step_number)
        if calls[-1] == 1 and calls.count(1) == 2:
            raise UnanswerableError("a coefficient is out of range")
        return to_units(plan, *arguments)

    monkeypatch.setattr(Plan, "to_units", fail_for_the_second_neighbour)
    assert (outcomes(run.run()), run.drops) == ([WHOLE, None, WHOLE], [])


def test_nothing_repeats_across_a_retry_and_a_new_connection():
    run, broken = wiring(5), []

    def break_the_link(sender, recipient, message):
        if sender == "4" and isinstance(message, Reply) and message.step == 1 and not broken:
            broken.append(len(run.transcript))
            run.reconnect("1", "4")
            return []
        return [message]

    with forbidding_repeats() as used:
        run.run(break_the_link)
    assert outcomes(run)[:2] == [WHOLE, WITHOUT_4]
    assert outcomes(run)[-1] == WHOLE
    replies = [m for sender, _, m in run.transcript if sender == "2" and isinstance(m, Reply)]
    assert [reply.attempt for reply in replies] == [0, 0, 1, 0, 0, 0]
    assert [int.from_bytes(reply.parts[0]) for reply in replies] == list(range(6))
    assert len(used["tweak"]) > len(used["transfer"]) > 1000
    set_ups = [m.parts for sender, _, m in run.transcript if sender == "4" and m.kind == "accept"]
    assert len(set(set_ups)) == 2


def with_parts(change):
    return lambda message: [message.model_copy(update={"parts": change(message.parts)})]


def with_coefficients(change):
    return lambda m: [m.model_copy(update={"coefficients": change(m.coefficients)})]


@pytest.mark.parametrize(
    ("kind", "route", "change", "reason"),
    [
        (
            Hello,
            "12",
            lambda m: [m.model_copy(update={"engine": (bytes(32),)})],
            "not in the group",
        ),
        (Hello, "12", lambda m: [m.model_copy(update={"engine": None})], "wrong length"),
        (Accept, "21", lambda m: [], "out of turn (ready)"),
        (Accept, "21", lambda m: [m, m], "out of turn (accept)"),
        (Accept, "21", with_parts(lambda parts: (bytes(4096),)), "not in the group"),
        (Accept, "21", with_parts(lambda parts: (parts[0][32:],)), "wrong length"),
        (Request, "12", lambda m: [Accept(parts=())], "out of turn (accept)"),
        (Request, "12", with_coefficients(lambda c: ()), "number of coefficients"),
        (Request, "12", with_coefficients(lambda c: c[:2]), "wrong length"),
        (Request, "12", with_coefficients(lambda c: (b"\xff" * 4, *c[1:])), "wrong length"),
        (Reply, "21", with_parts(lambda p: (p[0], p[1][16:], p[2])), "wrong length"),
        (Reply, "21", lambda m: [Piece(data=encode(Done()), is_last=True)], "has no numbers"),
        (Reply, "21", lambda m: [Piece(data=b"\xc1", is_last=True)], "not a message"),
        (Reply, "21", lambda m: [Piece(data=bytes(2**23), is_last=False)] * 9, "more pieces"),
    ],
)
def test_a_message_that_does_not_fit_costs_the_connection(kind, route, change, reason):
    def tamper(sender, recipient, message):
        is_wanted = sender + recipient == route and isinstance(message, kind)
        return change(message) if is_wanted else [message]

    [(agent, peer, said)] = wiring(1).run(tamper).drops
    assert (peer + agent, reason in said) == (route, True), said


def test_every_kind_of_long_message_travels_in_pieces(monkeypatch):
    monkeypatch.setattr(pieces, "PIECE_BYTES", 1000)
    run = wiring(2).run()
    assert outcomes(run) == [WHOLE] * 2
    assert not {"define", "reply"} & {message.kind for *_, message in run.transcript}
    assert max(len(m.data) for *_, m in run.transcript if isinstance(m, Piece)) == 1000


def test_paillier_sends_and_takes_no_pieces(monkeypatch):
    monkeypatch.setattr(pieces, "PIECE_BYTES", 100)
    programs = star(QUERY, STATES, BOUNDS, engine="paillier")
    assert outcomes(Wiring(programs).run()) == [WHOLE]
    run = Wiring(programs).run(
        lambda sender, _, m: [Piece(data=encode(m), is_last=True) if m.kind == "reply" else m]
    )
    assert {said for *_, said in run.drops} == {"it sent a message out of turn (piece)"}


def lists(length):
    states = {
        name: {"x": tuple(1.0 + (i + int(name)) % 3 for i in range(length))} for name in "123"
    }
    return states, star("x[2]*x[3]", states, BOUNDS, precision=128)


def test_a_reply_that_outgrows_a_frame_arrives_whole():
    states, programs = lists(700)
    run = Wiring(programs).run()
    assert run.results() == [
        tuple(a * b for a, b in zip(*(states[n]["x"] for n in "23"), strict=True))
    ]
    closer = programs["1"].queries[0].full_plan.distinguished
    lengths = [len(encode(m)) for sender, _, m in run.transcript if sender == closer]
    assert max(lengths) < MAX_FRAME_BYTES < sum(lengths)


def test_a_query_whose_messages_could_pass_the_limit_is_refused():
    states = {name: {"x": (1.0,) * 1000} for name in "123456"}
    with pytest.raises(ProgramError, match="engine's limit of 64 MiB"):
        star("prod(x[j] for j in neighbors)", states, BOUNDS, precision=128)


@pytest.fixture
def small_frames(monkeypatch):
    """A step's limit is then 40 kB. Replies to the two products below have 5.6 and 17 kB."""
    monkeypatch.setattr("agentd.query.sizes.MAX_FRAME_BYTES", 10_000)


@pytest.mark.usefixtures("small_frames")
def test_queries_whose_replies_could_pile_up_on_a_link_are_refused():
    def asking(texts, engine="ot"):
        first = star(texts[0], STATES | {"5": {"x": 1.0}}, BOUNDS, engine=engine)["1"]
        phases = [PhaseSource({f"q{index}": text}) for index, text in enumerate(texts)]
        return Program("1", replace(first.source, phases=phases), first.network)

    assert len(asking(["x[2]*x[3]"] * 7 + ["x[4]*x[5]"] * 7).queries) == 14
    assert len(asking(["x[2]*x[3]"] * 16, "paillier").queries) == 16
    with pytest.raises(ProgramError, match="with the agent's other queries"):
        asking(["x[2]*x[3]"] * 8)


@pytest.mark.usefixtures("small_frames")
@pytest.mark.parametrize(("count", "dropped"), [(4, []), (5, ["2", "3"])])
def test_a_querier_cannot_fill_a_neighbours_memory_with_definitions(count, dropped):
    def multiply(sender, recipient, message):
        if not isinstance(message, Define):
            return [message]
        # Its coefficients all vary, so it takes no transfer, and the copies are well formed.
        return [message.model_copy(update={"query": number}) for number in range(count)]

    run = Wiring(star("(x*x[2] + x)*(x*x[3] + x)", STATES, BOUNDS)).run(multiply)
    assert [agent for agent, _, said in run.drops if "it defined more" in said] == dropped
    assert len(run.drops) == len(dropped)
