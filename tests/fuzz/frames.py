"""The frame decoder, fed a stream in arbitrary pieces, against a reader that sees it whole."""

import struct
from itertools import cycle

from agentd.protocol.messages import PeerError
from agentd.query.limits import MAX_FRAME_BYTES
from agentd.runtime.links.framing import HEARTBEAT, FrameDecoder, frame

WORDS = [HEARTBEAT, b"\0\0\0\1", MAX_FRAME_BYTES.to_bytes(4), (MAX_FRAME_BYTES + 1).to_bytes(4)]


def seeds():
    stream = frame(b"first") + HEARTBEAT + frame(bytes(300)) + frame(b"x")
    return [cuts + stream + tail for cuts in (b"\0\0\0", b"\2\xff\7") for tail in (b"", *WORDS)]


def check(data):
    """The first three bytes give the sizes of the pieces, and the rest is the stream."""
    sizes, stream = cycle([byte + 1 for byte in data[:3]]), data[3:]
    decoder, payloads, fed = FrameDecoder(), [], 0
    while fed < len(stream):
        start, fed = fed, fed + next(sizes)
        try:
            payloads += decoder.feed(stream[start:fed])
        except PeerError:
            assert _read_whole(stream[:start]) == payloads
            assert _read_whole(stream[:fed]) is None
            return
    assert _read_whole(stream) == payloads


def _read_whole(stream):
    """The complete payloads, or None if a header is past the limit."""
    payloads = []
    while len(stream) >= 4:
        [length] = struct.unpack_from(">I", stream)
        if length > MAX_FRAME_BYTES:
            return None
        if 0 < length <= len(stream) - 4:
            payloads.append(stream[4 : 4 + length])
        stream = stream[4 + length :]
    return payloads
