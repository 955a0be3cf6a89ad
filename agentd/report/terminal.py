"""Printing. All text passes through `printable`, since much of it comes from users' files."""

import shutil
import sys
import textwrap
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress

_WIDEST = 100
_LABEL_WIDTH = 14
_LONGEST_LIST = 3


def printable(text: str) -> str:
    """Spells out escape codes and other characters that would steer a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def say(text: str = "", indent: int = 0, hanging: int = 0) -> None:
    print(_wrapped(text, " " * indent, " " * (indent + hanging)))


def item(label: str, text: str) -> None:
    """An indented label, with its text in a column beside it."""
    print(_wrapped(text, f"  {printable(label)} ".ljust(_LABEL_WIDTH), " " * _LABEL_WIDTH))


def heading(text: str) -> None:
    from rich.console import Console
    from rich.text import Text

    print()
    console = Console()
    with console.capture() as capture:
        console.print(Text(_wrapped(text, "", ""), style="bold"), soft_wrap=True)
    print(capture.get(), end="")


def table(
    header: Sequence[str], rows: Iterable[Sequence[str]], left: Collection[int] = (0,)
) -> None:
    """Columns are aligned right, as numbers are, but for those in `left`."""
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    grid = Table(box=None, pad_edge=False, header_style="dim")
    for index, title in enumerate(header):
        grid.add_column(
            Text(printable(title)), justify="left" if index in left else "right", overflow="fold"
        )
    for row in rows:
        grid.add_row(*(Text(printable(cell)) for cell in row))
    console = Console(width=_width() - 2)
    with console.capture() as capture:
        console.print(grid)
    for line in capture.get().splitlines():
        print(f"  {line}".rstrip())


def note(text: str) -> None:
    """To standard error. A log file gets it on one line, and a reader that has gone is no fault."""
    with suppress(OSError):
        first, *rest = printable(text).split("\n")
        # Further lines point into an expression, so they must stay as they are.
        first = _wrapped(first, "", "  ") if sys.stderr.isatty() else first
        print("\n".join([first, *rest]), file=sys.stderr)


def complain(level: str, message: str) -> None:
    note(f"{level}: {message}")


def number(value: float | tuple[float, ...], digits: int = 7) -> str:
    if isinstance(value, tuple):
        shown = [number(element, digits) for element in value[:_LONGEST_LIST]]
        return f"[{', '.join(shown + ['...'] * (len(value) > _LONGEST_LIST))}]"
    return str(int(value)) if value % 1 == 0 and abs(value) < 2**53 else f"{value:.{digits}g}"


def duration(seconds: float) -> str:
    for limit, unit, length in ((1, "ms", 1e-3), (120, "s", 1), (7200, "min", 60)):
        if seconds < limit:
            return f"{seconds / length:.{int(seconds / length < 9.95)}f} {unit}"
    return f"{seconds / 3600:,.1f} h"


def _width() -> int:
    return max(min(shutil.get_terminal_size().columns, _WIDEST), 40)


def _wrapped(text: str, first: str, later: str) -> str:
    return textwrap.fill(
        printable(text),
        _width() - 1,
        initial_indent=first,
        subsequent_indent=later,
        break_long_words=False,
        break_on_hyphens=False,
    )
