"""Base transfers against their definition, on a curve written out in integers."""

from hashlib import sha256
from random import Random

import pytest
from gmpy2 import invert, mpz

from agentd.crypto.ot import base

P = mpz(2**255 - 19)
D = -121665 * invert(121666, P) % P
GENERATOR = (
    mpz(15112221349535400772501151409588531511454012693041857206046113283949847762202),
    4 * invert(5, P) % P,
)


def plus(a, b):
    cross = D * a[0] * b[0] * a[1] * b[1] % P
    x = (a[0] * b[1] + a[1] * b[0]) * invert(1 + cross, P)
    return x % P, (a[1] * b[1] + a[0] * b[0]) * invert(1 - cross, P) % P


def times(number, point):
    total = (0, 1)
    for digit in f"{number:b}":
        total = plus(total, total)
        total = plus(total, point) if digit == "1" else total
    return total


def written(point):
    return int(point[1] | (point[0] & 1) << 255).to_bytes(32, "little")


@pytest.fixture(scope="module")
def run():
    choices = Random(0).choices((0, 1), k=base.COUNT)
    sender = base.BaseSender(Random(1))
    answer, chosen = base.receive(sender.offer, choices, Random(2))
    return sender, choices, answer, chosen, sender.keys(answer)


def test_the_receiver_has_the_key_that_it_chose_and_no_other(run):
    _, choices, _, chosen, pairs = run
    assert chosen == [pair[choice] for pair, choice in zip(pairs, choices, strict=True)]
    assert len({key for pair in pairs for key in pair}) == 2 * 128


def test_points_and_keys_are_those_of_the_definition(run):
    sender, choices, answer, _, pairs = run
    a, random = Random(1).randrange(1, base.GROUP_ORDER), Random(2)
    offer = times(a, GENERATOR)
    assert sender.offer == written(offer)
    prefix = sha256(b"agentd base transfers" + sender.offer + answer).digest()
    assert set(choices[:6]) == {0, 1}
    for index, choice in enumerate(choices[:6]):
        point = times(random.randrange(1, base.GROUP_ORDER), GENERATOR)
        point = plus(point, offer) if choice else point
        assert answer[32 * index : 32 * index + 32] == written(point)
        shared = [times(a, point), times(a, plus(point, (-offer[0], offer[1])))]
        keys = [sha256(prefix + bytes([index]) + written(each)).digest()[:16] for each in shared]
        assert list(pairs[index]) == keys


def test_one_point_sent_for_every_transfer_still_gives_distinct_keys(run):
    sender, _, answer, _, pairs = run
    repeated = sender.keys(answer[:32] * base.COUNT)
    assert len({key for pair in (*repeated, *pairs) for key in pair}) == 4 * 128


ORDER_TWO = (0, P - 1)
BAD_POINTS = {
    "neutral": written((0, 1)),
    "small order": written(ORDER_TWO),
    "outside the group": written(plus(GENERATOR, ORDER_TWO)),
    "off the curve": (2).to_bytes(32, "little"),
    "not reduced": int(P + 3).to_bytes(32, "little"),
    "short": written(GENERATOR)[1:],
}


@pytest.mark.parametrize("name", BAD_POINTS)
def test_each_end_refuses_a_bad_point(run, name):
    sender, choices, answer, *_ = run
    with pytest.raises(ValueError, match="base transfers"):
        base.receive(BAD_POINTS[name], choices, Random(3))
    with pytest.raises(ValueError, match="base transfers"):
        sender.keys(answer[:64] + BAD_POINTS[name] + answer[96:])
