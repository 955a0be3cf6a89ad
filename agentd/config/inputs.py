"""Works out which inputs an agent has, and where they come from."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from agentd.config.definition import Definition
from agentd.readers.place import quoted
from agentd.readers.readings.header import Header, find_header
from agentd.readers.readings.input_file import InputFile, check_input


@dataclass(frozen=True)
class Readings:
    """`lengths` has every input; `hints` says, for each wanted name, that the file lacks it."""

    lengths: Mapping[str, int | None] = field(default_factory=dict)
    file: InputFile | None = None
    hints: Mapping[str, str] = field(default_factory=dict)


def find_readings(
    agent: Definition, asked: Collection[str], lengths: Mapping[str, int], warnings: list[str]
) -> Readings:
    """`asked` are the names that neighbours may read here; `lengths` are the public ones."""
    entry, table = agent.entry, agent.table
    for name in table.readings or ():
        agent.define(name, entry.origin("readings"))
    if table.input is None:
        return Readings({name: lengths.get(name) for name in table.readings or ()})

    place = entry.origin("input")
    path = place.named_file(table.input.replace("{name}", agent.name))
    used = {*asked, *(use.text for use in agent.uses if use.agent is None)} - {"step"}
    wanted = sorted(used - set(agent.defined)) if table.readings is None else table.readings
    titles = {name: table.csv.columns.get(name, name) for name in wanted}
    header = find_header(path, titles.values(), table.csv.encoding)
    columns = header.columns(titles)
    hints = {name: header.lacks(name) for name in wanted if name not in columns}
    if table.readings is None:
        _refuse_shadowed(agent, used, header, columns.values())
    elif hints:
        raise entry.error(entry.origin("readings"), next(iter(hints.values())))
    for name in columns:
        if name in lengths:
            raise entry.error(
                place,
                f"lengths.{name} makes {name} a list, but a column holds one number. "
                "Give each element a name and a column of its own",
            )
    if not columns and table.readings is None:
        warnings.append(place.says(f"no column of {path} is used, so it only counts the steps"))
    file = check_input(header, columns, table.csv.decimal, table.csv.blank_rows, warnings)
    return Readings(dict.fromkeys(columns), file, hints)


def _refuse_shadowed(
    agent: Definition, used: Collection[str], header: Header, taken: Collection[int]
) -> None:
    """A column named like a state or param would look as if it were read, and not be."""
    for name, place in agent.defined.items():
        for index in header.matches(agent.table.csv.columns.get(name, name)):
            if name in used and index not in taken:
                raise agent.entry.error(
                    place,
                    f"{header.path} has a column {quoted(header.cells[index])} too. Rename one, "
                    "or list the columns to read in readings = […]",
                )
