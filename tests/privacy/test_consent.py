"""Owners keep their rules, whatever the querier does. Each attack is after agent a's x."""

from dataclasses import replace

import pytest

from agentd.protocol import neighbor, querier, totals
from agentd.protocol.masking import masks
from agentd.protocol.messages import STEP_OVER, Ready, encode
from agentd.protocol.service import Service
from agentd.query.consent import checks
from agentd.query.consent.totals import Total
from agentd.query.rules import Rule
from agentd.query.sizes import Sizes
from agentd.runtime.disk.journal import Journal
from tests.privacy.owners import Owners, network_of, no_objection, telling
from tests.support.consent import FORMULA, HUB, OPEN, TOTAL, total_of

X = {"a": 13.0, "b": 5.0, "c": 3.0}
SECRET = X["a"]
# The querier can guess that `idle` is 0, as it can of solar power at night.
STATES = {HUB: {}} | {name: {"x": x, "copy": x, "idle": 0.0} for name, x in X.items()}
ALL = "sum(x[j] for j in neighbors)"
OTHERS = "sum(x[j] for j in neighbors if j != 'a')"
NOISE = "masks did not cancel"


def file(states=STATES, **keys):
    rules = {name: keys.pop(name) for name in ("x", "copy", "idle", "v") if name in keys}
    return network_of(states, rules, **keys)


class Scene:
    """Plays one attack twice: with every defence, and then with the named ones taken away."""

    def __init__(self, folder, monkeypatch):
        self.folder, self.monkeypatch = folder, monkeypatch

    def owners(self, phases, network, hubs=None, states=STATES, files=(), **options):
        files = {HUB: hubs or network, **dict(files)}
        return Owners(self.folder, phases, states, network, files, **options)

    def without(self, *defences):
        self.folder /= "undefended"
        for defence in defences:
            match defence:
                case "one roster":
                    self.monkeypatch.setattr(Service, "_second_roster", no_objection)
                case "one request":
                    self.monkeypatch.setattr(masks, "statement", _without_the_request)
                case "one file":
                    self.monkeypatch.setattr(masks, "view", lambda *_: ())
                case (holder, name, stand_in):
                    self.monkeypatch.setattr(holder, name, stand_in)
                case check:
                    self.monkeypatch.setattr(checks, check, no_objection)

    def play(self, attack, *defences, reads=lambda q: q):
        """Returns the defended run. `reads` is the querier's arithmetic on its results."""
        defended = attack()
        assert [record.status for record in defended.records[HUB]] == ["skipped"]
        self.without(*defences)
        [record] = attack().records[HUB]
        assert record.status == "ok", record.reason
        assert reads(**record.results) == SECRET
        return defended


def _without_the_request(*fields, statement=masks.statement):
    return statement("total", *fields[2:]) if fields[0] == "total" else statement(*fields)


@pytest.fixture
def scene(tmp_path, monkeypatch):
    return Scene(tmp_path, monkeypatch)


def assert_refused(run, owners, reason):
    for owner in owners:
        assert reason in run.refusals(owner)
        assert owner not in run.repliers()


def assert_noise(run):
    """Each element has 40 spare bits, so a sum that is out of range is all but surely uniform."""
    assert NOISE in run.records[HUB][0].reason
    assert set(run.repliers()) == set(X)


def test_unit_weights(scene):
    def attack():
        query, weights = "sum(w[j]*x[j] for j in neighbors)", {"w": {"a": 1.0, "b": 0.0, "c": 0.0}}
        return scene.owners(query, file(x=TOTAL), file(x=FORMULA), params=weights).run()

    run = scene.play(attack, "to_formula")
    assert_refused(run, "abc", "no rule gives agent hub x in a formula")
    assert run.asked("a")[0]["as"] == "formula"


def test_a_value_that_is_not_open(scene):
    run = scene.play(lambda: scene.owners("x['a']", file(x=TOTAL), file(x=OPEN)).run(), "to_open")
    assert_refused(run, "a", "x is not open to agent hub")


def test_a_querier_that_is_not_in_to(scene):
    def attack():
        return scene.owners("x['a']", file(x=Rule("open", to=("b",))), file(x=OPEN)).run()

    assert_refused(scene.play(attack, "to_open"), "a", "x is not open to agent hub")


def test_a_feature_scaled_for_one_member(scene):
    """With b's x in the fraction, the whole part is a's."""

    def attack():
        owners = scene.owners("x['a'] + x['b']", file(x=TOTAL))
        return owners.run(telling("b", "define_total", feature="x/16"))

    run = scene.play(attack, "to_summand", "one request", reads=lambda q: int(q))
    assert_refused(run, "b", "a total of x/16")


def test_a_scaled_feature_that_only_the_others_list(scene):
    def attack():
        network = file(x=total_of("x", "x/2"), own_rules={"a": {"x": TOTAL}})
        phases = [{"q": ALL, "r": OTHERS.replace("x[", "copy[")}]
        owners = scene.owners(phases, network, file(x=TOTAL, copy=TOTAL))

        def tamper(sender, recipient, message):
            is_second = message.kind == "define_total" and message.feature == "copy"
            return [message.model_copy(update={"feature": "x/2"}) if is_second else message]

        return owners.run(tamper)

    run = scene.play(attack, "one roster", reads=lambda q, r: q - 2 * r)
    assert all("has a on its roster and another does not" in run.refusals(n) for n in "bc")


def test_an_unlisted_feature(scene):
    """Only a is above 10."""

    def attack():
        query, hubs = "sum(max(x[j], 10) for j in neighbors)", file(x=total_of("max(x, 10)"))
        return scene.owners(query, file(x=TOTAL), hubs).run()

    run = scene.play(attack, "to_summand", reads=lambda q: q - 20)
    assert_refused(run, "abc", "no rule gives agent hub a total of max(")


@pytest.mark.parametrize("shares", ["prf", "direct"])
@pytest.mark.parametrize(
    "phases",
    [
        [{"q": ALL, "r": OTHERS}],
        [{"q": ALL}, {"r": OTHERS}],
        [{"r": OTHERS}, {"q": ALL}],
        [{"q": ALL, "r": OTHERS.replace("x[", "copy[")}],
    ],
    ids=["one phase", "two phases", "the smaller first", "two names"],
)
def test_two_rosters_in_one_step(scene, phases, shares):
    def attack():
        return scene.owners(phases, file(x=TOTAL, copy=TOTAL), shares=shares).run()

    run = scene.play(attack, "one roster", reads=lambda q, r: q - r)
    for owner in "bc":
        assert "has a on its roster and another does not" in run.refusals(owner)
        assert run.repliers().count(owner) == 1


def test_two_rosters_with_a_new_connection_in_between(scene):
    def attack():
        owners = scene.owners([{"q": ALL}, {"r": OTHERS}], file(x=TOTAL))
        held = []

        def tamper(sender, recipient, message):
            """The hub puts off c's first reply until b is back."""
            if (sender, message.kind) == ("c", "reply") and not held:
                held.append(encode(message))
                owners.reconnect(HUB, "b")
                return []
            if (sender, message.kind) == ("b", "ready") and held:
                owners.agents[HUB].received("b", encode(message), 0)
                owners.agents[HUB].received("c", held[0], 0)
                owners._settle(HUB)
                return []
            return [message]

        return owners.run(tamper)

    run = scene.play(attack, "one roster", reads=lambda q, r: q - r)
    assert "has a on its roster and another does not" in run.refusals("b")


def test_two_rosters_with_a_reload_in_between(scene):
    def attack():
        owners = scene.owners([{"q": ALL}, {"r": OTHERS}], file(x=TOTAL))

        def tamper(sender, recipient, message):
            if message.kind == "define_total" and message.phase == 1:
                files = (owners.programs[recipient], replace(owners.settings))
                owners.agents[recipient].take(*files, STATES[recipient], 0)
            return [message]

        return owners.run(tamper)

    run = scene.play(attack, "one roster", reads=lambda q, r: q - r)
    assert "has a on its roster and another does not" in run.refusals("b")


def _keeping_owners_at_step_0(sender, recipient, message):
    """The hub never says that it is ready, so the owners wait; and it ignores where they are."""
    if sender == HUB and message.kind in ("ready", "done"):
        return []
    if isinstance(message, Ready):
        return [message.model_copy(update={"step": 0, "absent_from": STEP_OVER})]
    return [message]


def test_two_rosters_with_a_restart_of_the_owners_in_between(scene):
    def attack():
        runs = [
            scene.owners(query, file(x=TOTAL), journals=True, steps=2).run(
                _keeping_owners_at_step_0
            )
            for query in (ALL, OTHERS)
        ]
        return runs[0].results(HUB)[0], runs[1]

    total, second = attack()
    assert total == sum(X.values())
    assert_refused(second, "bc", "does not hold its values for this step")
    assert [(e["roster"], e["answered"], e["refused"]) for e in second.asked("b")] == [
        ([*"abc"], 1, 0),
        ([*"bc"], 0, 1),
    ]
    scene.without((Journal, "spend", _marking_nothing_spent))
    total, second = attack()
    assert total - second.results(HUB)[0] == SECRET


def _marking_nothing_spent(journal, step, spend=Journal.spend):
    spend(journal, -1)


@pytest.mark.parametrize("shares", ["prf", "direct"])
def test_different_requests_to_different_members(scene, shares):
    """Each request is allowed, so only the masks stand in the way."""

    def attack():
        owners = scene.owners(ALL, file(x=TOTAL, idle=TOTAL), shares=shares)
        return owners.run(telling("bc", "define_total", feature="idle"))

    run = scene.play(attack, "one request")
    if shares == "prf":
        assert_noise(run)
    else:
        assert_refused(run, "abc", "keys or shares with the rest of the roster do not match")
    assert [run.asked(owner)[0]["features"] for owner in "ab"] == [["x"], ["idle"]]


def test_members_told_to_add_only_their_masks(scene):
    """Each gives x - x, less the least that intervals allow for it, which is -15."""

    def attack():
        return scene.owners(ALL, file(x=TOTAL)).run(telling("bc", "define_total", feature="x - x"))

    run = scene.play(attack, "to_summand", "one request", reads=lambda q: q - 30)
    assert_refused(run, "bc", "a total of x - x")


def test_members_whose_listed_feature_is_only_a_mask(scene):
    def attack():
        network = file(x=total_of("max(x, 5)"), bounds=dict.fromkeys("bc", (0, 5)))
        return scene.owners("sum(max(x[j], 5) for j in neighbors)", network).run()

    run = scene.play(attack, "to_cover", reads=lambda q: q - 10)
    assert_refused(run, "abc", "1 neighbour as cover")


def test_two_features_that_are_one_for_the_other_members(scene):
    """Only a can be above 10. Both totals have one roster, and all their parts can vary."""

    def attack():
        network = file(x=total_of("x", "min(x, 10)"), bounds=dict.fromkeys("bc", (0, 10)))
        phases = [{"q": ALL}, {"r": "sum(min(x[j], 10) for j in neighbors)"}]
        return scene.owners(phases, network).run()

    every_member = (checks, "hides", lambda *_: True)
    run = scene.play(attack, every_member, reads=lambda q, r: q - r + 10)
    assert "within the others' bounds, min(x, 10) follows from x" in run.refusals("a")
    assert run.repliers().count("a") == 1


def test_members_whose_part_moves_only_with_an_open_value(scene):
    def attack():
        rules = {"x": total_of("max(x, 5)*copy"), "copy": OPEN}
        network = file(bounds=dict.fromkeys("bc", (0, 5)), **rules)
        product = "sum(max(x[j], 5)*copy[j] for j in neighbors)"
        phases = [{"q": product, "r": "copy['a']", "s": "copy['b'] + copy['c']"}]
        return scene.owners(phases, network).run()

    run = scene.play(attack, "to_cover", reads=lambda q, r, s: (q - 5 * s) / r)
    assert "1 neighbour as cover" in run.refusals("a")


def test_members_that_give_only_masks_to_a_formula(scene):
    """Only a allows a formula, and counts on a roster of three."""
    rules = {"a": {"x": Rule("formula", min_neighbors=3)}}

    def attack():
        hubs = file(x=FORMULA, copy=FORMULA)
        owners = scene.owners("x['a'] + copy['b'] + copy['c']", file(own_rules=rules), hubs)
        plan = owners.programs[HUB].queries[0].full_plan
        plan.shape = plan.shape.model_copy(update={"features": ("x", "0")})
        plan.sizes = Sizes(plan.shape, None, hubs)
        return owners.run()

    assert_refused(scene.play(attack, "to_formula"), "bc", "it would give only a mask")


def test_lists_of_unequal_length(scene):
    """Were the short lists filled up with zeros, the last element would be a's alone."""
    states = {HUB: {}, "a": {"v": (1.0, 1.0, SECRET)}, "b": {"v": (2.0, 4.0)}}
    hubs = file(states | {"b": states["a"]}, v=TOTAL)

    def attack():
        query = "sum(v[j] for j in neighbors)"
        return scene.owners(query, file(states, v=TOTAL), hubs, states).run()

    def filled_up(permissions, feature, length, roster):
        return Total(permissions, feature, 3, roster)

    run = scene.play(attack, "to_summand", (totals, "Total", filled_up), reads=lambda q: q[-1])
    assert_refused(run, "ab", "do not admit it to this total")


def test_owners_that_hold_different_files(scene):
    """By a's file, b and c are cover. By their own, they can be read in a formula."""
    theirs = file(x=FORMULA, own_rules={"a": {"x": TOTAL}})

    def attack():
        phases = [{"q": ALL, "r": "x['b'] + x['c']"}]
        return scene.owners(phases, theirs, files={"a": file(x=TOTAL)}).run()

    run = scene.play(attack, "one file", reads=lambda q, r: q - r)
    assert_noise(run)
    assert [(e["as"], e["roster"]) for e in run.asked("a")] == [("total", [*"abc"])]


def test_a_roster_padded_with_formula_members(scene):
    def attack():
        network = file(x=FORMULA, own_rules={"a": {"x": TOTAL}})
        return scene.owners([{"q": ALL, "r": "x['b'] + x['c']"}], network).run()

    run = scene.play(attack, "to_cover", reads=lambda q, r: q - r)
    assert_refused(run, "a", "1 neighbour as cover, fewer than the privacy floor of 2")


def test_a_roster_padded_with_open_members(scene):
    def attack():
        network = file(x=OPEN, own_rules={"a": {"x": TOTAL}})
        phases = [{"q": ALL, "r": "copy['b'] + copy['c']"}]
        owners = scene.owners(phases, network, file(x=TOTAL, copy=OPEN))
        return owners.run(telling("bc", "define_open", values=("x",)))

    run = scene.play(attack, "to_summand", "to_cover", reads=lambda q, r: q - r)
    assert_refused(run, "a", "the rules of b and c do not admit it to this total")


def test_a_claimed_absence_where_all_are_wanted(scene):
    """The total with a is the querier's by right, at the step before."""

    def attack():
        return scene.owners(OTHERS, file(x=Rule("total", min_neighbors="all"))).run()

    run = scene.play(attack, "to_cover", reads=lambda q: sum(X.values()) - q)
    assert_refused(run, "bc", 'it lacks a, and min_neighbors is "all"')


def test_a_distinguished_neighbor_that_is_not_accepted(scene, monkeypatch):
    """D is b, who hands its shares to the querier. With them, a's factor is bare."""
    shares_of, products = {}, []
    reply, open_replies = neighbor.FormulaDuty.reply, querier.Attempt._open

    def replying(duty, request, values, shares, random):
        shares_of[duty._name] = shares
        return reply(duty, request, values, shares, random)

    def opening(attempt):
        found = open_replies(attempt)
        products.append({place: lanes[0] for place, lanes in found.items()})
        return found

    monkeypatch.setattr(neighbor.FormulaDuty, "reply", replying)
    monkeypatch.setattr(querier.Attempt, "_open", opening)
    rules = {"a": {"x": Rule("formula", distinguished=("c",))}}

    def attack():
        network = file(x=FORMULA, own_rules=rules, pinned="b")
        return scene.owners("x['a']*x['b'] + x['c']", network).run()

    assert_refused(attack(), "a", "b is not accepted as D for x")
    assert not products
    scene.without("to_formula")
    sizes = attack().programs[HUB].queries[0].full_plan.sizes
    factor = products[0][0, 0] * shares_of["b"].multiplicative[0, 0][0] % sizes.field.primes[0]
    assert (factor >> sizes.guard_bits) / 4**sizes.precision == SECRET


def test_a_link_of_version_1_is_in_the_ledger(scene):
    [entry] = scene.owners(ALL, file(x=TOTAL), wire=1).run().asked("a")
    assert (entry["as"], entry["refused"]) == ("none", 1)
    assert "version 1 of the wire protocol" in entry["reason"]


def test_a_request_that_costs_the_link_is_in_the_ledger(scene):
    roster = ("a", *(f"made up {number}" for number in range(4000)))
    run = scene.owners(ALL, file(x=TOTAL)).run(telling("a", "define_total", roster=roster))
    [entry] = run.asked("a")
    assert (len(entry["roster"]), entry["refused"]) == (4, 1)
    assert "does not fit the graph" in entry["reason"]


def test_a_feature_is_in_the_ledger_as_it_is_listed(scene):
    run = scene.owners(ALL, file(x=TOTAL)).run(telling("abc", "define_total", feature="( x )"))
    assert run.asked("a")[0]["features"] == ["x"]
