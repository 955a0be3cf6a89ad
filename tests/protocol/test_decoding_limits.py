"""A frame within the size limit must not cost much more memory than its size."""

import tracemalloc

import pytest

from agentd.protocol.messages import PeerError, decode

_LONG_ARRAY = b"\xdd" + (250_000).to_bytes(4)


@pytest.mark.parametrize(
    "frame",
    [
        pytest.param(b"\xdc\x00\x20" + (_LONG_ARRAY + b"\x80" * 250_000) * 32, id="empty maps"),
        pytest.param(_LONG_ARRAY * 500 + b"\x00" * 250_000, id="arrays that claim to be long"),
        pytest.param(_LONG_ARRAY * 400, id="the same in a small frame"),
    ],
)
def test_a_frame_that_unpacks_to_far_more_is_refused(frame):
    tracemalloc.start()
    try:
        with pytest.raises(PeerError, match="not a message"):
            decode(frame)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 64e6
