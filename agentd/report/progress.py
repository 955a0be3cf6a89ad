"""What standard error shows while a network runs."""

import sys
import time

from rich import progress
from rich.console import Console

from agentd import phrases
from agentd.readers.agent_names import in_natural_order
from agentd.report.terminal import complain, duration, note

_BAR_SECONDS, _LINE_SECONDS = 0.25, 10.0
_GATHER_SECONDS = 1.0
_WARNINGS_REMEMBERED = 1000


class Progress:
    """A bar on a terminal; elsewhere, a line every few seconds."""

    def __init__(self, total: int | None) -> None:
        self._total = total
        self._started = self._last_line = time.monotonic()
        self._bar = progress.Progress(
            progress.TextColumn("{task.description}"),
            progress.BarColumn(),
            progress.TimeElapsedColumn(),
            console=Console(stderr=True, soft_wrap=True),
            transient=True,
            redirect_stdout=False,
            auto_refresh=False,  # with a thread for that, `up` could not fork its agents
        )
        self._task = self._bar.add_task("starting", total=total)
        self._is_live = sys.stderr.isatty() and self._bar.console.is_interactive
        if self._is_live:
            self._bar.start()

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._started

    def show(self, steps: int) -> None:
        of_total = "" if self._total is None else f" of {self._total:,}"
        text = f"{steps:,}{of_total} steps" if steps else "starting"
        now = time.monotonic()
        if now < self._last_line + (_BAR_SECONDS if self._is_live else _LINE_SECONDS):
            return
        self._last_line = now
        if self._is_live:
            self._bar.update(self._task, completed=steps, description=text, refresh=True)
        else:
            note(f"{text} after {duration(self.elapsed)}")

    def close(self) -> None:
        if self._is_live:
            self._bar.stop()


class Relay:
    """Prints agents' warnings, each once, with the agents that gave it at about the same time."""

    def __init__(self) -> None:
        self._pending: dict[str, dict[str, None]] = {}
        self._printed: set[str] = set()
        self._due = 0.0

    def add(self, agent: str, message: str) -> None:
        if message not in self._printed:
            if not self._pending:
                self._due = time.monotonic() + _GATHER_SECONDS
            self._pending.setdefault(message, {})[agent] = None

    def flush_if_due(self) -> None:
        if time.monotonic() >= self._due:
            self.close()

    def close(self) -> None:
        if len(self._printed) > _WARNINGS_REMEMBERED:
            self._printed.clear()
        for message, agents in self._pending.items():
            complain("warning", f"{phrases.agents(in_natural_order(agents))}: {message}")
        self._printed.update(self._pending)
        self._pending.clear()
