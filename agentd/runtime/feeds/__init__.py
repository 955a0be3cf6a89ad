"""Where a daemon's readings come from."""
