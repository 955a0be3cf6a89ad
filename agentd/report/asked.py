"""What `asked` says of an agent's ledger."""

from itertools import groupby

from agentd.phrases import counted
from agentd.report.terminal import say
from agentd.runtime.ledger.entries import MOST_ENTRIES, Account, Contents, Entry, Span


def show(found: Contents) -> None:
    if not found.entries:
        say("Nothing has been asked of this agent.")
    overflows = {account.querier: account for account in found.accounts if account.dropped}
    for querier, entries in groupby(found.entries, key=lambda entry: entry.querier):
        say(f"Agent {querier} asked for:")
        for entry in entries:
            say(entry.described, indent=2, hanging=4)
            _show_counts(entry)
            for reason in entry.reasons:
                say(f"reason: {reason}", indent=4, hanging=2)
        if account := overflows.get(querier):
            more = counted(account.dropped, "older request")
            say(f"{more}, past the ledger's cap of {MOST_ENTRIES}", indent=2, hanging=4)
            _show_counts(account)


def _show_counts(line: Entry | Account) -> None:
    for what, span in (
        ("answered", line.answered),
        ("refused", line.refused),
        ("the roster changed to this one", line.roster_changes),
        ("this agent was ready, but left out", line.left_out),
    ):
        if span.count:
            say(f"{what} {_when(span)}", indent=4, hanging=2)


def _when(span: Span) -> str:
    times = "once" if span.count == 1 else f"{span.count:,} times"
    if span.first_step == span.last_step:
        return f"{times}, at step {span.first_step:,}"
    return f"{times}, from step {span.first_step:,} to {span.last_step:,}"
