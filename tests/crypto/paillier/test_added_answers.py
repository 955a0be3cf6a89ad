"""Answers that are needed only as a sum are added before they are decrypted."""

from random import Random

import pytest

from agentd.crypto.engine import Entry, Kind, Operands, Output
from agentd.crypto.paillier.inner_products import Answerer, open_answers, read_answer, write_entries
from agentd.crypto.paillier.packing import Packing
from agentd.crypto.resources import Resources
from tests.support.wiring import paillier_key

PRIME = 2**89 - 1
LIMIT = 2**41


class Highest(Random):
    def getrandbits(self, bits):
        return 2**bits - 1


def totals_at_the_extremes(room_for):
    """Three totals of 16 answers, each with the largest value and flooding; and the decryptions."""
    key, decryptions = paillier_key("1", 1024), []
    outputs = [Output(PRIME, [0], [LIMIT], total) for total in "abc"]
    packing = Packing([Entry(Kind.REUSED, LIMIT)], outputs, 1024, room_for)
    sent = write_entries(key, packing, [LIMIT], fresh=False, random=Random(0))
    parts = Answerer(key, packing, sent).answer([], [Operands([LIMIT], -1)] * 3, Highest())

    def counting(function, jobs):
        decryptions.extend(jobs)
        return map(function, jobs)

    answers = [(packing, read_answer(key, packing, parts))] * 16
    opened = open_answers(key, answers, Resources(map=counting))
    return [sum(column) % PRIME for column in zip(*opened, strict=True)], len(decryptions)


@pytest.mark.parametrize(("room_for", "is_right"), [(16, True), (1, False)])
def test_one_decryption_gives_every_total_if_slots_have_room(room_for, is_right):
    totals, decryptions = totals_at_the_extremes(room_for)
    assert (totals == [16 * (LIMIT * LIMIT - 1) % PRIME] * 3) is is_right
    assert decryptions == 1
