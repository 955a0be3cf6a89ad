"""Tells a row of units, under the titles, from a row of readings."""

import re

_UNIT = re.compile(
    r"[\[(][^\d].*[\])]"
    r"|(?:in )?(?:[kmgtµ]?(?:w|va|var)(?:[ ·*]?h|p)?|(?:kilo|mega)?watts?(?:[- ]?hours?)?"
    r"|[kmµ]?(?:v|a|ah|j|hz|pa|g|l|m|s|bar)|hpa|gj|%|°|[°º]?[cfk]|deg ?[cf]?|n?m\^?[23²³]"
    r"|p\.?u\.?|rpm|ppm|h|min|sec|eur|usd|gbp|ct|[€$£]|therms?|units?)"
    r"(?:(?: ?/ ?| per )[\w²³^ ]{1,8})?(?: \(.*\))?"
    r"|utc|gmt|ces?t|(?=.*(?:yy|jj|hh))[ymdhsjt :./-]+",
    re.IGNORECASE,
)


def is_unit(cell: str) -> bool:
    """Such as kWh, [m/s], or the layout of a time: dd.mm.yyyy."""
    return len(cell) < 40 and bool(_UNIT.fullmatch(cell))
