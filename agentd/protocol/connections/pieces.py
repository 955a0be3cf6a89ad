"""A message that outgrows a frame travels in pieces, if the network's engine has such messages."""

from agentd.protocol.messages import (
    Define,
    Message,
    PeerError,
    Piece,
    Reply,
    Request,
    decode,
    encode,
)
from agentd.protocol.party import Party
from agentd.query.limits import MAX_FRAME_BYTES

# The rest of a frame is for what a message holds beside its numbers.
PIECE_BYTES = MAX_FRAME_BYTES // 2


def send(party: Party, peer: str, message: Message) -> None:
    if number_bytes(message) <= PIECE_BYTES or party.network.sizing.most_frames == 1:
        return party.outbox.send(peer, message)
    data = encode(message)
    for start in range(0, len(data), PIECE_BYTES):
        end = start + PIECE_BYTES
        party.outbox.send(peer, Piece(data=data[start:end], is_last=end >= len(data)))


class Pieces:
    """Those of the message that is arriving on each connection."""

    def __init__(self, party: Party) -> None:
        self._most_frames = party.network.sizing.most_frames
        self._arriving: dict[str, bytearray] = {}

    def close(self, peer: str) -> None:
        self._arriving.pop(peer, None)

    def join(self, peer: str, piece: Piece) -> Message | None:
        """The message, once it is whole."""
        if self._most_frames == 1:
            raise PeerError("it sent a message out of turn (piece)")
        data = self._arriving.setdefault(peer, bytearray())
        if len(data) + len(piece.data) > self._most_frames * MAX_FRAME_BYTES:
            raise PeerError("it sent more pieces than any message has")
        data += piece.data
        if not piece.is_last:
            return None
        message = decode(bytes(self._arriving.pop(peer)))
        if not number_bytes(message):
            raise PeerError("it sent a message in pieces that has no numbers")
        return message


def number_bytes(message: Message) -> int:
    if isinstance(message, Reply):
        return sum(map(len, message.parts))
    return sum(map(len, message.coefficients)) if isinstance(message, Define | Request) else 0
