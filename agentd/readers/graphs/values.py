"""Reads a column of a graph file as a number for each agent and each of its neighbours."""

from collections.abc import Sequence
from math import isfinite
from typing import Literal, TypeAlias

from agentd.readers.graphs.in_service import is_service_title
from agentd.readers.graphs.listing import Link, Listing
from agentd.readers.numbers import parse_number
from agentd.readers.place import Place, listed, nearest, quoted
from agentd.readers.text import folded

# How the values of parallel links make one.
Combination: TypeAlias = Literal["sum", "reciprocal", "same"]


def link_values(
    listing: Listing, title: str | int, combination: Combination | None, asker: Place, rule: str
) -> dict[str, dict[str, float]]:
    """`title` may be a column's number from 1. `rule` is how messages name `combination`."""
    column = _column(listing, title, asker)
    if column in listing.unreadable:
        raise listing.unreadable[column]
    pairs = {link[:2] for link in listing.links}
    # Where every link is listed from both ends, each end has its own value.
    from_both_ends = len(pairs) > 2 and pairs == {(b, a) for a, b in pairs}
    parallel: dict[tuple[str, str], list[tuple[Link, float]]] = {}
    for link, value in zip(listing.links, _numbers(listing, column, str(title)), strict=True):
        parallel.setdefault((link.first, link.second), []).append((link, value))
        if not from_both_ends:
            parallel.setdefault((link.second, link.first), []).append((link, value))
    tables: dict[str, dict[str, float]] = {}
    for (agent, neighbor), found in parallel.items():
        links, values = zip(*found, strict=True)
        try:
            tables.setdefault(agent, {})[neighbor] = _combined(values, combination, rule) + 0.0
        except ValueError as error:
            lines = listed(str(link.line) for link in links if link.line)
            raise listing.file.error(
                f"{len(links)} links join {agent} and {neighbor}"
                f"{lines and f' (lines {lines})'}, {error}"
            ) from None
    return tables


def warn_of_values(listing: Listing, warnings: list[str]) -> None:
    """For a table of which no column is asked: its weights might be taken to count."""
    service = {column for title, column in listing.titles if is_service_title(title)}
    for link in listing.links if listing.is_table else ():
        if link.cells.keys() - service:
            warnings.append(
                listing.place_of(link).says(
                    "only the two ends of each edge are read. For weights, name their column in "
                    "network.graph_params"
                )
            )
            return


def _column(listing: Listing, title: str | int, asker: Place) -> int:
    if isinstance(title, int):
        return title - 1
    exact = {column for text, column in listing.titles if text == title}
    found = exact or {c for text, c in listing.titles if folded(text) == folded(title.strip())}
    if len(found) == 1:
        return found.pop()
    known = [text for text, _ in listing.titles if text]
    by_number = "Give the column's number from 1, without quotes"
    if found:
        raise asker.error(f"{listing.file.file} has {quoted(title)} twice. {by_number}")
    remedy = nearest(title, known) or (f"It has {listed(known)}" if known else by_number)
    raise asker.error(f"{listing.file.file} has no column or attribute {quoted(title)}. {remedy}")


def _numbers(listing: Listing, column: int, title: str) -> list[float]:
    """Read with the one decimal mark that suits every cell."""
    by_mark: dict[str, list[float]] = {".": [], ",": []}
    doubtful = None
    for link in listing.links:
        cell, place = link.cells.get(column, ""), listing.place_of(link)
        try:
            readings = {mark: parse_number(cell, mark) for mark in by_mark}
        except ValueError as error:
            raise place.error(str(error)) from None
        for mark, value in readings.items():
            if value is None:
                del by_mark[mark]
            else:
                by_mark[mark].append(value)
        if not by_mark:
            raise place.error(
                f"the link from {link.first} to {link.second} has "
                f"{quoted(cell) if cell else 'nothing'} for {quoted(title)}. Write a finite number "
                "with no unit, and with the same decimal mark as the others"
            )
        if len(set(readings.values())) > 1 and (listing.usual_mark or "no mark") not in cell:
            doubtful = doubtful or place.error(
                f"{quoted(cell)} may have decimals or thousands. Add a 0 to its decimals, or "
                "write its digits alone"
            )
    if len(by_mark) > 1 and doubtful:
        raise doubtful
    return next(iter(by_mark.values()), [])


def _combined(values: Sequence[float], combination: Combination | None, rule: str) -> float:
    if len(values) == 1 or (combination == "same" and len(set(values)) == 1):
        return values[0]
    if combination == "same":
        raise ValueError(f"and their values differ. Make them agree, or change {rule}")
    if combination is None:
        raise ValueError(
            f'and a param holds one value for both. Set {rule} = "sum" for admittances and '
            'ratings, "reciprocal" for impedances, or "same" for one link that is listed again'
        )
    if combination == "sum":
        result = sum(values)
    elif 0 in values:
        return 0  # a short circuit
    else:
        inverse = sum(1 / value for value in values)
        result = 1 / inverse if inverse else float("inf")
    if not isfinite(result):
        raise ValueError("and together their value is not finite. Correct them")
    return result
