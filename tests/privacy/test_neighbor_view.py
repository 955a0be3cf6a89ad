"""A neighbour learns a query's shape, and no coefficient, state or result."""

import struct
from dataclasses import replace

import pytest
from gmpy2 import mpz

from agentd.crypto.engine import Kind
from agentd.crypto.paillier.keys import PrivateKey, PublicKey
from agentd.protocol.assignment import Assignment
from agentd.protocol.messages import Define, Hello, Request, encode
from agentd.query.language import resolve
from agentd.query.language.nodes import number
from agentd.query.program import PhaseSource, Program
from tests.privacy.views import QuerierView, outline, seen_by
from tests.support.wiring import Wiring, star

BOUNDS = {"x": (-2, 2)}
NEIGHBORS = {"2": {"x": 0.5}, "3": {"x": -1.25}, "4": {"x": 1.75}}
SECRETS = {
    "param": 1.2345678901,
    "typed": 0.8765432109,
    "state": -1.4567890123,
    "in_factor": 1.7182,
}


def remove_encryption(monkeypatch):
    """Leaves 1 + m·N, from which anyone reads m."""
    monkeypatch.setattr(PrivateKey, "_fresh_blinder", lambda key, random: mpz(1), raising=False)


def readable_by(name, wiring, secrets):
    """Which of `secrets` stand in a neighbour's messages: as text, a float or in fixed point."""
    messages = [message for _, _, message in seen_by(name, wiring)]
    [modulus] = [int.from_bytes(m.engine[0]) for m in messages if isinstance(m, Hello) and m.asks]
    parts = [p for m in messages if isinstance(m, Define | Request) for p in m.coefficients]
    unblinded = {c // modulus for c in map(int.from_bytes, parts) if c % modulus == 1}
    data = b"".join(map(encode, messages))
    found = set()
    for label, value in secrets.items():
        units = round(value * 2**40)
        spellings = [
            repr(abs(value)).encode(),
            *(struct.pack(layout, value) for layout in ("<d", ">d")),
            *((units % 2**48).to_bytes(6, order) for order in ("big", "little")),
        ]
        if units % modulus in unblinded or any(spelling in data for spelling in spellings):
            found.add(label)
    return found


def marked_run(public=False, **settings):
    """Every neighbour has a use for every secret; the second phase's coefficient is a result."""
    query = (
        "sum(param*x[j] + 0.8765432109*x[j]^2 + x*x[j]^3 for j in neighbors)"
        " + prod(in_factor*x[j] + x[j]^2 for j in neighbors)"
    )
    states = {"1": {"x": SECRETS["state"]}, **NEIGHBORS}
    params = {name: SECRETS[name] for name in ("param", "in_factor")}
    programs = star(query, states, BOUNDS, params=params, pinned=["3"], public=public)
    source = programs["1"].source
    phases = [*source.phases, PhaseSource({"next": "sum(q*x[j] for j in neighbors)"})]
    source = replace(source, phases=phases, public=["q", "next"] * public)
    programs["1"] = Program("1", source, programs["1"].network)
    wiring = Wiring(programs, **settings).run()
    [result] = wiring.results()
    return {name: readable_by(name, wiring, {**SECRETS, "result": result}) for name in NEIGHBORS}


@pytest.mark.parametrize("shares", ["prf", "direct"])
def test_a_neighbour_reads_no_coefficient_state_or_result(shares):
    assert marked_run(shares=shares) == {"2": set(), "3": set(), "4": set()}


def test_without_encryption_a_neighbour_reads_them_all(monkeypatch):
    remove_encryption(monkeypatch)
    everything = {*SECRETS, "result"}
    # D's factor coefficients come multiplied by the other neighbours' masks.
    assert marked_run() == {"2": everything, "3": everything - {"in_factor"}, "4": everything}


def test_a_public_query_shows_only_constants_and_none_to_d():
    constants = {"param", "typed", "in_factor"}
    assert marked_run(public=True) == {"2": constants, "3": set(), "4": constants}


def test_it_is_noticed_if_d_takes_the_public_shortcut(monkeypatch):
    enter = Assignment._enter

    def enter_as_any_other(assignment, *arguments):
        was, assignment.is_distinguished = assignment.is_distinguished, False
        enter(assignment, *arguments)
        assignment.is_distinguished = was

    monkeypatch.setattr(Assignment, "_enter", enter_as_any_other)
    assert marked_run(public=True)["3"] == {"param", "typed"}


def test_it_is_noticed_if_a_public_query_shows_what_varies(monkeypatch):
    remove_encryption(monkeypatch)
    assert marked_run(public=True)["2"] >= {"state", "result"}


def ciphertexts_in_replies(query, public):
    """For each neighbour: how many parts of its reply are ciphertexts, and how many are not."""
    states = {"1": {"x": 1.0}, **NEIGHBORS}
    wiring = Wiring(star(query, states, BOUNDS, pinned=["3"], public=public)).run()
    counts = {}
    for answer in QuerierView(wiring).answers:
        encrypted = sum(len(part) == 256 for part in answer.reply.parts)
        counts[answer.neighbor] = (encrypted, len(answer.reply.parts) - encrypted)
    return counts


def test_d_sends_one_ciphertext_also_when_the_query_is_public():
    query = "2*x[2]*x[3]*x[4] + sum(3*x[j] for j in neighbors)"
    assert ciphertexts_in_replies(query, True) == {"2": (0, 2), "3": (1, 0), "4": (0, 2)}
    assert ciphertexts_in_replies(query, False) == {"2": (1, 0), "3": (1, 0), "4": (1, 0)}


def test_a_public_part_that_depends_on_the_state_is_answered_encrypted():
    counts = ciphertexts_in_replies("x*x[2] + 3*x[3] + 2*x[4] + x*x[4]^2", True)
    assert counts == {"2": (1, 0), "3": (0, 1), "4": (1, 0)}


@pytest.mark.parametrize("public", [True, False])
def test_a_public_weighted_sum_has_no_ciphertext_and_is_still_masked(public):
    states = {"1": {"x": 1.0}, **NEIGHBORS}
    programs = star("2*x[2] + 0.5*x[3] - x[4]", states, BOUNDS, public=public)
    wiring = Wiring(programs, steps=16).run()
    assert set(wiring.results()) == {-1.375}
    answers = QuerierView(wiring).answers
    parts = [
        part
        for answer in answers
        for part in (*answer.define.coefficients, *answer.request.coefficients, *answer.reply.parts)
    ]
    assert {len(part) == 256 for part in parts} == {not public}
    kinds = {entry.kind for answer in answers for entry in answer.assignment.layout.entries}
    assert kinds == {Kind.CLEAR if public else Kind.REUSED}
    for name in NEIGHBORS:
        values = [answer.values[0] for answer in answers if answer.neighbor == name]
        residues = [value.residue for value in values]
        # Dither alone would move a value by 2^-40 of the prime, or across its end.
        gaps = [(b - a) % values[0].prime for a in residues for b in residues]
        assert max(min(gap, values[0].prime - gap) for gap in gaps) > values[0].prime // 8


def outlines(a, b, typed, state):
    """Each neighbour's view, where every coefficient stays within the least public magnitude."""
    query = (
        f"a*x[2] + x*x[3]/2 + (b*x[2] + {typed})*x[4] + (b*x[2] + 1.0)*x[4]^2*x[3] + {typed}*x[4]"
    )
    query += f" + ({typed}*x[2] + x[2]^2)*x[3] + (1.0*x[2] + x[2]^2)*x[3]^2"
    states = {"1": {"x": state}, **NEIGHBORS}
    programs = star(query, states, BOUNDS, params={"a": a, "b": b}, pinned=["3"])
    wiring = Wiring(programs, steps=2).run()
    assert len(wiring.results()) == 2
    return [outline(seen_by(name, wiring)) for name in NEIGHBORS]


SPECIAL_VALUES = [
    (0, 0, "0.0", 0.0),
    (1, 1, "1.0", 1.0),
    (-1, 0, "1.0", -2.0),
    (1e-9, 1, "0.0", 2.0),
]
ORDINARY_VALUES = (0.37, -0.81, "0.59", 1.23)


@pytest.mark.parametrize("values", SPECIAL_VALUES, ids=str)
def test_a_view_has_the_same_shape_and_lengths_for_all_values(values, engine):
    assert outlines(*values) == outlines(*ORDINARY_VALUES)


def test_it_is_noticed_if_equal_numbers_change_the_shape(monkeypatch):
    monkeypatch.setattr(resolve, "_number", lambda typed: number(typed.text, float(typed.text)))
    assert outlines(*SPECIAL_VALUES[1]) != outlines(*ORDINARY_VALUES)


def test_it_is_noticed_if_a_zero_is_sent_shorter(monkeypatch):
    write, read = PublicKey.write, PublicKey.read
    remove_encryption(monkeypatch)
    monkeypatch.setattr(PublicKey, "write", lambda key, c: b"" if c == 1 else write(key, c))
    monkeypatch.setattr(PublicKey, "read", lambda key, data: read(key, data) if data else mpz(1))
    assert outlines(*SPECIAL_VALUES[0]) != outlines(*ORDINARY_VALUES)
