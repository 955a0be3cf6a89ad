"""Numbers as spreadsheets write them, with either decimal mark."""

import re
from dataclasses import dataclass, field
from math import isfinite

from agentd.readers.place import Place, quoted
from agentd.readers.text import UNDECODED

_OTHER = {".": ",", ",": "."}
_PLAIN = {mark: re.compile(rf"-?[0-9]{{1,15}}(?:\{mark}[0-9]+)?") for mark in _OTHER}
_DOUBTFUL = {mark: re.compile(rf"-?[1-9][0-9]{{0,2}}\{mark}[0-9]{{3}}") for mark in _OTHER}
# Not NFKC, which would turn "10²" into 102.
_TO_ASCII = str.maketrans(
    "−–‐－＋．，’０１２３４５６７８９\xa0\u2007\u2009\u202f",
    "----+.,'0123456789    ",
    "\u200b\u200e\u200f",
)
_FORMS = {
    mark: re.compile(
        rf"([-+]?)([0-9]*|[1-9][0-9]{{0,2}}(?P<gap>[{other} '])[0-9]{{3}}(?:(?P=gap)[0-9]{{3}})*)"
        rf"(\{mark}[0-9]*)?([eE][-+]?[0-9]+)?"
    )
    for mark, other in _OTHER.items()
}


def parse_number(cell: str, mark: str) -> float | None:
    """The value of `cell` if `mark` is the decimal mark; None if it then is no number.

    Raises ValueError for a number that a double cannot hold.
    """
    if _PLAIN[mark].fullmatch(cell):
        return float(cell.replace(",", "."))
    text = cell.translate(_TO_ASCII)
    if text.endswith("-"):  # as accounting systems export it
        text = "-" + text[:-1]
    match = _FORMS[mark].fullmatch(text)
    if match is None:
        return None
    sign, whole, gap, fraction, exponent = match.groups("")
    whole = whole.replace(gap, "")
    if not whole and len(fraction) < 2:
        return None
    value = float(f"{sign}{whole}.{fraction[1:]}{exponent}")
    if not isfinite(value):
        raise ValueError(f"{quoted(cell)} is too large for a double. Use larger units")
    if not fraction and not exponent and abs(value) != int(whole.lstrip("0") or 0):
        raise ValueError(f"a double cannot hold {quoted(cell)} exactly. Use larger units")
    return value


def is_number(cell: str) -> bool:
    try:
        return any(parse_number(cell, mark) is not None for mark in _OTHER)
    except ValueError:
        return True


def not_a_number(cell: str, mark: str | None) -> str:
    """Why `cell` was refused, and the remedy."""
    if UNDECODED.search(cell):
        remedy = 'It is in a code page: save the file as UTF-8, or set csv.encoding = "cp1252"'
    elif mark and is_number(cell):
        remedy = f'The decimal mark is taken to be "{mark}": correct the cell or csv.decimal'
    else:
        remedy = "Write a number with no unit, or leave the cell empty to sit the step out"
        remedy += ". If this marks a missing reading, list it in csv.missing"
    return f"{quoted(cell)} is not a finite number. {remedy}"


@dataclass
class DecimalEvidence:
    """Works out a file's decimal mark from its cells, each kept with its line."""

    proves: dict[str, tuple[int, str]] = field(default_factory=dict)
    # Cells such as 1,234, by the mark in them.
    doubtful: dict[str, tuple[int, str]] = field(default_factory=dict)
    groups_thousands: bool = False
    # The mark by which the first of those was read.
    guessed: str | None = None
    _likely: str = "."

    def add(self, line: int, cell: str) -> float:
        """The cell's likely value. Raises ValueError if it is no number with either mark."""
        likely = self._likely
        if _PLAIN[likely].fullmatch(cell) and (self.proves or likely not in cell):
            if cell[-4:-3] == likely:
                self.doubtful.setdefault(likely, (line, cell))
            return float(cell.replace(",", "."))
        if likely in self.doubtful and self.guessed and _DOUBTFUL[likely].fullmatch(cell):
            return float(cell.replace(",", "."))
        values = {m: value for m in _OTHER if (value := parse_number(cell, m)) is not None}
        if not values:
            raise ValueError(not_a_number(cell, None))
        if len(values) == 1:
            (likely,) = values
            self.proves.setdefault(likely, (line, cell))
            self._likely = next(iter(self.proves))
            self.groups_thousands |= _OTHER[likely] in cell
        elif found := [mark for mark in _OTHER if mark in cell]:
            self.doubtful.setdefault(found[0], (line, cell))
            self.guessed = self.guessed or likely
        return values[likely]

    def verdict(self, place: Place, usual: str | None) -> str:
        """The mark. `usual` is that of files of this kind, if they have one."""
        if len(self.proves) == 2:
            (first_line, first), (line, cell) = sorted(self.proves.values())
            raise place.line(line).error(
                f"{quoted(cell)} has another decimal mark than {quoted(first)} on line "
                f"{first_line}. Use one mark throughout"
            )
        mark = next(iter(self.proves), usual)
        for found, (line, cell) in self.doubtful.items():
            if found != mark and not self.groups_thousands:
                raise place.line(line).error(
                    f'in {quoted(cell)}, "{found}" may mark decimals or thousands. Set csv.decimal '
                    f'= "{found}" for decimals, or csv.decimal = "{_OTHER[found]}" for thousands'
                )
        return mark or "."
