"""Read a column of numbers in whichever way it spells them."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import NamedTuple

_MISSING = {
    *("na", "n/a", "n.a.", "n.a", "<na>", "nan", "null", "none", "nil", "nd", "n/d", "n.d.", "nc", "n/e", "k.a.", "nv"),
    *("#n/a", "#n/a n/a", "#na", "#nv", "#n/d", "#n/b", "missing", "holiday", "bank holiday", "closed", "no data"),
}
# A point after a unit belongs to it (Rs.15), unless the unit is a sign ($.15).
_UNIT = r"[^\d\s.,()+\-]{1,4}(?:(?<![$\xa2-\xa5\u20a0-\u20cf])\.)?+"
_NUMBER = re.compile(
    rf"(?P<signs>[(+\-]?) ?(?P<before>{_UNIT})? ?(?P<inner>[(+\-]?) ?"
    r"(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?\.?)(?P<exponent>[eE][+\-]?\d{1,3})?"
    rf" ?(?P<close>[)\-]?) ?(?P<after>{_UNIT})? ?(?P<last>[)\-]?)",
    re.ASCII,
)
_SPELLINGS = {
    # Groups of two are India's lakhs and crores.
    ".": re.compile(r"(\d*|[1-9]\d{0,2}([,' ])(\d{3}\2)*\d{3}|[1-9]\d?(,\d\d)+,\d{3})(\.\d*)?"),
    ",": re.compile(r"(\d*|[1-9]\d{0,2}([.' ])(\d{3}\2)*\d{3})(,\d+)?"),
}
_SIGNS = str.maketrans("\u2212\u2010\u2012\u2013\u2014\u25b2\u25b3\u25bc\u2019", "-----???'")
# These change a number's size or sign, so they cannot be dropped as a currency can.
_NOT_UNITS = re.compile(
    r"(k|m|b|t|mm|mn|bn|mio|mrd|mln|tsd|cr|dr|e)\.?|.*[<>~?/:=#\u4e07\u5104\u4ebf].*", re.IGNORECASE
)


class Stored(str):
    """A number that a workbook stores as a number, so that its point is a decimal point."""


class _Parts(NamedTuple):
    sign: str
    digits: str
    exponent: str
    unit: str


def is_missing(cell: str) -> bool:
    return not cell.strip(".-:*?/ \u2013\u2014\u2212") or cell.casefold() in _MISSING


def _parts(cell: str) -> _Parts | None:
    match = len(cell) < 60 and _NUMBER.fullmatch(cell.translate(_SIGNS))
    if not match:
        return None
    signs = match["signs"] + match["inner"] + "|" + match["close"] + match["last"]
    units = [unit for unit in (match["before"], match["after"]) if unit]
    if signs not in ("|", "+|", "-|", "|-", "(|)") or any(map(_NOT_UNITS.fullmatch, units)):
        return None
    return _Parts("" if signs in ("|", "+|") else "-", match["digits"], match["exponent"] or "", " ".join(units))


def _marks(parts: _Parts | None) -> set[str]:
    """Return the decimal marks under which a cell is a number."""
    return {mark for mark, spelling in _SPELLINGS.items() if parts and spelling.fullmatch(parts.digits)}


def is_number(cell: str) -> bool:
    return bool(_marks(_parts(cell)))


def is_bare_number(cell: str) -> bool:
    """Whether a cell is a number with no letters, unlike the name "5Y"."""
    parts = _parts(cell)
    return parts is not None and bool(_marks(parts)) and not any(map(str.isalpha, parts.unit))


def _value(parts: _Parts, mark: str) -> float:
    digits = re.sub(f"[^0-9{mark}]", "", parts.digits).replace(",", ".")
    return float(parts.sign + digits + parts.exponent)


def _check_units(cells: Sequence[str], lines: Sequence[int], parsed: Sequence[_Parts]) -> None:
    """A currency sign may be on some numbers only. Any other unit must be on all but the zeros, and be the same."""
    first = {parts.unit: i for i, parts in reversed(list(enumerate(parsed))) if parts.digits.strip("0.,")}
    if any(unit and all(unicodedata.category(letter) == "Sc" for letter in unit) for unit in first):
        first.pop("", None)
    if len(first) > 1:
        one, other = sorted(first.values())[:2]
        raise ValueError(
            f"The units differ: line {lines[one]} has {cells[one]!r} and line {lines[other]} has {cells[other]!r}."
        )


def parse_numbers(
    cells: Sequence[str], lines: Sequence[int], decimal: str | None, neighbours: Iterable[str], delimiter: str
) -> list[float]:
    """Return the values of cells that are not missing. Where they leave the decimal mark open, `neighbours` may not."""
    parsed, marks, settled = [], {decimal} if decimal else set(_SPELLINGS), f"decimal={decimal!r} was given"
    for cell, line in zip(cells, lines, strict=True):
        parts = _parts(cell)
        own = _marks(parts)
        if parts is None or not own or math.isinf(_value(parts, min(own))):
            raise ValueError(
                f"Line {line} has {cell[:60]!r}, which is not a finite number. If it marks a missing value, pass "
                f"missing=[{cell[:60]!r}] (--missing)."
            )
        if not isinstance(cell, Stored) and not marks <= own:
            if not marks & own:
                raise ValueError(f"The decimal marks differ: line {line} has {cell!r}, but {settled}.")
            marks, settled = own, f"line {line} has {cell!r}"
        parsed.append(parts)
    _check_units(cells, lines, parsed)
    open_ = [i for i, parts in enumerate(parsed) if re.search("[.,]", parts.digits) and type(cells[i]) is not Stored]
    if len(marks) > 1 and open_:
        shown = {frozenset(_marks(_parts(cell))) for cell in neighbours if not isinstance(cell, Stored)}
        marks = {mark for found in shown if len(found) == 1 for mark in found}
        # Between commas, 1.234 is a fraction unless it stands beside the likes of 998.
        grouped = any("," in parts.digits or re.fullmatch(r"\d{3}", parts.digits) for parts in parsed)
        if not marks and delimiter in (",", "\0") and not grouped:
            marks = {"."}
        if len(marks) != 1:
            raise ValueError(
                f"Line {lines[open_[0]]} has {cells[open_[0]]!r}, and nothing shows whether that mark separates "
                'decimals or thousands. Give the decimal mark: decimal="." or decimal="," (--decimal).'
            )
    mark = min(marks)
    return [float(c) if isinstance(c, Stored) else _value(p, mark) for c, p in zip(cells, parsed, strict=True)]
