"""Keeps a fault that repeats, or a flood of strangers, from filling the log."""

import logging
import time
from collections.abc import Hashable

_QUIET_SECONDS = 60


class Throttle:
    """Logs each subject once a minute, and at most `subjects` different ones."""

    def __init__(self, log: logging.Logger, subjects: int, level: int = logging.WARNING) -> None:
        self._level = level
        self._log = log
        self._subjects = subjects
        self._logged: dict[Hashable, float] = {}

    def warn(self, text: str, subject: Hashable = None) -> None:
        now = time.monotonic()
        self._logged = {s: at for s, at in self._logged.items() if now - at < _QUIET_SECONDS}
        subject = text if subject is None else subject
        if subject in self._logged or len(self._logged) >= self._subjects:
            self._log.debug("%s", text)
        else:
            self._logged[subject] = now
            self._log.log(self._level, "%s", text)
