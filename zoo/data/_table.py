"""Find the table in a sheet: its dates, its rows and the names of its columns."""

import re
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice, pairwise

from zoo.data._cells import Row, Sheet, fold
from zoo.data._dates import NUMBERED, is_date, is_time, matches, parse_dates
from zoo.data._numbers import is_bare_number, is_missing, is_number

_SAMPLE_ROWS = 300
_HEADER_ROWS = 60
_MOST_COLUMNS = 20_000
_DATE_NAME = re.compile(
    r".*(?<!up)date\W*|\W*(date|time|period).*|data|datum|dato|day|month|year|quarter|week|dt|yyyy.*|fecha|tag|zeit|"
    r"jahr|monat|jour|dia|tarih|\u0434\u0430\u0442\u0430|.*\u65e5[\u671f\u4ed8]|\ub0a0\uc9dc|\uc77c\uc790"
)
# The start of a mistyped date or number, or a spreadsheet's error, unlike a label such as "Total".
_LIKE_DATA = re.compile(r"[^\w#]*\d[^ ]*\d|[^#].*(\d{6}|\d[-/.]\d+[-/.]\d)|-?(?i:inf|infinity)$|#[A-Z/0]+[!?]|#{4,}$")


class NoTable(ValueError):
    """The sheet holds no rows of numbers."""


def _is_date_name(cell: str) -> bool:
    return len(cell) < 40 and _DATE_NAME.fullmatch(fold(cell)) is not None


def _spread(rows: Sequence[Row]) -> Sequence[Row]:
    return rows[:: max(1, len(rows) // _SAMPLE_ROWS)]


def _same_dates(one: list[str], other: list[str], spelling: str | None) -> bool:
    """Whether two columns are spellings of the same dates, as in the ECB's downloads."""
    if one == other:
        return True
    try:
        first, second = (parse_dates(cells, range(len(cells)), spelling, None) for cells in (one, other))
    except ValueError:
        return False
    return first.equals(second)


def _listed(names: Sequence[str], most: int = 12) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(repr(name[:60]) for name in names[:most]) + more


class Table:
    """The rows of a sheet that hold data.

    dated: the position of the dates, or None.
    spelling: how they are written, as `matches` takes it.
    numeric: the positions of the columns of numbers.
    names: every column's name, by position.
    """

    def __init__(self, sheet: Sheet, date_column: str | None, date_format: str | None) -> None:
        self.sheet = sheet
        self._filled = [row for row in sheet.rows if any(row.cells) and not row.cells[0].startswith("```")]
        self.dated, self.spelling = self._find_dates(date_column, date_format)
        self._above, self.rows, self._others = self._find_rows()
        self._width = max(len(row.cells) for row in self.rows)
        self.numeric = [c for c in range(self._width) if c != self.dated and self._holds_numbers(c)]
        self._header = self._find_header()
        self.names = self._name_columns()
        self._calendar = self._calendar_columns() if self.dated is None else []
        self.numeric = [c for c in self.numeric if c not in self._calendar and not self._is_counter(c)]
        if not self.numeric:
            raise NoTable("No column holds numbers. (In a workbook, formulas need their results saved.)")

    def _find_dates(self, name: str | None, spelling: str | None) -> tuple[int | None, str | None]:
        rows = [row for row in _spread(self._filled) if any(is_bare_number(cell) for cell in row.cells[:50])]
        rows = rows or [row for row in _spread(self._filled) if any(map(is_number, row.cells[:50]))]
        if not rows:
            raise NoTable("The file has no rows of numbers.")
        top, found = self._filled[:_HEADER_ROWS], {}
        columns: Sequence[int] = range(max(len(row.cells) for row in rows))
        if len(columns) > _MOST_COLUMNS:
            raise ValueError(f"The file has more than the limit of {_MOST_COLUMNS} columns.")
        if name is not None:
            columns = [c for c in columns if any(fold(row.cell(c)) == fold(name) for row in top)]
            if not columns:
                raise ValueError(f"There is no date column named {name!r}.")
        for column in columns:
            cells = [row.cell(column) for row in rows]
            dates = [cell for cell in cells if matches(cell, spelling)]
            # Some volumes look like 20120105, and some prices like any plain number.
            plain = all(map(is_bare_number, dates[:20]))
            placed = column == 0 or name or any(_is_date_name(row.cell(column)) for row in top)
            ordered = len(set(dates)) > 2 and sorted(dates) in (dates, dates[::-1])
            if len(dates) > (0.7 if plain else 0.3) * len(cells) and (not plain or placed or ordered):
                found[column] = dates
        if found:
            most = max(len(set(dates)) for dates in found.values())
            best = [column for column, dates in found.items() if len(set(dates)) > 0.5 * most]
            if not all(_same_dates(found[column], found[best[0]], spelling) for column in best):
                above = [row for row in top if all(row.cell(c) and not is_date(row.cell(c)) for c in best)]
                names = [above[-1].cell(c) if above else f"column {c + 1}" for c in best]
                raise ValueError(
                    f"Several columns hold dates: {_listed(names)}. Choose one with date_column= (--date-column)."
                )
            return best[0], spelling
        if spelling is not None:
            raise ValueError(f"No column has dates in the format {spelling!r}.")
        for column in columns:
            if name or any(_is_date_name(row.cell(column)) for row in top) or (column == 0 and len(columns) > 1):
                for kind in NUMBERED:
                    cells = [row.cell(column) for row in rows if matches(row.cell(column), kind)]
                    steps = {(float(b) > float(a)) - (float(b) < float(a)) for a, b in pairwise(map(_point, cells))}
                    if len(cells) > 0.7 * len(rows) and steps in ({1}, {-1}):
                        return column, kind
        return None, None

    def _is_data(self, row: Row) -> bool:
        if self.dated is not None:
            return matches(row.cell(self.dated), self.spelling)
        return all(is_bare_number(cell) or is_missing(cell) for cell in row.cells)

    def _has_numbers(self, row: Row) -> bool:
        return any(is_number(cell) for column, cell in enumerate(row.cells) if column != self.dated)

    def _find_rows(self) -> tuple[list[Row], list[Row], list[Row]]:
        """Return the rows above the data, the data, and the other rows among and below them."""
        rows, data = self._filled, [self._is_data(row) for row in self._filled]
        start = next((i for i, row in enumerate(rows) if data[i] and self._has_numbers(row)), None)
        if start is None:
            example = f" Line {rows[-1].line} has {_listed(rows[-1].cells, 4)}."
            if self.dated is not None:
                raise NoTable(f"No row has both a date and a number.{example}")
            raise NoTable(f"No dates were found.{example} Give their spelling with date_format= (--date-format).")
        while start and data[start - 1]:
            start -= 1
        end, self._next_table = len(rows), None
        for i in range(start + 2, len(rows)):
            # A title and a fresh row of names open another table, as in Kenneth French's files.
            names = not data[i] and len(rows[i].cells) > 1 and rows[i].cells == rows[start - 1].cells
            if start and names and not data[i - 1] and not any(rows[i - 1].cells[1:]):
                end, self._next_table = i - 1, rows[i - 1]
                break
        # A date alone below the footer, such as that of the export, is not a row of the table.
        last = next(i for i in range(end - 1, start - 1, -1) if data[i] and self._has_numbers(rows[i]))
        footer = next((i for i in range(last, end) if not data[i]), end)
        data[footer:end] = [False] * (end - footer)
        among = list(zip(rows[start:end], data[start:end], strict=True))
        return rows[:start], [row for row, kept in among if kept], [row for row, kept in among if not kept]

    def present(self, column: int) -> Iterator[str]:
        return (cell for row in self.rows if not is_missing(cell := row.cell(column)))

    def _holds_numbers(self, column: int) -> bool:
        cells = list(islice(self.present(column), 40))
        # A code such as "A123" on every row is a label, not a number with a currency.
        numbers = [cell for cell in cells if is_number(cell) and (len(set(cells)) > 1 or is_bare_number(cell))]
        return len(numbers) > 0.3 * len(cells) and not all(map(is_date, cells))

    def _is_counter(self, column: int) -> bool:
        if column or len(self.numeric) < 2 or len(self.rows) < 3:
            return False
        cells = [row.cell(0) for row in self.rows]
        return all(map(str.isdecimal, cells)) and all(int(b) - int(a) == 1 for a, b in pairwise(cells))

    def _labels(self, row: Row) -> list[str]:
        return [cell for c in self.numeric if not is_missing(cell := row.cell(c)) and not is_date(cell)]

    def _find_header(self) -> Row:
        """Return the row above the data that is most like a row of names."""
        above = self._above[-_HEADER_ROWS:]
        lines = [row.line for row in [*above, self.rows[0]]]

        def merit(position: int) -> tuple[int, ...]:
            row = above[position]
            labels = self._labels(row)
            named = 2 * len(labels) > len(self.numeric) and _is_date_name(row.cell(self.dated or 0))
            attached = lines[-1] - row.line == len(above) - position
            words = {label for label in labels if not is_bare_number(label)}
            corner = not row.cell(self.dated or 0)
            wide = len(row.cells) >= len(self.rows[0].cells) - (self.dated == 0)
            return named, wide, len(labels), attached, len(words), corner, position if named else -position

        header = above[max(range(len(above)), key=merit)] if above else Row(0, [])
        # R leaves the name of the row labels out. A comma inside a number would look the same, and is refused later.
        short = self.dated == 0 and {len(row.cells) for row in self.rows} == {len(header.cells) + 1}
        if header.cells and short and self.rows[0].cells[-1] and not _is_date_name(header.cell(0)):
            whole = (re.fullmatch(r"[^.]*\d", cell) for row in self.rows for cell in row.cells[1:-1])
            if header.cell(0) and (self.sheet.delimiter != "," or not any(whole)):
                return Row(header.line, ["", *header.cells])
        return header if self._labels(header) or not above else above[-1] if above[-1].cells[1:] else Row(0, [])

    def _name_rows(self) -> list[Row]:
        """The header, and the rows around it that also label most columns, such as tickers."""
        rows = [row for row in self._above[-_HEADER_ROWS:] if 2 * len(self._labels(row)) > len(self.numeric)]
        return sorted([self._header, *(row for row in rows if row.line != self._header.line)])

    def _name_columns(self) -> list[str]:
        width = max(self._width, len(self._header.cells))
        names = [" ".join(self._header.cell(c).split()) or f"column {c + 1}" for c in range(width)]
        if len({names[c] for c in self.numeric}) < len(self.numeric):
            rows = [row for row in self._name_rows() if len(set(self._labels(row))) > 1 or row is self._header]
            names = [" ".join(row.cell(c) for row in rows if row.cell(c)) or name for c, name in enumerate(names)]
        counts = Counter(names)
        return [name if counts[name] == 1 else f"{name} (column {c + 1})" for c, name in enumerate(names)]

    def _calendar_columns(self) -> list[int]:
        """Return the columns of year, month and day of a table without a column of dates, which may have no other."""
        folded = [fold(name) for name in self.names]
        if "year" in folded and "month" in folded:
            return [folded.index(part) for part in ("year", "month", "day") if part in folded]
        for column in range(self._width):
            if _is_date_name(self.names[column]) and len(self.numeric) > 1 and not self._is_counter(column):
                raise ValueError(
                    f"The dates in {self.names[column]!r} are not understood: line {self.rows[0].line} has "
                    f"{self.rows[0].cell(column)!r}. Give their spelling with date_format= (--date-format)."
                )
        return []

    def date_cells(self) -> list[str] | None:
        """Return each row's date as text, with the time of day if that has a column of its own."""
        if self._calendar:
            return ["-".join(row.cell(c) for c in self._calendar) for row in self.rows]
        if self.dated is None:
            return None
        cells = [row.cell(self.dated) for row in self.rows]
        if self.spelling is None and all(is_time(row.cell(self.dated + 1)) for row in self.rows):
            days = (cell.removesuffix("T00:00:00") for cell in cells)
            return [f"{day} {row.cell(self.dated + 1)}" for day, row in zip(days, self.rows, strict=True)]
        return cells

    def find(self, name: str) -> list[int]:
        """Return the columns that go by a name, in the closest sense in which any does."""
        columns = [c for c in range(len(self.names)) if c != self.dated]
        rows, wanted = self._name_rows(), fold(name)
        return (
            [c for c in columns if self.names[c] == name]
            or [c for c in columns if fold(self.names[c]) == wanted]
            or [c for c in columns if wanted and any(fold(row.cell(c)).strip("<>") == wanted for row in rows)]
        )

    def choose(self, name: str | None) -> int:
        columns = self.numeric if name is None else self.find(name)
        if len(columns) == 1:
            return columns[0]
        listed = _listed([self.names[c] for c in columns or self.numeric])
        if not columns:
            raise ValueError(f"There is no column named {name!r}. Give column= (--column) one of {listed}.")
        cause = "hold numbers" if name is None else f"go by the name {name!r}"
        raise ValueError(f"Several columns {cause}: {listed}. Choose one with column= (--column).")

    def check_layout(self, column: int) -> None:
        """Raise if a value of the column could be lost, or could have slipped into another column."""
        header_cells = [row.cells for row in self._above]
        unread = [row for row in self._above[-1:] if row.line > self._header.line] + self._others
        for row in unread:
            label, value = row.cell(self.dated or 0), row.cell(column)
            if row.cells[0].startswith("#") and not _LIKE_DATA.match(row.cells[0]) and not is_number(value):
                continue
            inside = self.rows[0].line < row.line < self.rows[-1].line and row.cells not in header_cells
            like_data = _LIKE_DATA.match(label) is not None
            if self.dated is None:
                lost = _LIKE_DATA.match(value) is not None or is_number(value.rpartition(" ")[2])
            else:
                lost = is_number(value) and (like_data or is_missing(label))
            if lost or (inside and (like_data or not is_missing(value))):
                what = "a row of numbers" if self.dated is None else "dated like the other rows"
                raise ValueError(f"Line {row.line} is not {what}: it has {_listed(row.cells, 4)}.")
        if self.sheet.delimiter:
            self._check_widths(column)
        if self._next_table:
            warnings.warn(
                f"Only the first table was read. Another starts on line {self._next_table.line}: "
                f"{self._next_table.cells[0][:60]!r}.",
                stacklevel=3,
            )

    def _check_widths(self, column: int) -> None:
        usual = Counter(len(row.cells) for row in self.rows).most_common(1)[0][0]
        named = len(self._header.cells) or usual
        spaced = self.sheet.delimiter.endswith("+")
        if spaced and self._above and not self._header.cells:  # the names are separated by something else
            raise ValueError(
                f"The dates are not understood: line {self.rows[0].line} has {' '.join(self.rows[0].cells)[:60]!r}. "
                "Give their spelling with date_format= (--date-format)."
            )
        for row in self.rows:
            count = len(row.cells)
            if any(row.cells[named:]) or (count > usual >= named and any(row.cells[usual - 1 :])):
                raise ValueError(
                    f"Line {row.line} has {count} cells, more than the table has columns. If numbers contain the "
                    "separator, they need quotation marks."
                )
            cut = count < usual and count <= self.numeric[-1] and row.cell(column)
            if cut or (spaced and 1 < count < named):
                raise ValueError(f"Line {row.line} has {count} cells, not {max(usual, named)}. Is it cut short?")


def _point(cell: str) -> str:
    return cell.replace(",", ".")
