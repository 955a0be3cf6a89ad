"""The lines of the ledger's file, and how to read them. None holds a private value."""

import time
from collections.abc import Iterable, Sequence
from functools import lru_cache
from hashlib import sha256
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BaseModel, Field, TypeAdapter, ValidationError

from agentd.errors import ConfigError
from agentd.phrases import listed
from agentd.query.rules import Access

LEDGER_FILE = "asked.jsonl"
MOST_ENTRIES = 256  # for each querier
MOST_MEMBERS = 1000
_LONGEST_NAME, _LONGEST_TEXT, _MOST_TEXTS, _MOST_REASONS = 64, 200, 32, 8
_READS, _PAUSE_SECONDS = 3, 0.02


class Span(BaseModel):
    """How often something happened, and between which steps."""

    count: int = 0
    first_step: int = 0
    last_step: int = 0

    def plus(self, other: "Span") -> "Span":
        if not (self.count and other.count):
            return self if self.count else other
        return Span(
            count=self.count + other.count,
            first_step=min(self.first_step, other.first_step),
            last_step=max(self.last_step, other.last_step),
        )

    def and_at(self, step: int) -> "Span":
        first, last = (self.first_step, self.last_step) if self.count else (step, step)
        return Span(count=self.count + 1, first_step=min(first, step), last_step=max(last, step))


class _Counts(BaseModel):
    # Several change at every step, and pydantic's own way of setting them is slow.
    __setattr__ = object.__setattr__

    format: Literal[1] = 1
    querier: str
    answered: Span = Span()
    refused: Span = Span()
    roster_changes: Span = Span()  # from another roster to this one
    left_out: Span = Span()

    @property
    def asked(self) -> Span:
        return self.answered.plus(self.refused)

    def _counts(self) -> dict[str, Any]:
        events = {"roster_changes": self.roster_changes, "left_out": self.left_out}
        return {
            "first_step": self.asked.first_step,
            "last_step": self.asked.last_step,
            "answered": self.answered.count,
            "refused": self.refused.count,
            **{name: span.model_dump() for name, span in events.items() if span.count},
        }


class Entry(_Counts):
    """One querier's one request, with one roster."""

    kind: Literal["entry"] = "entry"
    slot: int
    turn: int = 0  # higher for an entry that was asked for later
    # Digests of the whole texts, which tell entries apart even where the texts are cut short.
    request: str
    key: str
    access: Access
    values: tuple[str, ...]
    features: tuple[str, ...]
    roster: tuple[str, ...]
    reasons: tuple[str, ...] = ()
    phase: int = 0  # of the last answer
    # The last few steps only.
    asked_at: tuple[int, ...] = ()
    answered_at: tuple[int, ...] = ()
    unasked: Span = Span()  # since the querier said that it had finished

    def note_reason(self, reason: str) -> str:
        reason = _text(reason, _LONGEST_TEXT)
        if reason not in self.reasons and len(self.reasons) < _MOST_REASONS:
            self.reasons += (reason,)
        return reason

    @property
    def what(self) -> str:
        features = listed(self.features) if self.features else "no value"
        return {
            "none": "a connection",
            "total": f"a total of {features}",
            "formula": f"a formula in {features}",
            "open": f"{features} in the clear",
        }[self.access]

    @property
    def described(self) -> str:
        return f"{self.what} over {listed(self.roster)}" if self.roster else self.what

    def to_json(self) -> dict[str, Any]:
        return {
            "querier": self.querier,
            "as": self.access,
            "values": list(self.values),
            "features": list(self.features),
            "roster": list(self.roster),
            **self._counts(),
            **({"reason": "; ".join(self.reasons)} if self.reasons else {}),
        }


class Account(_Counts):
    """One for each querier. Its counts are those of the entries that the cap has pushed out."""

    kind: Literal["account"] = "account"
    slot: Literal[-1] = -1
    dropped: int = 0
    finished_after: int | None = None  # its last step, if it has said that it takes no more

    def absorb(self, entry: Entry) -> None:
        self.dropped += 1
        for name in ("answered", "refused", "roster_changes", "left_out"):
            setattr(self, name, getattr(self, name).plus(getattr(entry, name)))

    def to_json(self) -> dict[str, Any]:
        return {"querier": self.querier, "entries": self.dropped, **self._counts()}


_LINE: TypeAdapter[Entry | Account] = TypeAdapter(
    Annotated[Entry | Account, Field(discriminator="kind")]
)


class Contents(NamedTuple):
    entries: list[Entry]
    accounts: list[Account]
    damaged: int  # lines that could not be read

    def to_json(self) -> dict[str, Any]:
        dropped = [account.to_json() for account in self.accounts if account.dropped]
        return {
            "asked": [entry.to_json() for entry in self.entries],
            **({"dropped": dropped} if dropped else {}),
        }


def read_ledger(folder: Path) -> Contents:
    """A running daemon may be caught in the middle of a line, so damage gets another look."""
    for _ in range(_READS - 1):
        if not (contents := _read(folder / LEDGER_FILE)).damaged:
            return contents
        time.sleep(_PAUSE_SECONDS)
    return _read(folder / LEDGER_FILE)


def _read(path: Path) -> Contents:
    try:
        lines = path.read_bytes().splitlines()
    except FileNotFoundError:
        lines = []
    except OSError as error:
        raise ConfigError(f"{path}: {error.strerror}. Be the user that runs the agent") from None
    latest: dict[tuple[str, int], Entry | Account] = {}
    damaged = 0
    for text in lines:
        try:
            line = _LINE.validate_json(text)
        except ValidationError:
            damaged += 1
        else:
            latest[line.querier, line.slot] = line
    found = sorted(latest.values(), key=lambda line: (line.querier, line.asked.first_step))
    return Contents(
        [line for line in found if isinstance(line, Entry)],
        [line for line in found if isinstance(line, Account)],
        damaged,
    )


@lru_cache(maxsize=16)  # a long roster comes again at every step
def digest(*fields: object) -> str:
    return sha256(ascii(fields).encode()).hexdigest()[:32]


def names_from(names: Sequence[str], most: int = _MOST_TEXTS) -> tuple[str, ...]:
    return _few((_text(name, _LONGEST_NAME) for name in names), len(names), most)


def texts_from(texts: Sequence[str]) -> tuple[str, ...]:
    return _few((_text(text, _LONGEST_TEXT) for text in texts), len(texts), _MOST_TEXTS)


def _few(texts: Iterable[str], count: int, most: int) -> tuple[str, ...]:
    kept = tuple(text for _, text in zip(range(most), texts, strict=False))
    return (*kept, f"... {count - most:,} more") if count > most else kept


def _text(text: str, longest: int) -> str:
    """A peer's words, on one line, with nothing that would steer a terminal."""
    shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text[: longest + 1])
    return shown if len(shown) <= longest else shown[: longest - 3] + "..."
