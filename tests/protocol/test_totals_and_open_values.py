"""Totals and open values between real agents, wired in memory."""

from fractions import Fraction

import pytest

from agentd.crypto.paillier.engine import Paillier
from agentd.crypto.shares import KEY_BYTES, PairKey
from agentd.protocol.messages import Define, Hello, Renew, Reply
from agentd.query.rules import Rule
from tests.support.consent import FORMULA, HUB, OPEN, TOTAL, star_network, star_programs, total_of
from tests.support.wiring import Wiring, star

X = {"a": 3.25, "b": -5.0, "c": 8.5}
STATES = {HUB: {"x": 2.0}} | {
    name: {"x": x, "y": x + 1, "z": 2.0, "v": (x, -x, 100.0)} for name, x in X.items()
}
RULES = {"x": total_of("x", "x^2"), "y": FORMULA, "z": OPEN, "v": TOTAL}
SUM = "sum(x[j] for j in neighbors)"


def wired(phases, rules=RULES, steps=2, **settings):
    programs = star_programs(phases, STATES, star_network(STATES, rules))
    return Wiring(programs, steps=steps, **settings)


@pytest.mark.parametrize("shares", ["prf", "direct"])
@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ("sum((x[j] - x)^2 for j in neighbors)", 1.25**2 + 7**2 + 6.5**2),
        ("sum(v[j] for j in neighbors)", (6.75, -6.75, 300)),
        ("max(z[j]*x for j in neighbors)", 4),
        (f"{SUM} + prod(y[j] for j in neighbors)", 6.75 - 4.25 * 4 * 9.5),
        (f"z['a']*{SUM}*sum(y[j]^2 for j in neighbors)", 2 * 6.75 * (4.25**2 + 16 + 9.5**2)),
    ],
)
def test_the_result_is_exact(query, expected, shares):
    wiring = wired(query, shares=shares).run()
    assert wiring.results(HUB) == [expected] * 2
    assert wiring.finished
    assert not wiring.drops


def test_a_total_is_masked_anew_at_every_step_though_masks_are_drawn_for_many():
    def reconnect_b(sender, recipient, message):
        if (message.kind, sender, recipient) == ("ready", HUB, "b") and message.step in pending:
            pending.clear()
            wiring.reconnect(HUB, "b")
            return []
        return [message]

    wiring, pending = wired(SUM, steps=70), [40]
    records = wiring.run(reconnect_b).records[HUB]
    assert [r.results for r in records[:40] + records[42:]] == [{"q": 6.75}] * 68
    replies = [m.parts for *_, m in wiring.transcript if isinstance(m, Reply)]
    assert len(set(replies)) == len(replies) >= 3 * 68


def test_a_long_list_is_rounded_as_a_short_one_is():
    halves = [(k + 0.5) / 2**40 for k in range(-4, 4)]
    numbers = (*halves, *(k / 7 for k in range(-50, 50)))
    states = {HUB: {"x": 2.0}} | {name: {"v": numbers} for name in "abc"}
    programs = star_programs(
        "sum(v[j] for j in neighbors)", states, star_network(states, {"v": TOTAL})
    )
    expected = tuple(3 * round(Fraction(number) * 2**40) / 2**40 for number in numbers)
    assert Wiring(programs).run().results(HUB) == [expected]


def test_a_total_needs_no_engine_and_no_key(monkeypatch):
    for method in ("asker", "helper"):
        monkeypatch.setattr(Paillier, method, lambda *_: pytest.fail("the engine was used"))
    wiring = wired([{"q": f"{SUM} + z['a']"}, {"r": "sum(v[j] for j in neighbors)"}]).run()
    assert wiring.results(HUB) == [8.75] * 2
    assert {m.engine for *_, m in wiring.transcript if isinstance(m, Hello)} == {None}


def test_a_total_that_two_queries_read_is_asked_for_once():
    wiring = wired([{"q": SUM, "r": f"2*{SUM}"}], steps=1).run()
    assert wiring.records[HUB][0].results == {"q": 6.75, "r": 13.5}
    assert sum(isinstance(message, Reply) for *_, message in wiring.transcript) == 3


def spoil_a_key(wiring, querier, owner, other):
    """Before the first reply, one end of a pair's key changes."""
    spoiled = []

    def tamper(sender, recipient, message):
        if message.kind == "request" and recipient == owner and not spoiled:
            keys = wiring.agents[owner]._links._services[querier].keys
            keyring = keys.paired if keys.pairs else keys.relayed
            if keys.pairs:  # these keys are derived on first use
                keys.pairs.digest(
                    (owner, other)[: 1 + (other != querier)], wiring.settings.certificates
                )
            spoiled.append(keyring.given[other])
            keyring.given[other] = PairKey(bytes(KEY_BYTES))
        return [message]

    return wiring.run(tamper)


@pytest.mark.parametrize(
    ("query", "other", "right"),
    [(SUM, "b", 6.75), ("sum(y[j] for j in neighbors)", HUB, 9.75), ("y['a']*y['b']", "b", -17)],
)
def test_masks_that_do_not_cancel_cost_one_step_and_then_the_keys_are_new(query, other, right):
    wiring = spoil_a_key(wired(query, steps=3), HUB, "a", other)
    first, *later = wiring.records[HUB]
    assert (first.status, first.results) == ("skipped", {})
    assert "masks did not cancel" in first.reason
    assert [record.results for record in later] == [{"q": right}] * 2
    assert not wiring.drops


@pytest.mark.parametrize("wire", [1, 2])
def test_it_takes_the_spare_bits_to_notice_every_time(wire):
    """Version 1's field is little wider than the result, so noise often passes for one."""
    states = {name: {"x": 1.0} for name in "123"}
    programs = star("x[2] + x[3]", states, {"x": (-2, 2)})
    runs = (spoil_a_key(Wiring(programs, wire=wire), "1", "2", "3") for _ in range(40))
    assert any(run.records["1"][0].status == "ok" for run in runs) == (wire == 1)


def test_one_old_neighbor_means_the_old_sizes_for_all():
    programs = star("x[2] + x[3]", {name: {"x": 1.0} for name in "1234"}, {"x": (-2, 2)})
    for old, spare in (("", True), ("4", False)):
        wiring = Wiring(programs, wire=lambda a, b, old=old: 1 if old in (a, b) else 2).run()
        assert wiring.results() == [2]
        assert {m.spare for *_, m in wiring.transcript if isinstance(m, Define)} == {spare}


def test_an_owner_with_an_allow_table_refuses_version_1():
    wiring = wired(SUM, wire=1).run()
    assert all("knows no allow table" in reason for *_, reason in wiring.drops)
    assert len(wiring.drops) == 3
    assert not any(isinstance(message, Reply) for *_, message in wiring.transcript)


def test_keys_are_renewed_only_after_they_have_been_used():
    def tamper(sender, recipient, message):
        is_early = message.kind == "define_total" and recipient == "a"
        return [Renew(key=bytes(KEY_BYTES))] * is_early + [message]

    [(owner, _, reason)] = wired(SUM).run(tamper).drops
    assert (owner, reason) == ("a", "it asked for new keys before it had used the last")


@pytest.mark.parametrize(
    ("parts", "reason"),
    [
        ((b"\x7f\xf8" + bytes(6),), "outside its bounds"),
        ((b"1",), "wrong length"),
        ((), "of parts"),
    ],
)
def test_an_open_value_is_checked_on_arrival(parts, reason):
    def tamper(sender, recipient, message):
        is_target = isinstance(message, Reply) and sender == "a"
        return [message.model_copy(update={"parts": parts}) if is_target else message]

    wiring = wired("sum(z[j] for j in neighbors)", {"z": Rule("open")}, steps=1).run(tamper)
    assert reason in wiring.drops[0][2]
    assert [(r.results, r.absent) for r in wiring.records[HUB]] == [({"q": 4}, ("a",))]
