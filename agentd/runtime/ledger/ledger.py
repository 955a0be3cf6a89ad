"""Notes each request in the ledger, and sees in them a changed roster or a total that is missed."""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Literal, TypeAlias

from agentd.phrases import counted, listed
from agentd.protocol.connections.peers import STEPS_HELD
from agentd.protocol.effects import Asked, Closed, Finished, Note
from agentd.runtime.disk.slots import Slots
from agentd.runtime.ledger.entries import (
    LEDGER_FILE,
    MOST_ENTRIES,
    MOST_MEMBERS,
    Account,
    Entry,
    Span,
    digest,
    names_from,
    read_ledger,
    texts_from,
)
from agentd.runtime.monitoring.throttle import Throttle

Event: TypeAlias = Literal[
    "answered", "refused", "roster_changes", "left_out_of_totals", "dropped_entries"
]
_LINES_A_MINUTE = 10

log = logging.getLogger(__name__)


class Ledger:
    """`count` hears of each event, with its querier and how many. Needs the folder's lock."""

    def __init__(
        self, folder: Path, count: Callable[[str, Event, int], None] = lambda *_: None
    ) -> None:
        found = read_ledger(folder)
        if found.damaged:
            lost = counted(found.damaged, "line")
            log.warning("%s is damaged; going on without %s", folder / LEDGER_FILE, lost)
        self._count = count
        self._accounts = {account.querier: account for account in found.accounts}
        self._entries: dict[str, dict[str, Entry]] = defaultdict(dict)  # by querier and key
        for entry in found.entries:
            self._entries[entry.querier][entry.key] = entry
        self._turn = max((entry.turn for entry in found.entries), default=0)
        lines: list[Entry | Account] = [*found.accounts, *found.entries]
        self._slots = Slots(
            folder / LEDGER_FILE, {(each.querier, each.slot): _encoded(each) for each in lines}
        )
        self.close = self._slots.close
        # Each querier has its own share of the log for each kind of line, so none hides another.
        self._throttles: dict[tuple[str, str], Throttle] = defaultdict(
            lambda: Throttle(log, _LINES_A_MINUTE)
        )
        self._news: dict[str, Throttle] = defaultdict(
            lambda: Throttle(log, MOST_ENTRIES, logging.INFO)
        )

    def note(self, note: Note) -> None:
        match note:
            case Asked():
                self._asked(note)
            case Closed():
                for querier in note.queriers:
                    self._look_for_omissions(querier, note)
            case Finished(querier, step) if self._entries.get(querier):
                account = self._account(querier)
                account.finished_after = step
                self._store(account)

    def _asked(self, asked: Asked) -> None:
        querier, step = asked.querier, asked.step
        entry = self._entry(asked)
        self._note_return(querier, step)
        self._turn = entry.turn = self._turn + 1
        entry.asked_at = _last_few(entry.asked_at, step)
        if asked.refusal is None:
            self._answered(entry, step)
            entry.phase = asked.phase
        else:
            entry.refused = entry.refused.and_at(step)
            self._count(querier, "refused", 1)
            reason = entry.note_reason(asked.refusal)
            if entry.access != "none":  # a connection that is closed has its own line
                text = f"step {step}: refused agent {querier} {entry.described}: {reason}"
                self._throttles[querier, "refused"].warn(text, (entry.key, reason))
        self._store(entry)

    def _answered(self, entry: Entry, step: int) -> None:
        if step - 1 not in entry.answered_at:
            self._look_for_news(entry, step)
        entry.answered = entry.answered.and_at(step)
        entry.answered_at = _last_few(entry.answered_at, step)
        self._count(entry.querier, "answered", 1)

    def _look_for_news(self, entry: Entry, step: int) -> None:
        querier = entry.querier
        alike = [
            each
            for each in self._entries[querier].values()
            if each.request == entry.request and each.answered.count
        ]
        if not alike:
            text = f"step {step}: agent {querier} asks for {entry.described}"
            self._news[querier].warn(text, entry.key)
        elif step not in entry.answered_at:
            # Two formulas can read the same features over two rosters at every step.
            at, other = _last_answered(alike, step) or (alike[0].answered_at[0], alike[0])
            if at != step and at not in entry.answered_at:
                self._roster_changed(other, entry, step)

    def _roster_changed(self, old: Entry, new: Entry, step: int) -> None:
        new.roster_changes = new.roster_changes.and_at(step)
        self._count(new.querier, "roster_changes", 1)
        gone, come = (
            [name for name in ours if name not in theirs]
            for ours, theirs in ((old.roster, {*new.roster}), (new.roster, {*old.roster}))
        )
        changes = (("without", gone), ("with", come))
        how = ", and ".join(f"{word} {listed(names)}" for word, names in changes if names)
        self._throttles[new.querier, "roster"].warn(
            f"step {step}: agent {new.querier} changed the roster of {new.what}: it is now {how}",
            new.key,
        )

    def _look_for_omissions(self, querier: str, closed: Closed) -> None:
        step, by_request = closed.step, defaultdict(list)
        for entry in self._entries.get(querier, {}).values():
            if entry.access == "total":
                by_request[entry.request].append(entry)
        for alike in by_request.values():
            if any(step in each.asked_at for each in alike):
                continue
            last = _last_answered(alike, step)
            if last is None or (entry := last[1]).phase >= closed.absent_from:
                continue
            finished_after = self._account(querier).finished_after
            if finished_after is not None and step > finished_after:
                entry.unasked = entry.unasked.and_at(step)
                self._store(entry)
            else:
                self._left_out(entry, Span().and_at(step))

    def _note_return(self, querier: str, step: int) -> None:
        """A querier that asks again had not finished, so the steps in between count after all."""
        account = self._account(querier)
        if account.finished_after is not None and step > account.finished_after:
            for entry in self._entries[querier].values():
                if entry.unasked.count:
                    unasked, entry.unasked = entry.unasked, Span()
                    self._left_out(entry, unasked)
            account.finished_after = None
            self._store(account)

    def _left_out(self, entry: Entry, steps: Span) -> None:
        earlier, step = entry.left_out, steps.first_step
        if not earlier.count or any(earlier.last_step < at < step for at in entry.answered_at):
            self._throttles[entry.querier, "left out"].warn(
                f"step {step}: this agent was ready, but agent {entry.querier} left it out of "
                f"{entry.what}. Unless that agent was down, cut off or skipped the step, it can "
                "compare its totals with and without this agent",
                entry.key,
            )
        entry.left_out = earlier.plus(steps)
        self._count(entry.querier, "left_out_of_totals", steps.count)
        self._store(entry)

    def _entry(self, asked: Asked) -> Entry:
        subject, entries = asked.subject, self._entries[asked.querier]
        if (key := digest(*subject)) not in entries:
            slot = self._free_slot(asked.querier)
            entries[key] = Entry(
                querier=asked.querier,
                slot=slot,
                request=digest(subject.access, subject.features),
                key=key,
                access=subject.access,
                values=names_from(subject.values),
                features=texts_from(subject.features),
                roster=names_from(subject.roster, MOST_MEMBERS),
            )
        return entries[key]

    def _free_slot(self, querier: str) -> int:
        """Requests that were never answered and those that were are each sure of half the room."""
        entries = self._entries[querier]
        if len(entries) < MOST_ENTRIES:
            return min(set(range(MOST_ENTRIES)) - {entry.slot for entry in entries.values()})
        never_answered = sum(not entry.answered.count for entry in entries.values())
        spare_answers = 2 * never_answered > MOST_ENTRIES
        oldest = min(
            (entry for entry in entries.values() if bool(entry.answered.count) != spare_answers),
            key=lambda entry: entry.turn,
        )
        account = self._account(querier)
        account.absorb(entries.pop(oldest.key))
        self._store(account)
        self._count(querier, "dropped_entries", 1)
        self._throttles[querier, "dropped"].warn(
            f"agent {querier} has made more than {MOST_ENTRIES} different requests, so the ledger "
            "keeps only the counts of its oldest. See agentd asked"
        )
        return oldest.slot

    def _account(self, querier: str) -> Account:
        if querier not in self._accounts:
            self._accounts[querier] = Account(querier=querier)
        return self._accounts[querier]

    def _store(self, line: Entry | Account) -> None:
        self._slots.put((line.querier, line.slot), _encoded(line))


def _encoded(line: Entry | Account) -> bytes:
    return line.__pydantic_serializer__.to_json(line)


def _last_few(steps: tuple[int, ...], step: int) -> tuple[int, ...]:
    """Enough to know of each step that is still held, and of the one before."""
    return tuple(sorted({*steps, step})[-STEPS_HELD - 1 :])


def _last_answered(entries: Iterable[Entry], before: int) -> tuple[int, Entry] | None:
    answers = ((at, entry) for entry in entries for at in entry.answered_at if at < before)
    return max(answers, key=lambda answer: (answer[0], answer[1].turn), default=None)
