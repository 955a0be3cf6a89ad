"""Writes nodes back as text that the parser reads."""

from agentd.query.language.nodes import COMPARISONS, MINUS_ONE, Literal, Node, Reference
from agentd.query.limits import MAX_LENGTH

_COMPARISON, _SUM, _PRODUCT, _POWER, _ATOM = range(5)
_NAMES = {"least": "min", "most": "max"}


class TooLongError(Exception):
    """Shared parts make the text exponentially longer than the nodes."""


def render(node: Node, *, as_factor: bool = False, limit: int = MAX_LENGTH) -> str:
    """The text of `node`, with a neighbour's values named as that neighbour names them."""
    try:
        return _Writer(limit).at_least(_ATOM if as_factor else _COMPARISON, node)
    except RecursionError:
        raise TooLongError from None


def bracketed(agent: str) -> str:
    return f"[{agent}]" if agent.isascii() and agent.isdigit() else f'["{agent}"]'


class _Writer:
    def __init__(self, limit: int) -> None:
        self._limit = limit

    def at_least(self, binding: int, node: Node) -> str:
        text, own_binding = self._write(node)
        if len(text) > self._limit:
            raise TooLongError
        return text if own_binding >= binding else f"({text})"

    def _write(self, node: Node) -> tuple[str, int]:
        leaf, operands = node.leaf, node.operands
        if isinstance(leaf, Literal):
            return leaf.text, _PRODUCT if leaf.value < 0 else _ATOM
        if isinstance(leaf, Reference):
            key = bracketed(leaf.agent) if leaf.kind in ("param", "open") and leaf.agent else ""
            name = f"total({leaf.name})" if leaf.kind == "total" else leaf.name
            return name + key + ("" if leaf.element is None else f"@{leaf.element}"), _ATOM
        match node.op:
            case "add":
                return self._join(" + ", _PRODUCT, operands).replace(" + -", " - "), _SUM
            case "mul" if operands[0] is MINUS_ONE:
                return "-" + self._join("*", _POWER, operands[1:]), _PRODUCT
            case "mul":
                return self._join("*", _POWER, operands), _PRODUCT
            case "inv":
                return "1/" + self.at_least(_POWER, operands[0]), _PRODUCT
            case "mod":
                return self._join(" % ", _POWER, operands), _SUM
            case "power":
                return self._join("^", _ATOM, operands), _POWER
            case "matmul":
                return self._join(" @ ", _POWER, operands), _SUM
            case "list":
                return f"[{self._join(', ', _COMPARISON, operands)}]", _ATOM
            case op if op in COMPARISONS:
                return self._join(f" {COMPARISONS[op]} ", _SUM, operands), _COMPARISON
        return f"{_NAMES.get(node.op, node.op)}({self._join(', ', _COMPARISON, operands)})", _ATOM

    def _join(self, separator: str, binding: int, operands: tuple[Node, ...]) -> str:
        texts, length = [], 0
        for operand in operands:
            texts.append(self.at_least(binding, operand))
            length += len(texts[-1])
            if length > self._limit:
                raise TooLongError
        return separator.join(texts)
