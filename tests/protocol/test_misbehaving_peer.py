"""Agent b sends agent a what it should not. That costs b the connection, and nothing more."""

from functools import cache

import msgpack
import pytest

from agentd.protocol.messages import Done, Refusal, encode
from tests.faults.ledger import footprint
from tests.faults.roles import CLIQUE, Cast
from tests.faults.schedules import check_memory, recover
from tests.faults.world import World

# Each of the two is the other's querier and neighbour, so every kind of message passes.
CAST = Cast(CLIQUE, {"a": "product", "b": "product"}, pinned={"a": ("c", "d"), "b": ("c", "d")})
# A key goes to a as a querier, and from b's other neighbours to a as a neighbour.
KINDS = [
    *("hello", "offer", "relayed offer", "sealed_key", "relayed sealed_key", "ready"),
    *("define", "deal", "dealt", "request", "reply"),
    *("view", "pairing_key", "introductions"),
]
RELAY = KINDS[1:5]


def world_for(kind, cast=CAST, shares="direct"):
    """Only a neighbour on wire version 1 makes a querier relay sealed keys."""
    world = World(cast, shares=shares, old="abcd" * (kind in RELAY))
    world.suspect = "b"
    return world


def kind_of(message):
    return ("relayed " if getattr(message, "sender", "b") != "b" else "") + message.kind


def misbehave(kind, change, *, step=None, cast=CAST, shares="direct", wire_of=None):
    """A world in which `change` gives what travels in the place of b's first such message to a."""
    world = world_for(wire_of or kind, cast, shares)
    world.changed = False

    def tamper(sender, recipient, message):
        wanted = kind_of(message) == kind and (step is None or message.step == step)
        if world.changed or (sender, recipient) != ("b", "a") or not wanted:
            return [message]
        world.changed = True
        return change(message)

    world.tamper = tamper
    world.start()
    assert world.run(10, until=lambda: world.changed)
    world.run(0.1)
    return world


def assert_costs_one_connection(world, reason):
    recover(world)
    check_memory(world)
    ((agent, peer, said),) = world.drops
    assert (agent, peer) == ("a", "b")
    assert reason in said
    assert [loss[1:] for loss in world.losses] == [("b", "a")]


@cache
def specimens():
    """One message of each kind, from another run."""
    found = {
        kind_of(m): m
        for wire_of in ("offer", "reply")
        for _, *route, m in reversed(misbehave("reply", lambda m: [m], wire_of=wire_of).sent)
        if route == ["b", "a"]
    }
    return found | {"done": Done(), "refusal": Refusal(query=0, step=0, attempt=0, reason="gone")}


@pytest.mark.parametrize("kind", [*KINDS[1:], "done", "refusal"])
def test_a_message_before_the_greeting(kind):
    world = misbehave("hello", lambda hello: [specimens()[kind], hello])
    assert_costs_one_connection(world, "did not begin with a greeting")


@pytest.mark.parametrize(
    "kind, reason",
    [
        ("sealed_key", "sealed key out of turn"),
        ("relayed sealed_key", "sealed key out of turn"),
        ("deal", "out of turn (deal)"),
        ("request", "out of turn (request)"),
        ("dealt", "not asked for"),
        ("reply", "not asked for"),
        ("refusal", "not asked for"),
    ],
)
def test_a_message_right_after_the_greeting(kind, reason):
    early = specimens()[kind]
    if kind in ("deal", "request"):
        early = early.model_copy(update={"step": 1})
    assert_costs_one_connection(
        misbehave("hello", lambda hello: [hello, early], wire_of=kind), reason
    )


_AGAIN = {
    "hello": "out of turn (hello)",
    "offer": "offered a second key",
    "relayed offer": "relayed an offer twice",
    "sealed_key": "sealed key twice",
    "relayed sealed_key": "sealed key out of turn",
    "pairing_key": "offered a second key",
    "ready": "announced a step twice, or out of order",
    "deal": "repeated a request",
    "request": "repeated a request",
    "dealt": "it sent a reply",
    "reply": "not asked for",
}


@pytest.mark.parametrize("kind", _AGAIN)
def test_a_repeated_message(kind):
    assert_costs_one_connection(misbehave(kind, lambda message: [message] * 2), _AGAIN[kind])


@pytest.mark.parametrize("kind", _AGAIN)
def test_a_message_that_comes_again_two_steps_late(kind):
    world = world_for(kind)
    world.start()
    world.run(10, until=lambda: 1 in world.records["a"])
    old = next(m for _, *route, m in world.sent if route == ["b", "a"] and kind_of(m) == kind)
    world.inject("b", "a", old)
    world.run(0.1)
    assert_costs_one_connection(world, _AGAIN[kind])


@pytest.mark.parametrize(
    "change, reason",
    [
        (lambda ready: [Done(), Done()], "out of turn (done)"),
        (lambda ready: [Done(), ready], "out of order"),
    ],
)
def test_a_message_after_its_farewell(change, reason):
    assert_costs_one_connection(misbehave("ready", change, step=1), reason)


@pytest.mark.parametrize("kind", [*KINDS[1:5], *KINDS[6:], "refusal"])
def test_a_message_between_two_agents_that_have_no_queries(kind):
    cast = Cast(CLIQUE, {"c": "sum"})
    world = misbehave("ready", lambda ready: [ready, specimens()[kind]], step=1, cast=cast)
    assert_costs_one_connection(world, "out of turn")


def flipped(data):
    return bytes([data[0] ^ 1]) + data[1:]


def with_roster(shape, old, new):
    (element,) = shape.elements
    sums, *products = (
        {new if name == old else name: entries for name, entries in parts.items()}
        for parts in (element.sums, *element.products)
    )
    renamed = element.model_copy(update={"sums": sums, "products": tuple(products)})
    return shape.model_copy(update={"elements": (renamed,)})


def with_features(shape, text):
    return shape.model_copy(update={"features": (text,) * len(shape.features)})


WRONG = [
    ("hello", "terms", lambda _: {"network.period": "5"}, "network.period is 5 there, and at its"),
    ("pairing_key", "signature", flipped, "did not make"),
    ("pairing_key", "address", flipped, "did not make"),
    ("hello", "wire", lambda version: version + 1, "Install the same release"),
    ("hello", "engine", lambda key: None, "Paillier key does not have"),
    ("hello", "engine", lambda key: (key[0][1:], key[1]), "Paillier key does not have"),
    ("hello", "engine", lambda key: (key[0], key[0]), "Paillier key is malformed"),
    ("hello", "key_as_querier", lambda key: key[1:], "malformed"),
    ("offer", "signature", flipped, "did not make"),
    ("offer", "address", flipped, "did not make"),
    ("offer", "sender", lambda name: "c", "agent c did not make"),
    ("offer", "sender", lambda name: "a", "out of turn"),
    ("relayed offer", "nonce", flipped, "did not make"),
    ("relayed offer", "sender", lambda name: "nobody", "not its neighbour"),
    ("sealed_key", "sealed", flipped, "did not sign"),
    ("sealed_key", "recipient", lambda name: "b", "out of turn"),
    ("relayed sealed_key", "sealed", flipped, "did not sign"),
    ("ready", "step", lambda step: -1, "malformed"),
    ("ready", "phase", lambda phase: 99, "malformed"),
    ("define", "phase", lambda phase: 1, "out of turn (define)"),
    ("define", "query", lambda query: 1, "had not defined"),
    ("define", "distinguished", lambda name: "a", "out of the public order"),
    ("define", "distinguished", lambda name: None, "out of the public order"),
    ("define", "shape", lambda shape: with_roster(shape, "d", "nobody"), "does not fit the graph"),
    ("define", "shape", lambda shape: with_roster(shape, "d", "b"), "does not fit the graph"),
    ("define", "shape", lambda shape: with_features(shape, "secret"), "cannot be computed"),
    ("define", "shape", lambda shape: with_features(shape, "1/x"), "cannot be computed"),
    ("define", "shape", lambda shape: with_features(shape, "(("), "cannot be computed"),
    ("define", "coefficients", lambda parts: parts[1:], "cannot be computed"),
    ("define", "coefficients", lambda parts: (bytes(128),) * len(parts), "cannot be computed"),
    ("deal", "step", lambda step: step + 5, "out of turn (deal)"),
    ("deal", "query", lambda query: 7, "had not defined"),
    ("dealt", "lots", lambda lots: {}, "wrong parties"),
    ("dealt", "lots", lambda lots: lots | {"nobody": b""}, "wrong parties"),
    ("dealt", "lots", lambda lots: lots | {"c": bytes(10_000)}, "too long"),
    ("dealt", "attempt", lambda attempt: 1, "not asked for"),
    ("request", "step", lambda step: step + 5, "out of turn (request)"),
    ("request", "attempt", lambda attempt: 1, "before shares were dealt"),
    ("request", "coefficients", lambda parts: (*parts, b""), "number of coefficients"),
    ("reply", "step", lambda step: step + 1, "not asked for"),
    ("reply", "query", lambda query: 1, "not asked for"),
    ("reply", "parts", lambda parts: (), "wrong number of parts"),
    ("reply", "parts", lambda parts: tuple(part[1:] for part in parts), "wrong length"),
    ("reply", "parts", lambda parts: (bytes(128),) * len(parts), "not a ciphertext"),
]


def changing(field, change):
    return lambda message: [message.model_copy(update={field: change(getattr(message, field))})]


@pytest.mark.parametrize(
    "kind, field, change, reason", WRONG, ids=[f"{kind}.{field}" for kind, field, *_ in WRONG]
)
def test_wrong_contents(kind, field, change, reason):
    assert_costs_one_connection(misbehave(kind, changing(field, change)), reason)


def test_a_peer_on_version_1_needs_the_same_network_file():
    world = misbehave("hello", changing("fingerprint", flipped), wire_of="offer")
    assert_costs_one_connection(world, "network file differs")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "spoil, reason",
    [
        (lambda message: encode(message)[:-1], "not a message"),
        (lambda message: msgpack.packb(message.model_dump() | {"more": 1}), "malformed"),
    ],
    ids=["cut short", "a field too many"],
)
def test_a_malformed_message(kind, spoil, reason):
    assert_costs_one_connection(misbehave(kind, lambda message: [spoil(message)]), reason)


@pytest.mark.parametrize("kind, other", [("reply", "dealt"), ("dealt", "reply")])
def test_a_response_of_the_wrong_kind(kind, other):
    assert_costs_one_connection(misbehave(kind, lambda _: [specimens()[other]]), "wrong kind")


def test_a_deal_in_a_network_with_prf_shares():
    world = misbehave("request", lambda _: [specimens()["deal"]], shares="prf")
    assert_costs_one_connection(world, "does not use")


def test_a_second_final_request_under_a_new_attempt_number_is_refused():
    def twice(request):
        return [request, request.model_copy(update={"attempt": 1})]

    world = misbehave("request", twice, cast=Cast(CLIQUE, {"b": "sum"}), shares="prf")
    first, second = [m for _, s, _, m in world.sent if s == "a" and hasattr(m, "label")][:2]
    assert (first.kind, second.kind, second.reason) == ("reply", "refusal", "answered")


@pytest.mark.parametrize(
    "kind, field, change, victim, reason",
    [
        ("dealt", "lots", lambda lots: lots | {"a": flipped(lots["a"])}, "a", "cannot be opened"),
        ("dealt", "lots", lambda lots: lots | {"d": flipped(lots["d"])}, "a", "do not match"),
        ("request", "keys", flipped, "b", "do not match"),
        ("request", "lots", lambda lots: {}, "b", "do not match"),
    ],
)
def test_shares_that_do_not_match_cost_a_step_and_give_no_result(
    kind, field, change, victim, reason
):
    world = misbehave(kind, changing(field, change))
    recover(world)
    assert reason in world.records[victim][0].reason


@pytest.mark.parametrize(
    "kind, flood",
    [
        ("define", lambda define: [define] * 100),
        (
            "sealed_key",
            lambda key: [key, *(key.model_copy(update={"recipient": f"{n}"}) for n in range(200))],
        ),
    ],
    ids=["a definition replaces the last", "a key for one who has left is forgotten"],
)
def test_a_flood_of_what_an_honest_peer_may_send_twice_changes_nothing(kind, flood):
    world = misbehave(kind, flood)
    recover(world)
    check_memory(world)
    assert world.drops == []
    assert set(world.outcomes("a").values()) == {"ok"}


def test_a_peer_that_misbehaves_on_every_connection_leaves_nothing_behind():
    world = World(CAST, period=1)
    world.suspect = "b"
    world.tamper = lambda sender, recipient, message: (
        [message] * (2 if (sender, recipient, message.kind) == ("b", "a", "ready") else 1)
    )
    world.start()
    sizes = []
    for drops in (20, 80):
        assert world.run(60, until=lambda: len(world.drops) == drops)  # noqa: B023
        sizes.append(footprint(world.sites["a"].agent))
    world.ledger.check_records()
    assert sizes[1] <= sizes[0] + 10
    assert list(world.outcomes("a").values()).count("ok b") >= 3


def test_more_attempts_than_neighbours():
    world = misbehave("deal", lambda deal: [deal.model_copy(update={"attempt": 4})])
    assert_costs_one_connection(world, "more attempts")
