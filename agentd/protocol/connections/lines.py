"""A querier's engine, and its end of each connection."""

from agentd.crypto.engine import Asker, Asking, Layout, Line, Parts
from agentd.protocol.messages import Accept, PeerError


class Lines:
    def __init__(self, asker: Asker) -> None:
        self.asker = asker
        self._lines: dict[str, Line] = {}

    def open(self, peer: str) -> Parts:
        """The introduction, for the greeting."""
        self._lines[peer] = line = self.asker.line()
        return line.introduction

    def close(self, peer: str) -> None:
        self._lines.pop(peer, None)

    def awaits(self, peer: str) -> bool:
        """Whether the peer's Accept has yet to come."""
        return not self._lines[peer].is_set_up

    def set_up(self, peer: str, accept: Accept) -> None:
        try:
            self._lines[peer].set_up(accept.parts)
        except ValueError as error:
            raise PeerError(str(error)) from None

    def asking(self, peer: str, layout: Layout) -> Asking:
        return self._lines[peer].asking(layout)
