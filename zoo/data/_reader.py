"""Read one series from a file as vendors and spreadsheets write them."""

import os
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from zoo.core.arguments import check_choice
from zoo.core.dates import name_dates
from zoo.data._cells import Sheet, fold, read_sheets
from zoo.data._dates import parse_dates
from zoo.data._numbers import is_missing, parse_numbers
from zoo.data._table import NoTable, Table

_SENTINELS = (-99.99, -999.0, -999.9, -999.99, -9999.0, -99999.0)


def read(
    path: str | os.PathLike[str],
    column: str | None = None,
    *,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    date_column: str | None = None,
    date_format: str | None = None,
    missing: Sequence[str] = (),
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.Series:
    """Return a column of a CSV, text or .xlsx file: the values as written, oldest first, without the missing ones.

    The layout is worked out from the file. Where the file leaves something open, a ValueError names the argument
    that settles it:

    column: the column's name, in any letter case, if several hold numbers.
    dayfirst: whether 01/02/2024 is in February.
    decimal: the decimal mark, "." or ",".
    date_column: the name of the dates' column, if there are several.
    date_format: a `strptime` format, or "excel" for a spreadsheet's serial numbers.
    missing: further marks of a missing value.
    encoding: the text encoding.
    sheet: the worksheet's name.
    """
    check_choice("dayfirst", dayfirst, (None, True, False))
    check_choice("decimal", decimal, (None, ".", ","))
    column = None if column is None else str(column)
    marks = {str(mark).strip().casefold() for mark in ([missing] if isinstance(missing, str) else missing)}
    try:
        sheets = read_sheets(path, encoding, [name for name in (column, date_column) if name], date_format)
        table = _choose_table(sheets, sheet, column, date_column, date_format)
        position = table.choose(column)
        table.check_layout(position)
        if table.spelling == "excel" and date_format is None:
            raise ValueError(
                f"The dates are plain numbers, such as {table.rows[0].cell(table.dated or 0)}, and programs count "
                'days from different origins. For a spreadsheet\'s, pass date_format="excel" (--date-format excel).'
            )
        lines, dates = [row.line for row in table.rows], table.date_cells()
        index = pd.RangeIndex(len(lines)) if dates is None else parse_dates(dates, lines, table.spelling, dayfirst)
        cells = [row.cell(position) for row in table.rows]
        kept = [i for i, cell in enumerate(cells) if not is_missing(cell) and cell.casefold() not in marks]
        if not kept:
            raise ValueError(f"The column {table.names[position]!r} has no values.")
        neighbours = (row.cell(c) for row in table.rows[:200] for c in table.numeric)
        values = parse_numbers(
            [cells[i] for i in kept], [lines[i] for i in kept], decimal, neighbours, table.sheet.delimiter
        )
        series = pd.Series(values, index=index[kept], name=table.names[position], dtype=float)
        if dates is None:
            return _without_sentinels(series).reset_index(drop=True)
        return _without_sentinels(_oldest_first(series, np.array(lines)[kept]))
    except ValueError as error:
        raise ValueError(f"{os.fspath(path)}: {error}") from None


def _choose_table(
    sheets: list[Sheet], name: str | None, column: str | None, date_column: str | None, date_format: str | None
) -> Table:
    if name is not None:
        titles = [sheet.name for sheet in sheets if sheet.name]
        sheets = [s for s in sheets if s.name == name] or [s for s in sheets if fold(s.name) == fold(str(name))]
        if not sheets:
            raise ValueError(f"There is no worksheet named {name!r}. The file has {titles or 'none'}.")
    tables, errors = {}, {}
    for sheet in sheets:
        try:
            tables[sheet.name] = Table(sheet, date_column, date_format)
        except ValueError as error:
            errors[sheet.name] = error
    unclear = [title for title, error in errors.items() if not isinstance(error, NoTable)]
    if not tables:
        raise errors[unclear[0]] if unclear else next(iter(errors.values()), ValueError("The workbook is empty."))
    candidates = [title for title, table in tables.items() if column is not None and table.find(column)] or list(tables)
    candidates = [title for title in candidates if tables[title].dated is not None] or candidates
    if len(candidates + unclear) > 1:
        raise ValueError(f"Several worksheets hold data: {candidates + unclear}. Choose one with sheet= (--sheet).")
    return tables[candidates[0]]


def _oldest_first(series: pd.Series, lines: np.ndarray) -> pd.Series:
    index = series.index
    if index.has_duplicates:
        repeated = index[index.duplicated()].unique()
        first, second = lines[index == repeated[0]][:2]
        raise ValueError(
            f"These dates are repeated: {name_dates(repeated)} (first on lines {first} and {second}). A series needs "
            "one row for each date."
        )
    if not (index.is_monotonic_increasing or index.is_monotonic_decreasing):
        rising = index[1:] > index[:-1]
        odd = 1 + int(np.argmax(rising != (rising.mean() > 0.5)))
        warnings.warn(
            f"The dates are not sorted: {name_dates(index[[odd]])} on line {lines[odd]} follows "
            f"{name_dates(index[[odd - 1]])}. The rows were sorted by date; check for a mistyped one.",
            stacklevel=3,
        )
    return series.set_axis(index.as_unit("us").rename("date")).sort_index()


def _without_sentinels(series: pd.Series) -> pd.Series:
    """Drop codes such as -99.99, where they lie far below every other value."""
    coded = series.isin(_SENTINELS)
    if not coded.any() or coded.all() or series[~coded].min() < 0.8 * series[coded].max():
        return series
    warnings.warn(
        f"{series[coded].iloc[0]:g} was taken to mark a missing value, at {name_dates(series.index[coded])}.",
        stacklevel=3,
    )
    return series[~coded]
