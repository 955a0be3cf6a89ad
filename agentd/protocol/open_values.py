"""Both ends of an open value, which travels as it is, inside TLS."""

import struct
from collections.abc import Mapping, Sequence

from agentd.crypto.resources import Randomness
from agentd.protocol.duty import Duty
from agentd.protocol.effects import Subject
from agentd.protocol.errand import Errand, Label
from agentd.protocol.messages import Deal, DefineOpen, Request
from agentd.query.consent import checks
from agentd.query.consent.permissions import Permissions
from agentd.query.features import bounds_of
from agentd.query.network import Value, Values, Variable, elements_of
from agentd.query.program import Query

_NO_KEYS = bytes(32)
_DOUBLE_BYTES = 8


class OpenErrand(Errand):
    """Gets one owner's `variables`, and puts them into `found`, under its name."""

    def __init__(
        self,
        query: Query,
        owner: str,
        variables: Mapping[str, Variable],
        phase: int,
        label: Label,
        found: dict[str, Values],
    ) -> None:
        super().__init__(query, label, [owner], _NO_KEYS)
        self.definition = tuple(variables)
        self._variables = variables
        self._phase = phase
        self._found = found

    def define(self, neighbor: str) -> DefineOpen:
        return DefineOpen(query=self.label[0], phase=self._phase, values=tuple(self._variables))

    def deal_round(self) -> dict[str, Deal]:
        return {}

    def first_round(self) -> dict[str, Request]:
        return {name: self._request(name) for name in self.roster}

    def conclude(self) -> None:
        """Each value is in place as soon as it is read."""

    def _read(self, neighbor: str, parts: Sequence[bytes]) -> None:
        if len(parts) != len(self._variables):
            raise ValueError("a reply has the wrong number of parts")
        self._found[neighbor] = {
            name: _unpacked(part, variable)
            for (name, variable), part in zip(self._variables.items(), parts, strict=True)
        }


class OpenDuty(Duty):
    is_final = False

    def __init__(self, name: str, permissions: Permissions, define: DefineOpen) -> None:
        self.phase = define.phase
        self.subject = Subject("open", define.values, define.values, ())
        self.objection = checks.to_open(permissions, name, define.values)

    def reply(
        self, fresh: object, values: Values, shares: None, random: Randomness
    ) -> tuple[bytes, ...]:
        lists = (elements_of(values[name]) for name in self.subject.values)
        return tuple(struct.pack(f">{len(each)}d", *each) for each in lists)


def _unpacked(part: bytes, variable: Variable) -> Value:
    count = variable.length or 1
    if len(part) != count * _DOUBLE_BYTES:
        raise ValueError("an open value has the wrong length")
    elements: tuple[float, ...] = struct.unpack(f">{count}d", part)
    low, high = map(float, bounds_of(variable))
    if not all(low <= element <= high for element in elements):
        raise ValueError("an open value is outside its bounds")
    return elements if variable.length else elements[0]
