"""Tells a row of units, under the titles, from a row of readings."""

import re

_UNIT = re.compile(
    r"[\[(][^\d].*[\])]"
    r"|(?:[kmgtµ]?(?:w|va|var)[hp]?|[kmµ]?(?:v|a|ah|j|hz|pa|g|l|m|s|bar)|hpa|gj|%|°|[°º]?[cfk]"
    r"|deg ?[cf]?|m[23²³]|p\.?u\.?|rpm|ppm|h|min|sec|eur|usd|gbp|ct|[€$£]|therms?|units?)"
    r"(?: ?/ ?[\w²³]{1,6})?"
    r"|utc|gmt|ces?t|(?=.*(?:yy|jj|hh))[ymdhsjt :./-]+",
    re.IGNORECASE,
)


def is_unit(cell: str) -> bool:
    """Such as kWh, [m/s], or the layout of a time: dd.mm.yyyy."""
    return len(cell) < 40 and bool(_UNIT.fullmatch(cell))
