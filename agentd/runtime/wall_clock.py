"""The one place where a daemon reads the time of day."""

import time


def epoch() -> float:
    """What to add to `time.monotonic()` for Unix seconds. It changes when the clock is set."""
    # In this order, a pause between the two makes the time seem earlier, and so no step early.
    return time.time() - time.monotonic()
