"""Leaves out the links that a file marks as out of service."""

import re
from collections.abc import Collection, Iterator

from agentd.readers.graphs.listing import Link, Listing
from agentd.readers.place import listed, quoted
from agentd.readers.text import folded

# Titles, by their letters alone.
_IN_SERVICE = {"inservice", "isinservice", "inoperation", "inbetrieb", "brstatus"}
_OUT_OF_SERVICE = {"outofservice", "outserv"}
# These may also mean something else, such as "planned" beside "built".
_PERHAPS_IN_SERVICE = {
    *("status", "linestatus", "branchstatus", "active", "isactive", "enabled", "online"),
    *("closed", "isclosed"),
}
_YES = {
    *("1", "true", "t", "yes", "y", "on", "in", "inservice", "closed", "active", "online"),
    *("wahr", "ja", "vrai", "oui", "verdadero", "verdadeiro", "vero", "waar"),
}
_NO = {
    *("0", "false", "f", "no", "n", "off", "out", "outofservice", "open", "inactive", "offline"),
    *("falsch", "nein", "faux", "non", "falso", "onwaar"),
}
_STATES = dict.fromkeys(_YES, True) | dict.fromkeys(_NO, False)


def in_service(listing: Listing, declared: Collection[str], warnings: list[str]) -> list[Link]:
    out = {index for index, link in enumerate(listing.links) if not link.in_service}
    for title, column in listing.titles:
        if is_service_title(title):
            out.update(_marked_out(listing, title, column, warnings))
    kept = [link for index, link in enumerate(listing.links) if index not in out]
    if out:
        left = [listing.links[index] for index in sorted(out)]
        linked = {end for link in kept for end in link[:2]}
        cut_off = dict.fromkeys(end for link in left for end in link[:2] if end not in linked)
        for link in left:
            for end in link[:2]:
                if end in cut_off and end in declared:
                    raise listing.place_of(link).error(
                        f"every link of agent {end} is out of service. Put one in service, or "
                        "remove that agent's table"
                    )
        count = "1 link is" if len(left) == 1 else f"{len(left):,} links are"
        message = f"{count} out of service, and left out: "
        message += listed(f"{link.first} to {link.second}" for link in left)
        if cut_off:
            message += f". That leaves no link, and so no agent, for {listed(cut_off)}"
        warnings.append(listing.place_of(left[0]).says(message))
    return kept


def is_service_title(title: str) -> bool:
    return _letters(title) in _IN_SERVICE | _OUT_OF_SERVICE | _PERHAPS_IN_SERVICE


def _marked_out(listing: Listing, title: str, column: int, warnings: list[str]) -> Iterator[int]:
    out_when = _letters(title) in _OUT_OF_SERVICE
    cells = {
        index: link.cells.get(column, "")
        for index, link in enumerate(listing.links)
        if listing.is_table or column in link.cells
    }
    states = {i: _STATES.get(_letters(re.sub(r"[.,]0+$", "", cell))) for i, cell in cells.items()}
    if unclear := [index for index, state in states.items() if state is None]:
        place = listing.place_of(listing.links[unclear[0]])
        problem = f"{quoted(cells[unclear[0]])} under {quoted(title)} is not true or false"
        if _letters(title) not in _PERHAPS_IN_SERVICE or out_when in states.values():
            raise place.error(f"{problem}. Write one of them, to say if the link is in service")
        warnings.append(place.says(f"{problem}, so this column takes no link out of service"))
    return (index for index, state in states.items() if state is out_when)


def _letters(text: str) -> str:
    return re.sub(r"(?<=\w)[\s_-]+|\?$", "", folded(text))
