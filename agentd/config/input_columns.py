"""Matches an agent's readings to the columns of its `input` file, and checks that file."""

from collections.abc import Collection, Mapping
from pathlib import Path

from agentd.config.definition import Definition
from agentd.config.inputs import Readings, Timing
from agentd.errors import ConfigError
from agentd.readers.place import listed, quoted
from agentd.readers.readings.by_position import check_by_position
from agentd.readers.readings.by_time.day_layout import DayColumns, find_day_columns
from agentd.readers.readings.by_time.file import check_by_time
from agentd.readers.readings.drift import StampWatch
from agentd.readers.readings.header import Header, find_header
from agentd.readers.readings.input_file import labels_of
from agentd.readers.readings.options import Column, Options
from agentd.readers.readings.rows import Rows


def readings_in_file(
    agent: Definition,
    file_name: str,
    asked: Collection[str],
    lengths: Mapping[str, int],
    timing: Timing,
    warnings: list[str],
) -> Readings:
    entry, table = agent.entry, agent.table
    place = entry.origin("input")
    path = place.named_file(file_name.replace("{name}", agent.name))
    used = {*asked, *(use.text for use in agent.uses if use.agent is None)} - {"step"}
    wanted = sorted(used - set(agent.defined)) if table.readings is None else table.readings
    options, grid = _options(agent, timing), timing.grid if table.csv.time is not False else None
    titles = {name: _titles(agent, name) for name in wanted}
    labelled = {label: title for each in titles.values() for label, title in each.items()}
    known = [*labelled.values(), *options.where, *(options.time or ())]
    header = find_header(path, [t for t in known if isinstance(t, str)], table.csv.encoding)
    if days := _day_columns(agent, path, header, labelled) if grid else None:
        header, columns = days.header, {wanted[0]: next(iter(days.clocks))}
    else:
        columns = header.columns(labelled)
    hints = {
        name: header.lacks(label)
        for name in wanted
        for label in reversed(titles[name])
        if label not in columns
    }
    if table.readings is None:
        _refuse_shadowed(agent, used, header, columns.values())
    elif hints:
        raise entry.error(entry.origin("readings"), next(iter(hints.values())))
    found = {name: _length(agent, name, lengths) for name in wanted if name not in hints}
    columns = {label: columns[label] for name in found for label in titles[name]}
    if not columns and table.readings is None:
        warnings.append(place.says(f"no column of {path} is used, so it only counts the steps"))

    rows = Rows.below(header, {*(days.clocks if days else columns.values())}, options, bool(grid))
    if grid:
        try:
            timed = check_by_time(rows, columns, found, days, options, grid, timing.steps, warnings)
        except ConfigError as error:
            if columns or not hints:
                raise
            # The file may be laid out quite otherwise, and its times only a symptom.
            raise ConfigError(f"{error}. Also, {next(iter(hints.values()))}") from None
        return Readings(found, timed, hints)
    stamps = StampWatch(rows, options)
    file = check_by_position(rows, columns, found, options, warnings, stamps.add)
    return Readings(found, file, hints, stamps)


def _options(agent: Definition, timing: Timing) -> Options:
    csv = agent.table.csv
    if timing.grid is None or csv.time is False:
        # With csv.time = false, the others may be defaults that are meant for other agents.
        changing = {"cumulative": csv.cumulative, "layout": csv.layout == "day"}
        if timing.grid is None:
            changing |= {"resample": bool(csv.resample), "stamps": csv.stamps == "end"}
        for key in filter(changing.get, changing):
            remedy = "Remove csv.time = false" if timing.grid else "Set network.start"
            raise agent.entry.error(
                agent.entry.origin("csv"),
                f"csv.{key} needs rows to pair with steps by time. {remedy}, or remove this key",
            )
    return Options(
        decimal=csv.decimal,
        blank_rows=csv.blank_rows,
        missing=csv.missing,
        where={title: text.replace("{name}", agent.name) for title, text in csv.where.items()},
        time=csv.time,
        time_format=csv.time_format,
        timezone=csv.timezone,
        network_timezone=timing.timezone,
        stamps=csv.stamps,
        resample=csv.resample,
        cumulative=csv.cumulative,
    )


def _titles(agent: Definition, name: str) -> dict[str, Column]:
    """The column of a reading, or of each of its elements."""
    given = agent.table.csv.columns.get(name, name)
    if isinstance(given, tuple):
        return dict(zip(labels_of(name, len(given)), given, strict=True))
    return {name: given}


def _length(agent: Definition, name: str, declared: Mapping[str, int]) -> int | None:
    given = agent.table.csv.columns.get(name)
    length = len(given) if isinstance(given, tuple) else None
    if declared.get(name, length) != length:
        fault = f"csv.columns.{name} lists {length}" if length else "a column holds one number"
        raise agent.entry.error(
            agent.entry.origin("csv" if length else "input"),
            f"lengths.{name} makes {name} a list of {declared[name]}, but {fault}. "
            f"List a column for each element, in csv.columns.{name} = […]",
        )
    return length


def _day_columns(
    agent: Definition, path: Path, header: Header, wanted: Mapping[str, Column]
) -> DayColumns | None:
    csv = agent.table.csv
    is_named = any(label.partition("@")[0] in csv.columns for label in wanted)
    has_column = any(isinstance(c, int) or header.matches(c) for c in wanted.values())
    if csv.layout != "day" and (csv.layout or not wanted or (is_named and has_column)):
        return None
    # A column with the reading's name may hold the day's total, so the times of day win.
    days = find_day_columns(path, csv.encoding, plainly=has_column and not csv.layout)
    if days is None and csv.layout:
        raise header.place.error(
            'csv.layout = "day" needs a header with the times of day, such as date,00:00,00:30,…, '
            "or with the day's intervals numbered. Correct the header, or remove the key"
        )
    if days and (len(wanted) != 1 or "@" in next(iter(wanted))):
        raise days.header.place.error(
            f"a row is a day here, so the file holds one reading, and not {listed(wanted) or 0}. "
            'Name it in readings = […], or set csv.layout = "rows"'
        )
    return days


def _refuse_shadowed(
    agent: Definition, used: Collection[str], header: Header, taken: Collection[int]
) -> None:
    """A column named like a state or param would look as if it were read, and not be."""
    for name, place in agent.defined.items():
        titles = [title for title in _titles(agent, name).values() if isinstance(title, str)]
        for index in (index for title in titles for index in header.matches(title)):
            if name in used and index not in taken:
                raise agent.entry.error(
                    place,
                    f"{header.path} has a column {quoted(header.cells[index])} too. Rename one, "
                    "or list the columns to read in readings = […]",
                )
