"""Under the same faults, oblivious transfer keeps the promises, and repeats nothing."""

from collections import Counter
from itertools import count
from random import Random

import pytest

from agentd.crypto.ot.engine import TransferAsker, TransferHelper, TransferLine
from agentd.crypto.ot.extension import Sender
from tests.faults.schedules import play
from tests.support.transfers import Repeat

SEEDS = range(40)


def test_random_schedules():
    counts = Counter()
    for seed in SEEDS:
        try:
            counts += play(seed, "ot").ledger.counts
        except Exception as error:
            error.add_note(f"Replay it with: scripts/schedules 1 {seed} --engine ot")
            raise
    happened = ("ok with absent", "steps skipped", "retries", "crashes", "resets", "new files")
    assert all(counts[event] >= 3 for event in happened), counts
    assert min(counts["transfers"], counts["tweaks"]) > 10_000


def number_all_replies_alike(monkeypatch):
    monkeypatch.setattr(TransferHelper, "_next_number", lambda helper: 0)


def restart_the_numbers_at_each_definition(monkeypatch):
    answering = TransferHelper.answering

    def restarting(helper, *arguments):
        helper._replies = count()
        return answering(helper, *arguments)

    monkeypatch.setattr(TransferHelper, "answering", restarting)


def keep_transfers_in_stock(monkeypatch):
    keys = Sender.keys

    def keeping(sender, number, matrix, flips):
        stock, found = sender._keys, keys(sender, number, matrix, flips)
        sender._keys = sender._keys if matrix else stock[: len(sender._keys)]
        return found

    monkeypatch.setattr(Sender, "keys", keeping)


def reuse_base_transfers_on_a_new_connection(monkeypatch):
    start = TransferHelper.__init__
    monkeypatch.setattr(TransferAsker, "line", lambda asker: TransferLine(Random(0)))
    monkeypatch.setattr(TransferHelper, "__init__", lambda h, offer, _: start(h, offer, Random(1)))


@pytest.mark.parametrize(
    ("plant", "what"),
    [
        (number_all_replies_alike, "tweak"),
        (restart_the_numbers_at_each_definition, "tweak"),
        (keep_transfers_in_stock, "transfer"),
        (reuse_base_transfers_on_a_new_connection, "transfer"),
    ],
)
def test_a_planted_repeat_is_caught(monkeypatch, plant, what):
    plant(monkeypatch)
    with pytest.raises(Repeat, match=what):
        for seed in SEEDS:
            play(seed, "ot")
