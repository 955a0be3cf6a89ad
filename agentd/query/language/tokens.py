"""Splits an expression's text into tokens."""

import re
from typing import NamedTuple

from agentd.query.errors import ExpressionError
from agentd.query.limits import MAX_LENGTH

NAME_PATTERN = r"[^\W\d]\w*"
_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_TOKEN = re.compile(
    rf"""(?P<blank>\s+|\#[^\n]*)
    |(?P<number>(?:{_DIGITS}(?:\.(?:{_DIGITS})?)?|\.{_DIGITS})(?:[eE][+-]?{_DIGITS})?)
    |(?P<name>{NAME_PATTERN})
    |(?P<string>"[^"\n]*"|'[^'\n]*')
    |(?P<symbol>\*\*|[!=<>]=|//|[-+*/%^()\[\],@<>])""",
    re.VERBOSE,
)
_LOOK_ALIKES = {"−": "-", "–": "-", "×": "*", "·": "*", "÷": "/", "“": '"', "”": '"'}
_LOOK_ALIKES |= {"≤": "<=", "≥": ">=", "≠": "!=", "=": "=="}
AND = "To join conditions, write (a > 0)*(b > 0)"
OR = "For either condition, write max(a > 0, b > 0)"
_REMEDIES = {letter: f"Type {meant}" for letter, meant in _LOOK_ALIKES.items()} | {
    "&": AND,
    "|": f"{OR}; for a size, abs(x) or norm(v)",
    **dict.fromkeys(".'", "Remove it. For a transpose, write transpose(A)"),
    ";": "Remove it. A matrix goes row by row, as in [[1, 0], [0, 1]]",
}


class Token(NamedTuple):
    kind: str
    text: str
    position: int


def tokenize(text: str) -> list[Token]:
    """The tokens of `text`, closed by one of kind "end"."""
    if len(text) > MAX_LENGTH:
        raise ExpressionError(
            f"the expression has {len(text):,} characters, and the limit is {MAX_LENGTH:,}. "
            "Shorten it with sum(...) or prod(...), or split it"
        )
    tokens = []
    position = 0
    while position < len(text):
        match = _TOKEN.match(text, position)
        if match is None:
            letter = text[position]
            remedy = _REMEDIES.get(letter, "Remove it")
            raise ExpressionError(f"{letter!r} has no meaning here. {remedy}", position)
        if match.lastgroup != "blank":
            tokens.append(Token(str(match.lastgroup), match.group(), position))
        position = match.end()
    return [*tokens, Token("end", "", len(text.rstrip()))]
