"""The keys under [network] that tie steps to times."""

from datetime import timedelta

from agentd.config.tables import NetworkTable
from agentd.query.grid import Grid, in_utc
from agentd.readers.place import Place


def build_grid(table: NetworkTable, file: Place) -> Grid | None:
    place = file.at("network")
    if table.start is None:
        if table.delay or not table.catch_up:
            raise place.at("delay" if table.delay else "catch_up").error(
                "steps have no time without network.start. Add that key, or remove this one"
            )
        return None
    if not table.period:
        raise place.at("period").error(
            "start needs a period above 0: the seconds that each step stands for. "
            "Add one, such as period = 900"
        )
    period = timedelta(seconds=table.period)
    if period.total_seconds() != table.period:
        raise place.at("period").error(
            "with start, steps begin on whole microseconds. Give at most six decimals"
        )
    try:
        return Grid(in_utc(table.start, table.timezone), period, table.timezone)
    except ValueError as error:
        raise place.at("start").error(f"this time {error}") from None


def deadline_of(table: NetworkTable) -> float | None:
    if table.deadline is None and table.start is not None:
        return max(table.period, table.timeout)
    return table.deadline
