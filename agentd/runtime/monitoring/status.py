"""What a running daemon says about itself. Nothing here is, or depends on, a private value."""

import asyncio
import os
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from pydantic import BaseModel, ValidationError

from agentd.errors import ConfigError, RunError

STATUS_FILE = "status.json"
_REFRESH_SECONDS = 0.5
_PATIENCE_SECONDS = 5.0


class NeighborStatus(BaseModel):
    connected: bool = False
    step: int | None = None  # the last that it announced
    absent: bool = False  # at this agent's last step
    absences: int = 0
    cause: str | None = None  # why it is left out, or has no link, where that is known
    # What the ledger has noted of it as a querier.
    answered: int = 0
    refused: int = 0
    roster_changes: int = 0
    left_out_of_totals: int = 0
    dropped_entries: int = 0
    clock_ahead_seconds: float | None = None  # only while its clock is off; negative if behind


class Status(BaseModel):
    """Counts and times are since the daemon started."""

    format: int = 1
    version: str = "0.1.0"  # the one release that does not say
    agent: str
    fingerprint: str
    uptime_seconds: float = 0
    step: int
    steps: int | None
    time: str | None = None  # of that step, where steps have times
    stage: str = "start"
    waiting_for: list[str] = []
    steps_ok: int = 0
    steps_skipped: int = 0
    last_step_seconds: float | None = None
    total_step_seconds: float = 0
    bytes_sent: int = 0
    bytes_received: int = 0
    neighbors: dict[str, NeighborStatus]


async def publish_status(folder: Path, current: Callable[[], Status | None]) -> None:
    """Keeps the file fresh while there is a status. A disk that refuses it stops nothing."""
    path = folder / STATUS_FILE
    try:
        while True:
            if status := current():
                # In place: replacing the file would force it out to disk twice a second.
                with suppress(OSError), open(path, "wb", opener=_keeping_content) as file:
                    file.write(status.model_dump_json().encode())
                    file.truncate()
            await asyncio.sleep(_REFRESH_SECONDS)
    finally:
        with suppress(OSError):
            path.unlink()


def read_status(folder: Path) -> Status:
    """Waits to see the file change, since a daemon that was killed or frozen leaves it behind."""
    first = None
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while time.monotonic() < deadline:
        try:
            status = Status.model_validate_json((folder / STATUS_FILE).read_bytes())
        except FileNotFoundError:
            raise RunError(
                f"{folder}: the agent is not running. Start it with agentd run"
            ) from None
        except OSError as error:
            raise ConfigError(
                f"{error.filename}: {error.strerror}. Ask as the user that runs the agent"
            ) from None
        except ValidationError:
            pass  # caught in the middle of a write
        else:
            first = first or status
            if status.uptime_seconds != first.uptime_seconds:
                return status
        time.sleep(_REFRESH_SECONDS / 10)
    raise RunError(
        f"{folder}: the agent is not running, or is frozen. Look at its log, and start it again"
    )


def _keeping_content(path: str, flags: int) -> int:
    return os.open(path, flags & ~os.O_TRUNC, 0o600)
