"""What a graph file lists, whatever its form."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from agentd.errors import ConfigError
from agentd.readers.limits import MAX_GRAPH_LINKS
from agentd.readers.place import Place


class Link(NamedTuple):
    """`cells` holds its values by column, counted from 0. `line` is 0 where it is not known."""

    first: str
    second: str
    cells: Mapping[int, str]
    line: int = 0
    in_service: bool = True


@dataclass(frozen=True)
class Listing:
    file: Place
    links: Sequence[Link]
    # The column that each title names. A column may have several titles, or a title two columns.
    titles: Sequence[tuple[str, int]] = ()
    # Nodes that the file declares, each of which must have a link.
    nodes: Collection[str] = ()
    directed: bool = False
    # In a table, a link with no cell in a column has a blank there; elsewhere, no such attribute.
    is_table: bool = False
    # The decimal mark of files of this kind, if they have one.
    usual_mark: str | None = "."
    # Columns whose cells are not what they seem, each with the refusal to read it.
    unreadable: Mapping[int, ConfigError] = field(default_factory=dict)

    def place_of(self, link: Link) -> Place:
        return self.file.line(link.line) if link.line else self.file


def check_link_count(place: Place, count: int) -> None:
    """Readers call this as they go, so that a file past the limit is refused quickly."""
    if count > MAX_GRAPH_LINKS:
        raise place.error(
            f"a graph file lists at most {MAX_GRAPH_LINKS:,} links. List each once, or split the "
            "network"
        )


def numbered(titles: Iterable[str]) -> list[tuple[str, int]]:
    return [(title, column) for column, title in enumerate(titles)]


class Attributes:
    """Gives named attributes a column each, from `first` on."""

    def __init__(self, first: int = 0) -> None:
        self._first = first
        self._columns: dict[str, int] = {}

    def cells(self, values: Mapping[str, str]) -> dict[int, str]:
        for name in values:
            self._columns.setdefault(name, self._first + len(self._columns))
        return {self._columns[name]: value for name, value in values.items()}

    @property
    def titles(self) -> list[tuple[str, int]]:
        return list(self._columns.items())
