"""Frames: a four-byte length, then that many bytes. An empty frame is a heartbeat."""

from agentd.errors import RunError
from agentd.protocol.messages import PeerError
from agentd.query.limits import MAX_FRAME_BYTES

_HEADER_BYTES = 4
HEARTBEAT = bytes(_HEADER_BYTES)


def frame(payload: bytes) -> bytes:
    if len(payload) > MAX_FRAME_BYTES:
        raise RunError(
            f"a message of {len(payload):,} bytes passes the frame limit of {MAX_FRAME_BYTES:,}. "
            'Split the largest query, or set network.shares = "prf"'
        )
    return len(payload).to_bytes(_HEADER_BYTES) + payload


class FrameDecoder:
    def __init__(self) -> None:
        self.heartbeats = 0
        self._buffer = bytearray()

    def feed(self, data: bytes) -> list[bytes]:
        """The payloads that `data` completes. An oversized frame is refused on its header."""
        buffer = self._buffer
        buffer += data
        payloads = []
        start = 0
        while len(buffer) - start >= _HEADER_BYTES:
            length = int.from_bytes(buffer[start : start + _HEADER_BYTES])
            if length > MAX_FRAME_BYTES:
                raise PeerError(
                    f"it began a frame of {length:,} bytes, past the limit of {MAX_FRAME_BYTES:,}"
                )
            end = start + _HEADER_BYTES + length
            if end > len(buffer):
                break
            if length:
                payloads.append(bytes(buffer[start + _HEADER_BYTES : end]))
            else:
                self.heartbeats += 1
            start = end
        del buffer[:start]
        return payloads
