"""Turns Ctrl-C and its like into a request to stop, so that nothing is cut off half done."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

_STOP_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]


@dataclass
class StopRequest:
    signal_number: int = 0

    def is_made(self) -> bool:
        return bool(self.signal_number)


@contextmanager
def stop_on_signals() -> Iterator[StopRequest]:
    """After a signal, the command ends where the block does, with the status that shells expect."""
    request = StopRequest()

    def note_signal(number: int, _: object) -> None:
        request.signal_number = number

    previous = {
        number: signal.signal(number, note_signal)
        for number in _STOP_SIGNALS
        # As under nohup.
        if number.name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN
    }
    try:
        yield request
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
    if request.is_made():
        raise SystemExit(128 + request.signal_number)
