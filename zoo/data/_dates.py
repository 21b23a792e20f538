"""Read a column of dates. One spelling must fit the whole column: no cell is guessed on its own."""

import datetime
import re
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

_LANGUAGES = "en de fr es it pt nl sv da nb fi pl cs sk hu ro tr ru uk el id"
_ZONE = r"Z|(?:UTC|GMT)? ?[+-]\d\d?(?::?\d\d)?|(?-i:[A-Z]{3,4})|ET|[A-Z]+/[A-Z_]+"
_TIME = re.compile(
    r"(?:T|,? +|^)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))? ?(?P<half>[AP]M)?"
    rf" ?(?P<zone>{_ZONE})?(?: ?[\[(][\w/ ]+[\])]| [A-Z]{{3,4}})?$",
    re.IGNORECASE,
)
_COMPACT_TIME = re.compile(r"(\d{8})[T ](\d\d)(\d\d)(\d\d)?(Z|[+-]\d{4}|)")
_WEEKDAY = re.compile(r"^[^\W\d]{2,3}\.?,? (?=\d+[-/.]\d+[-/.]\d)")
_ZONED_DAY = re.compile(r"(\d{4}-\d\d-\d\d) ?(?:Z|UTC|GMT|[+-]\d\d:?\d\d)")
_FILLER = re.compile(r"(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:de|of)\b|\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\b|\(\w\)$")
_NUMERIC = re.compile(r"(\d{4}|\d\d?)([-/. ]) ?(\d\d?)\2 ?(\d{4}|\d\d?)\.?")
_YEAR_FIRST = (
    re.compile(r"(1[6-9]\d\d|2[01]\d\d)(0[1-9]|1[0-2])([0-3]\d)"),
    re.compile(r"(\d{4})(?:[-/:]|-?m)(\d\d?)()"),
    re.compile(r"(\d{4}) ?[\u5e74\ub144] ?(\d\d?) ?[\u6708\uc6d4] ?(?:(\d\d?) ?[\u65e5\uc77c])?"),
)
# 20240131 after a spreadsheet has formatted it as a number.
_FORMATTED = re.compile(r"(\d{8}|\d\d[,. ]\d{3}[,. ]\d{3})([.,]0+)?|\d[.,]\d{6,7}0*e\+?0?7")
_MONTH_YEAR = re.compile(r"(\d\d?)[-/](\d{4})")
_QUARTER = re.compile(r"(?P<y>\d{4})[-:/ ]?q(?P<q>[1-4])|q(?P<q2>[1-4])[-/ ]?(?P<y2>\d{4})")
# Plain numbers that are dates only where a whole column of them runs one way.
NUMBERED = {
    "month": re.compile(r"(1[6-9]|2[01])\d\d\.?(0[1-9]|1[0-2])"),
    "year": re.compile(r"(1[6-9]|2[01])\d\d"),
    "excel": re.compile(r"[1-6]\d{4}([.,]\d+)?"),
    "epoch": re.compile(r"\d{9,10}(\.\d+)?|\d{12,13}"),
}
_ORDERS = {"dmy": (2, 1, 0), "mdy": (2, 0, 1), "ymd": (0, 1, 2)}


class _Stamp(NamedTuple):
    """A date's three fields as written, the orders that they may be in, and the month's name if it has one."""

    fields: tuple[str, str, str]
    orders: tuple[str, ...] = ("ymd",)
    word: str = ""
    seconds: float = 0.0
    offset: float | None = None


@cache
def _month_names(language: str) -> dict[str, int]:
    from babel.dates import get_month_names

    names: dict[str, int] = {}
    for width in ("wide", "abbreviated"):
        for context in ("format", "stand-alone"):
            names |= {n.casefold().rstrip("."): m for m, n in get_month_names(width, context, language).items()}
    short = {name[:3]: month for name, month in names.items()}
    short = {start: m for start, m in short.items() if all(m == k for n, k in names.items() if n.startswith(start))}
    return short | names | {"en": {"sept": 9}, "de": {"mrz": 3}}.get(language, {})


@cache
def _is_month(word: str) -> bool:
    return any(word in _month_names(language) for language in _LANGUAGES.split())


def _day(text: str) -> _Stamp | None:
    text = _WEEKDAY.sub("", text)
    if _FORMATTED.fullmatch(text):
        text = re.sub(r"\D", "", text.split("e")[0]).ljust(8, "0")[:8]
    if match := _NUMERIC.fullmatch(text):
        first, last = len(match[1]) == 4, len(match[4])
        if (first and last == 4) or (not first and last == 1):
            return None
        orders = ("ymd",) if first else ("dmy", "mdy") if last == 4 or len(match[1]) == 1 else tuple(_ORDERS)
        return _Stamp((match[1], match[3], match[4]), orders)
    for pattern in _YEAR_FIRST:
        if match := pattern.fullmatch(text):
            return _Stamp((match[1], match[2], match[3] or "1"))
    if match := _MONTH_YEAR.fullmatch(text):
        return _Stamp((match[2], match[1], "1"))
    if match := _QUARTER.fullmatch(text):
        return _Stamp((match["y"] or match["y2"], str(3 * int(match["q"] or match["q2"]) - 2), "1"))
    words, numbers = re.findall(r"[^\W\d]+", text), re.findall(r"\d+", text)
    if len(words) != 1 or not re.fullmatch(r"[\w ,./'-]+", text):
        return None
    lengths = tuple(map(len, numbers))
    if lengths in ((4,), (2,)):
        year, day = numbers[0], ""
    elif lengths in ((4, 1), (4, 2)):
        year, day = numbers
    elif lengths in ((1, 2), (2, 2), (1, 4), (2, 4)):
        day, year = numbers
    else:
        return None
    return _Stamp((year, "", day), word=words[0]) if _is_month(words[0]) else None


def _stamp(cell: str) -> _Stamp | None:
    if not 5 <= len(cell) <= 70:
        return None
    if compact := _COMPACT_TIME.fullmatch(cell):
        cell = f"{compact[1]} {compact[2]}:{compact[3]}:{compact[4] or '00'}{compact[5]}"
    time = _TIME.search(cell) if ":" in cell else None
    if zoned := _ZONED_DAY.fullmatch(cell):
        cell, time = zoned[1], None
    stamp = _day(_FILLER.sub("", cell[: time.start() if time else None].casefold()).strip(" ,'"))
    if stamp is None or time is None:
        return stamp
    hour, zone = int(time["hour"]), (time["zone"] or "").upper()
    hour = hour % 12 + 12 * (time["half"].upper() == "PM") if time["half"] else hour
    seconds = 3600 * hour + 60 * int(time["minute"]) + float((time["second"] or "0").replace(",", "."))
    offset = 0.0 if zone in ("Z", "UTC", "GMT") else None
    if shift := re.search(r"([+-])(\d\d?):?(\d\d)?$", zone):
        offset = float(shift[1] + "1") * (3600 * int(shift[2]) + 60 * int(shift[3] or 0))
    return stamp._replace(seconds=seconds, offset=offset) if seconds <= 86400 else None


def is_date(cell: str) -> bool:
    """Whether a cell is spelled like a date. It may still be an impossible one."""
    return _stamp(cell) is not None


def is_time(cell: str) -> bool:
    return _TIME.fullmatch(cell) is not None


def _named_months(stamps: list[_Stamp]) -> list[_Stamp]:
    words = {stamp.word for stamp in stamps} - {""}
    if not words:
        return stamps
    for languages in (["en"], _LANGUAGES.split()):
        tables = [names for names in map(_month_names, languages) if words <= names.keys()]
        if len({tuple(names[word] for word in words) for names in tables}) == 1:
            return [
                s._replace(fields=(s.fields[0], str(tables[0][s.word]), s.fields[2] or "1")) if s.word else s
                for s in stamps
            ]
    raise ValueError(f"The month names {sorted(words)} are not those of one language. Write the dates as 2024-01-31.")


def _in_order(stamps: Sequence[_Stamp], order: str) -> pd.DatetimeIndex:
    """Read the fields in the given order, except where their spelling fixes it. An impossible date is NaT."""
    latest, days = datetime.date.today().year + 1, []
    for stamp in stamps:
        own = order if len(stamp.orders) > 1 else stamp.orders[0]
        year, month, day = (int(stamp.fields[position]) for position in _ORDERS[own])
        if year < 100:
            year = latest - (latest - year) % 100
        try:
            days.append(datetime.date(year, month, day) if own in stamp.orders else None)
        except ValueError:
            days.append(None)
    return pd.DatetimeIndex(np.array(days, dtype="datetime64[D]"))


def _runs_one_way(dates: pd.DatetimeIndex) -> bool:
    return dates.is_monotonic_increasing or dates.is_monotonic_decreasing


def _is_monthly(dates: pd.DatetimeIndex) -> bool:
    """Whether nearly all steps are one month, or one quarter."""
    steps = np.abs(np.diff(12 * dates.year + dates.month))
    return steps.size > 0 and _runs_one_way(dates) and max(np.mean(steps == 1), np.mean(steps == 3)) > 0.9


def _days(stamps: list[_Stamp], cells: Sequence[str], lines: Sequence[int], dayfirst: bool | None) -> pd.DatetimeIndex:
    orders = max((stamp.orders for stamp in stamps), key=len)
    if dayfirst is not None and len(orders) > 1:
        orders = ("dmy" if dayfirst else "mdy",)
    readings = {order: _in_order(stamps, order) for order in orders}
    valid = [dates for dates in readings.values() if not dates.hasnans]
    if not valid:
        order = min(readings, key=lambda name: readings[name].isna().sum())
        row = int(np.argmax(readings[order].isna()))
        hint = f" with the {'day' if order == 'dmy' else 'month'} first" if len(stamps[row].orders) > 1 else ""
        raise ValueError(f"Line {lines[row]} has {cells[row]!r}, which is not a date{hint}.")
    short_years = any(max(map(len, stamp.fields)) < 4 for stamp in stamps)
    if short_years and not (valid := list(filter(_runs_one_way, valid))):
        raise ValueError(
            f"The years have two digits (line {lines[0]} has {cells[0]!r}) and the dates are out of order, so the "
            "century is unclear. Write the years in full."
        )
    # 1/2/1959, 1/3/1959, ... year after year are months, not the first twelve days of each January.
    valid = [dates for dates in valid if _is_monthly(dates) and dates.year.nunique() > 1] or valid
    for other in valid[1:]:
        if (differ := np.flatnonzero(other != valid[0])).size:
            row = differ[0]
            raise ValueError(
                f"The dates are ambiguous: {cells[row]!r} on line {lines[row]} could be {valid[0][row].date()} or "
                f"{other[row].date()}. Pass dayfirst=True (--dayfirst) or dayfirst=False (--monthfirst), or "
                "date_format= (--date-format)."
            )
    return valid[0]


def _with_times(local: pd.DatetimeIndex, offsets: Sequence[float | None]) -> pd.DatetimeIndex:
    """Return plain dates for data with a row a day; else the times, in UTC if the file gives offsets."""
    days = local.normalize()
    zoned = None not in offsets
    # Midnight in Asia or Europe, written in UTC, falls on the day before: Sundays appear, and no Saturdays.
    daily = len(days) > 6 and abs((days[1:] - days[:-1]).median()) == pd.Timedelta(days=1)
    shifted = zoned and daily and 6 in days[local != days].day_of_week and 5 not in days.day_of_week
    if (days.is_unique and not shifted) or (local == days).all():
        return days
    if not zoned and any(offset is not None for offset in offsets):
        raise ValueError("Some times have a time zone and others have none.")
    return (local - pd.to_timedelta(offsets, unit="s")).tz_localize("UTC") if zoned else local


def _numbered(cells: Sequence[str], kind: str) -> pd.DatetimeIndex:
    if kind in ("month", "year"):
        return pd.to_datetime([cell.replace(".", "") for cell in cells], format="%Y%m" if kind == "month" else "%Y")
    values = np.array([float(cell.replace(",", ".")) for cell in cells])
    if kind == "excel":
        return _with_times(pd.Timestamp("1899-12-30") + pd.to_timedelta(np.round(values * 86400), unit="s"), [None])
    return _with_times(pd.to_datetime(np.where(values > 1e11, values, 1000 * values), unit="ms"), [0.0] * len(cells))


def matches(cell: str, spelling: str | None) -> bool:
    """Whether a cell is a date in a `spelling`: a key of NUMBERED, a strptime format, or None for any written date."""
    if spelling is None:
        return is_date(cell)
    if spelling in NUMBERED:
        return NUMBERED[spelling].fullmatch(cell) is not None
    try:
        datetime.datetime.strptime(cell, spelling)
    except ValueError:
        return False
    except re.error as error:
        raise ValueError(f"{spelling!r} is not a valid date format.") from error
    return True


def parse_dates(
    cells: Sequence[str], lines: Sequence[int], spelling: str | None, dayfirst: bool | None
) -> pd.DatetimeIndex:
    """Return the dates of cells that match `spelling`, in the file's order."""
    if spelling in NUMBERED:
        return _numbered(cells, spelling)
    if spelling is not None:
        times = [datetime.datetime.strptime(cell, spelling) for cell in cells]
        offsets = [None if (offset := time.utcoffset()) is None else offset.total_seconds() for time in times]
        return _with_times(pd.DatetimeIndex([time.replace(tzinfo=None) for time in times]), offsets)
    stamps = []
    for cell, line in zip(cells, lines, strict=True):
        if (stamp := _stamp(cell)) is None:
            raise ValueError(f"Line {line} has {cell!r}, which is not a date and time.")
        stamps.append(stamp)
    days = _days(_named_months(stamps), cells, lines, dayfirst)
    if any(s.word and not s.fields[2] and len(s.fields[0]) == 2 for s in stamps) and not _is_monthly(days):
        raise ValueError(f"Line {lines[0]} has {cells[0]!r}, which seems to lack a year. Write the dates in full.")
    local = days + pd.to_timedelta([stamp.seconds for stamp in stamps], unit="s")
    return _with_times(local, [stamp.offset for stamp in stamps])
