"""What can go wrong with an expression, before a run and during one."""

from agentd.errors import ConfigError

_EXCERPT_REACH = 30


class ExpressionError(ConfigError):
    """An expression is refused. `position` is the offset of the offending character."""

    def __init__(self, message: str, position: int | None = None) -> None:
        super().__init__(message)
        self.position = position

    def pointing_into(self, text: str) -> str:
        """The message, with the place in `text` marked beneath it."""
        if self.position is None:
            return str(self)
        line_start = text.rfind("\n", 0, self.position) + 1
        start = max(line_start, self.position - _EXCERPT_REACH)
        excerpt = text[start : self.position + _EXCERPT_REACH].split("\n")[0]
        excerpt = "".join(letter if letter.isprintable() else " " for letter in excerpt)
        return f"{self}\n    {excerpt}\n    {' ' * (self.position - start)}^"


class ConsentError(ExpressionError):
    """The neighbours' rules do not allow a query. `problem` alone is why a step is skipped."""

    def __init__(self, problem: str, remedy: str) -> None:
        super().__init__(f"{problem}. {remedy}")
        self.problem = problem


def leave_out(owner: str) -> str:
    return f'Or leave it out, with if j != "{owner}"'


class ProgramError(ConfigError):
    """An agent's definition is refused. `key` is the path to the entry within the agent's table.

    Entries of a phase have keys such as ("query", "pull"), and `phase` counts from 0.
    """

    def __init__(self, key: tuple[str, ...], message: str, phase: int | None = None) -> None:
        super().__init__(message)
        self.key = key
        self.phase = phase


class NotANumberError(ArithmeticError):
    """A computation has, or within the bounds may have, no finite value."""

    def __init__(self, message: str, position: int | None = None) -> None:
        super().__init__(message)
        self.position = position


class UnanswerableError(Exception):
    """A query has no answer at this step, so the step is skipped. The text goes in the record."""


class SpoiledError(UnanswerableError):
    """The masks did not cancel."""

    def __init__(self) -> None:
        super().__init__(
            "the replies add up to more than the bounds allow, so their masks did not cancel"
        )
