"""A daemon's log, on standard error."""

import json
import logging
import sys
import threading
from datetime import UTC, datetime
from enum import StrEnum
from typing import Any

from agentd.report.terminal import printable
from agentd.runtime.monitoring.throttle import Throttle
from agentd.runtime.spool import Spool

_STRAY_LINES_A_MINUTE = 10


class LogLevel(StrEnum):
    DEBUG = "debug"
    INFO = "info"
    WARNING = "warning"
    ERROR = "error"


class LogFormat(StrEnum):
    TEXT = "text"
    JSON = "json"


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        message = super().format(record)
        return json.dumps({"time": time, "level": record.levelname.lower(), "message": message})


class _Formatter(logging.Formatter):
    def __init__(self, *, bare: bool) -> None:
        super().__init__()
        self._bare = bare

    def format(self, record: logging.LogRecord) -> str:
        if hasattr(record, "is_last"):
            return f"error: {printable(record.getMessage())}"
        # One line for each entry, so that no text from a file or a peer can pose as another.
        message = printable(super().format(record)).replace("\n", "\\n")
        line = f"{record.levelname.lower()}: {message}"
        return line if self._bare else f"{self.formatTime(record, '%Y-%m-%d %H:%M:%S')} {line}"


class _SpoolHandler(logging.Handler):
    """Drops lines that nobody reads: a paused terminal must not stop the agent's neighbours."""

    def __init__(self) -> None:
        super().__init__()
        self._spool = Spool(sys.stderr.fileno())

    def emit(self, record: logging.LogRecord) -> None:
        self._spool.add(f"{self.format(record)}\n".encode(sys.stderr.encoding, "backslashreplace"))

    def close(self) -> None:
        self._spool.close()
        super().close()


class _StrayHandler(logging.Handler):
    """Passes on to the log what libraries and Python itself would write to standard error."""

    def __init__(self, log: logging.Logger) -> None:
        super().__init__(logging.WARNING)
        self._throttle = Throttle(log, _STRAY_LINES_A_MINUTE)
        self.addFilter(lambda record: record.name.partition(".")[0] != log.name)

    def emit(self, record: logging.LogRecord) -> None:
        self._throttle.warn(f"{record.name}: {self.format(record)}")


def _log_uncaught(fault: Any) -> None:
    details = (fault.exc_type, fault.exc_value, fault.exc_traceback)
    logging.getLogger("python").error("an error was not handled", exc_info=details)


def start_logging(level: LogLevel, form: LogFormat, *, bare: bool = False) -> logging.Logger:
    """`bare` leaves out the time."""
    handler = _SpoolHandler()
    handler.setFormatter(_JsonFormatter() if form is LogFormat.JSON else _Formatter(bare=bare))
    log = logging.getLogger("agentd")
    log.addHandler(handler)
    log.setLevel(level.name)
    logging.getLogger().addHandler(_StrayHandler(log))
    logging.captureWarnings(True)
    logging.raiseExceptions = False
    sys.unraisablehook = threading.excepthook = _log_uncaught
    return log
