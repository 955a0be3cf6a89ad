"""The network file's fingerprint, as operators compare it."""

# Half of SHA-256 defeats a file forged to match a given one, and is short enough to read out.
_SHOWN_BYTES = 16


def spoken(fingerprint: bytes) -> str:
    return fingerprint[:_SHOWN_BYTES].hex(" ", 2)
