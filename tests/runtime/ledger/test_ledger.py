"""The ledger, fed with the notes that the state machines give."""

import json
import logging
from collections import Counter

import pytest
from typer import Typer
from typer.testing import CliRunner

from agentd.cli.asked import asked
from agentd.errors import RunError
from agentd.protocol.effects import Asked, Closed, Finished, Subject
from agentd.runtime.disk import files, slots
from agentd.runtime.ledger.entries import LEDGER_FILE, MOST_ENTRIES, read_ledger
from agentd.runtime.ledger.ledger import Ledger

READY = 16


def total(roster="abc", feature="kw"):
    return Subject("total", ("kw",), (feature,), tuple(roster))


class Book:
    def __init__(self, folder):
        self.folder, self.path, self.counts = folder, folder / LEDGER_FILE, Counter()
        self._opened = []
        self.restart()

    def restart(self):
        """As after a kill: the last ledger is not closed."""
        self._opened.append(Ledger(self.folder, lambda _, e, n: self.counts.update({e: n})))
        self.note = self._opened[-1].note

    def ask(self, step, subject=None, refusal=None, querier="hub", phase=0):
        self.note(Asked(querier, subject or total(), step, refusal, phase))

    def close_steps(self, *steps, absent_from=READY):
        for step in steps:
            self.note(Closed(("hub",), step, absent_from))

    @property
    def entries(self):
        return read_ledger(self.folder).to_json()["asked"]

    def command(self, *options):
        (self.folder / "agent.toml").touch()
        app = Typer()
        app.command()(asked)
        return CliRunner().invoke(app, [str(self.folder), *options])


@pytest.fixture
def book(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    book = Book(tmp_path)
    yield book
    for ledger in book._opened:
        ledger.close()


def span(count, first, last):
    return {"count": count, "first_step": first, "last_step": last}


def test_steps_add_no_bytes_no_syncs_and_no_lines_to_the_log(book, caplog, monkeypatch):
    book.ask(0)
    size = book.path.stat().st_size
    for module in (files, slots):
        monkeypatch.setattr(module, "sync", lambda *_, **__: pytest.fail("it synced"))
    monkeypatch.setattr(slots, "_SYNC_SECONDS", 0)
    for step in range(1, 2000):
        book.ask(step)
        book.close_steps(step - 1)
    monkeypatch.undo()
    assert book.path.stat().st_size == size
    assert book.path.stat().st_mode & 0o777 == 0o600
    assert caplog.messages == ["step 0: agent hub asks for a total of kw over a, b and c"]
    entry = {"querier": "hub", "as": "total", "values": ["kw"], "features": ["kw"]}
    entry |= {"roster": [*"abc"], "first_step": 0, "last_step": 1999}
    assert json.loads(book.command("--json").stdout) == {
        "asked": [entry | {"answered": 2000, "refused": 0}]
    }


def test_counts_go_on_after_a_kill_and_nothing_is_news_twice(book, caplog):
    for step in range(6):
        book.ask(step)
        book.restart()
    assert [(e["answered"], e["first_step"], e["last_step"]) for e in book.entries] == [(6, 0, 5)]
    assert len(caplog.messages) == 1


def test_a_harmless_refusal_does_not_hide_a_grave_one(book, caplog):
    for step, reason in enumerate(["too late", "two rosters", "too late", "too late"]):
        book.ask(step, refusal=reason)
    [entry] = book.entries
    assert (entry["refused"], entry["reason"]) == (4, "too late; two rosters")
    assert [record.levelname for record in caplog.records] == ["WARNING"] * 2


def test_each_change_of_roster_is_kept_also_across_a_restart(book, caplog):
    for step, roster in enumerate(["abc", "abc", "ab", "ab", "abc", "ab"]):
        book.ask(step, total(roster))
        book.restart()
    assert [entry["roster_changes"] for entry in book.entries] == [span(1, 4, 4), span(2, 2, 5)]
    changes = [line.split("it is now ")[1] for line in caplog.messages[1:]]
    assert changes == ["without c", "with c", "without c"]


def test_a_roster_for_the_step_before_is_a_change_too(book):
    book.ask(1)
    book.ask(0, total("ab"))
    assert book.counts["roster_changes"] == 1


def test_two_formulas_with_steady_rosters_are_no_change(book):
    for step in range(4):
        for roster in ("ab", "abc"):
            book.ask(step, total(roster)._replace(access="formula"))
    assert book.counts == {"answered": 8}


def test_being_left_out_is_told_once_each_time_and_always_counted(book, caplog):
    for step in range(10):
        if step in (1, 2, 6, 8, 9):
            book.ask(step)
        book.close_steps(step - 1)
        book.restart()
    assert book.entries[0]["left_out"] == span(4, 3, 7)
    assert [line.split(":")[0] for line in caplog.messages if "left it out" in line] == [
        "step 3",
        "step 7",
    ]
    assert "ready, but left out 4 times, from step 3 to 7" in book.command().stdout


def test_an_agent_that_was_not_ready_or_refused_was_not_left_out(book):
    book.ask(0, phase=1)
    book.close_steps(1, absent_from=1)
    book.ask(2, total("ab"), "too few")
    book.close_steps(2)
    assert not book.counts["left_out_of_totals"]


def test_a_querier_that_has_finished_leaves_nobody_out_unless_it_comes_back(book):
    book.ask(0)
    book.note(Finished("hub", 0))
    book.restart()
    book.close_steps(0, 1, 2)
    assert "left_out" not in book.entries[0]
    book.ask(3)
    assert book.entries[0]["left_out"] == span(2, 1, 2)


def test_a_flood_pushes_out_neither_answers_nor_others_and_is_itself_on_record(book, caplog):
    book.ask(0, querier="quay", refusal="no")
    book.ask(0)
    flood = 4 * MOST_ENTRIES
    for number in range(flood):
        book.ask(1, total(feature=f"{number}*kw" + " " * (number % 200)), "not listed")
    found = read_ledger(book.folder).to_json()
    assert Counter(entry["querier"] for entry in found["asked"]) == {"hub": MOST_ENTRIES, "quay": 1}
    assert found["asked"][0]["answered"] == 1
    [dropped] = found["dropped"]
    assert dropped["entries"] == dropped["refused"] == flood - MOST_ENTRIES + 1
    assert book.counts["dropped_entries"] == dropped["entries"]
    assert book.path.stat().st_size < 2000 * MOST_ENTRIES
    assert len(caplog.messages) < 15
    assert any("keeps only the counts" in line for line in caplog.messages)
    assert "past the ledger's cap of 256" in book.command().stdout


def test_a_flood_of_answered_requests_does_not_push_out_a_refusal(book):
    book.ask(0, refusal="two rosters")
    for step in range(1, MOST_ENTRIES + 9):
        book.ask(step, total(["a", str(step)]))
    assert book.entries[0]["reason"] == "two rosters"


def test_a_peers_words_stay_short_plain_text(book, caplog):
    words = "\x1b[2J\n[bold]%s" + "x" * 20_000
    for ending in "12":
        many = (words + ending,) * 2000
        book.ask(0, Subject("formula", many[:99], many[:99], ("a\r",) * 4096), words)
    assert len(book.entries) == 2
    assert book.path.stat().st_size < 40_000
    shown = book.command().stdout
    assert "\\x1b[2J\\n[bold]%s" in shown
    assert all(line.isprintable() for line in (*shown.split("\n"), *caplog.messages))
    assert max(map(len, caplog.messages)) < 5000


def test_damage_costs_only_its_line_and_is_told(book, caplog):
    book.ask(0)
    book.ask(0, total(feature="kw^2"))
    book.path.write_bytes(book.path.read_bytes()[:-200])
    assert "leaves out 1 line" in book.command().stderr
    book.restart()
    book.ask(1)
    assert "is damaged" in caplog.text
    assert [entry["answered"] for entry in book.entries] == [2]


def test_a_ledger_that_cannot_be_written_stops_the_agent(book):
    book.path.with_name(f"{LEDGER_FILE}.new").mkdir()
    with pytest.raises(RunError, match="cannot write to"):
        book.ask(0)


def test_an_agent_that_has_never_run_was_asked_nothing(book):
    assert json.loads(book.command("--json").stdout) == {"asked": []}
    assert "Nothing has been asked" in book.command().stdout
