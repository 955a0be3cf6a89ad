"""No mask is used twice: across steps, phases, queries, list elements, terms, lanes or attempts."""

from collections import Counter
from dataclasses import replace
from random import Random

import pytest

from agentd.crypto import shares
from agentd.crypto.field import Field
from agentd.protocol.masking import masks
from agentd.protocol.masking.masks import Masking
from agentd.protocol.messages import Reply
from agentd.protocol.neighbor import FormulaDuty
from agentd.query.program import PhaseSource, Program
from tests.privacy.views import QuerierView
from tests.support.wiring import Wiring, star

# Two elements and two products, in which neighbour 2's factors are all the same number.
QUERY = "x[2]*x[3]*x[4] + x[2]*x[3]^2*x[4]^2 + x[2]"
BOTH_KINDS = pytest.mark.parametrize("kind", ["prf", "direct"])


def run(kind):
    """Two steps of one query under three names. Losing 5 in the last step forces a retry.

    The retry changes nothing about those queries, which do not read 5, but the attempt's number.
    """
    states = {name: {"x": (1.5, 1.5)} for name in "12345"}
    programs = star(QUERY, states, {"x": (-4, 4)}, pinned=["3"], precision=64)
    phases = [
        PhaseSource({"first": QUERY, "twin": QUERY}),
        PhaseSource({"later": QUERY, "all": "prod(x[j] for j in neighbors)"}),
    ]
    source = replace(programs["1"].source, phases=phases)
    programs["1"] = Program("1", source, programs["1"].network)

    def lose_5(sender, recipient, message):
        if sender == "5" and isinstance(message, Reply) and message.step == 1:
            wiring.drops.append(("1", "5", "the link is cut"))
            wiring.agents["1"].disconnected("5", 0)
            wiring._settle("1")
        return [message]

    wiring = Wiring(programs, steps=2, shares=kind)
    wiring.run(lose_5)
    assert wiring.results(query="later") == [(1.5**3 + 1.5**5 + 1.5,) * 2] * 2
    return wiring


def draws_in(stream, field):
    size = shares.stream_size(field, 1, 0) // field.lanes
    return [stream[at : at + size] for at in range(0, len(stream), size)]


@pytest.fixture
def draws(monkeypatch):
    """Every random value that any party gave to another, as it goes into a share."""
    given = Counter()

    def combine(field, sums, pairings):
        pairings = list(pairings)
        given.update(draw for pairing in pairings for draw in draws_in(pairing.given, field))
        return shares.combine(field, sums, pairings)

    monkeypatch.setattr(masks, "combine", combine)
    # Without dither, the same number under the same mask looks the same to the querier.
    monkeypatch.setattr(FormulaDuty, "dither", lambda duty, random: 0)
    return given


def repeats(counter):
    return counter.total() - len(counter)


def values_opened(view):
    return Counter(value.residue for answer in view.answers for value in answer.values)


@BOTH_KINDS
def test_no_mask_repeats(draws, kind, engine):
    view = QuerierView(run(kind))
    answers = view.answers_of("2")
    assert {answer.reply.label for answer in answers} >= {
        (0, 0, 0),
        (0, 1, 0),
        (1, 1, 0),
        (2, 1, 0),
        (2, 1, 1),
    }
    places = {value.task[:3] for value in answers[0].values}
    assert places == {(e, t, lane) for e in (0, 1) for t in (None, 0, 1) for lane in (0, 1)}
    assert draws.total() > 1000
    assert repeats(draws) == 0
    assert repeats(values_opened(view)) == 0


def leave_out_of_the_context(monkeypatch, what):
    context, statement = Masking.context, masks.statement
    if what == "step":
        monkeypatch.setattr(Masking, "context", lambda m, step, attempt: context(m, 0, attempt))
    elif what == "attempt":
        monkeypatch.setattr(Masking, "context", lambda m, step, attempt: context(m, step, 0))
    else:
        # Queries are numbered across phases: `query % 2` is a query's number within its phase.
        def without(*fields):
            if fields[0] == "masks":
                return statement(*fields)
            querier, query, phase, *rest = fields
            return statement(querier, phase if what == "query" else query % 2, *rest)

        monkeypatch.setattr(masks, "statement", without)


def draw_from_the_context(monkeypatch):
    """Makes direct shares as fresh as F's input, and no fresher."""
    seal = Masking.seal

    def seal_others(masking, step, attempt, drawn):
        for other, lot in drawn.items():
            key = masking.keyring.given[other]
            drawn[other] = key.stream(masking.context(step, attempt), len(lot))
        return seal(masking, step, attempt, drawn)

    monkeypatch.setattr(Masking, "seal", seal_others)


@BOTH_KINDS
@pytest.mark.parametrize("what", ["step", "attempt", "query", "phase"])
def test_a_mask_shared_between_exchanges_is_noticed(monkeypatch, draws, kind, what):
    leave_out_of_the_context(monkeypatch, what)
    draw_from_the_context(monkeypatch)
    view = QuerierView(run(kind))
    assert repeats(draws) > 0
    assert repeats(values_opened(view)) > 0


@BOTH_KINDS
@pytest.mark.parametrize("what", ["element", "term", "lane"])
def test_a_mask_shared_within_an_exchange_is_noticed(monkeypatch, draws, kind, what):
    combine = masks.combine

    def reuse(stream, field, sums, products):
        parts = [(e, None) for e in range(sums)] + list(products)
        places = [
            {"element": e, "term": t, "lane": lane, "sum": t is None} | {what: 0}
            for e, t in parts
            for lane in range(field.lanes)
        ]
        own = draws_in(stream, field)
        return b"".join(own[places.index(place)] for place in places)

    def combine_reusing(field, sums, pairings):
        reused = [
            shares.Pairing(*(reuse(s, field, sums, products) for s in streams), products)
            for *streams, products in pairings
        ]
        return combine(field, sums, reused)

    monkeypatch.setattr(masks, "combine", combine_reusing)
    view = QuerierView(run(kind))
    assert repeats(draws) > 0
    # One draw gives other residues in another lane, so only the draws themselves show that.
    assert what == "lane" or repeats(values_opened(view)) > 0


@pytest.mark.parametrize("side", ["received", "given"])
def test_each_draw_goes_into_one_share_of_its_own(side):
    field, random, products = Field(3, 200), Random(6), [(0, 0), (0, 1), (1, 0)]
    size = shares.stream_size(field, 2, len(products))
    pairing = shares.Pairing(random.randbytes(size), random.randbytes(size), products)

    def flat(pairing):
        additive, multiplicative = shares.combine(field, 2, [pairing])
        return [share for row in (*additive, *multiplicative.values()) for share in row]

    before, own = flat(pairing), draws_in(getattr(pairing, side), field)
    assert len(own) == len(before) == 15
    for index, draw in enumerate(own):
        stream = b"".join([*own[:index], random.randbytes(len(draw)), *own[index + 1 :]])
        after = flat(pairing._replace(**{side: stream}))
        assert [i for i in range(15) if before[i] != after[i]] == [index]
