"""Turn a text file or a workbook into rows of cells."""

import codecs
import csv
import datetime
import io
import os
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from zoo.data._dates import is_date, matches
from zoo.data._numbers import Stored, is_missing, is_number

LARGEST_FILE = 50_000_000
_LARGEST_UNPACKED = 4 * LARGEST_FILE
_MOST_CELLS = 10_000_000
_SAMPLE_LINES = 600
_SAMPLE_CELLS = 12
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp932", "gb18030", "cp949", "cp950", "cp1254", "cp1253", "cp1255", "cp1256"),
    *("cp1257", "cp874", "mac_roman", "cp850", "koi8_r"),
)
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    b"\x1f\x8b": "a gzip archive",
    b"%PDF": "a PDF document",
    b"PAR1": "a Parquet file",
    b"\x89HDF": "an HDF5 or netCDF file",
}
# The last three are columns aligned by spaces, single spaces, and no separator at all.
_DELIMITERS = ("\t", ";", ",", "|", "  +", " +", "\0")


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


class Sheet(NamedTuple):
    """The rows of a worksheet, or of a text file, which has a delimiter and no name."""

    rows: list[Row]
    name: str = ""
    delimiter: str = ""


def fold(name: str) -> str:
    """Return a name without what differs between two spellings of it: case, spaces, hyphens, underscores."""
    return re.sub(r"[\s_-]+", "", unicodedata.normalize("NFKC", name)).casefold()


def read_sheets(
    path: str | os.PathLike[str], encoding: str | None, expected: Sequence[str], date_format: str | None
) -> list[Sheet]:
    """Return the file's sheets. The `expected` names, if they occur in it, help to tell its code page."""
    with open(os.path.expanduser(path), "rb") as file:
        too_large = os.fstat(file.fileno()).st_size > LARGEST_FILE
        content = b"" if too_large else file.read(LARGEST_FILE + 1)  # a pipe has no size
    if too_large or len(content) > LARGEST_FILE:
        raise ValueError(f"The file is larger than the limit of {LARGEST_FILE // 10**6} MB.")
    if content.startswith(b"PK\x03\x04"):
        return _workbook(content)
    for start, kind in _OTHER_FORMATS.items():
        if content.startswith(start):
            raise ValueError(f"This is {kind}. Save the table as CSV or .xlsx.")
    text = _decode(content, encoding, expected).replace("\ufeff", "").rstrip("\x1a")
    if "\0" in text:
        raise ValueError("This is not a text file or an .xlsx workbook. If it is text, give encoding= (--encoding).")
    if re.match(r"\s*(<(!doctype|html|\?xml|table)|[{\[]\s*[\"{\[])", text, re.IGNORECASE):
        raise ValueError("This is a web page, XML or JSON, not a table. Did the download fail?")
    return [_delimited(text, date_format)]


def _decode(content: bytes, encoding: str | None, expected: Sequence[str]) -> str:
    known = encoding or next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if known is None and content[:1000].count(0) > len(content[:1000]) / 4:
        known = "utf-16-le" if content[1:1000:2].count(0) > content[:1000:2].count(0) else "utf-16-be"
    try:
        return content.decode(known or "utf-8", "replace" if known == "utf-8-sig" else "strict")
    except LookupError:
        raise ValueError(f"There is no text encoding named {encoding!r}.") from None
    except UnicodeDecodeError as error:
        if known:
            raise ValueError(
                f"Byte {error.start} is not valid {known}. Give the right encoding= (--encoding)."
            ) from None
    return content.decode(_code_page(content, expected), errors="replace")


def _code_page(content: bytes, expected: Sequence[str]) -> str:
    """Guess a legacy code page. Digits are the same in all, so a wrong guess can garble words but not numbers."""
    from charset_normalizer import from_bytes

    # Digits would drown the few words that tell the pages apart.
    lines = [line for line in content.splitlines() if not line.isascii()][:200]
    words = b"\n".join(dict.fromkeys(re.sub(rb"(?<![\x80-\xff])[\d.,;]+", b" ", line[:2000]) for line in lines))
    texts = {page: words.decode(page, errors="replace") for page in _CODE_PAGES}
    pages = [page for page, text in texts.items() if "\ufffd" not in text] or list(_CODE_PAGES)
    names = [fold(name) for name in expected if not name.isascii()]
    for page in pages if names else ():
        if all(name in fold(b"\n".join(lines).decode(page, errors="replace")) for name in names):
            return page
    # Western text has its accents and currency signs one or two at a time, which is too little to detect.
    runs = re.findall(rb"[\x80-\xff]+", words)
    if "cp1252" in pages and max(map(len, runs), default=0) <= 2 and not re.search(rb"[\x8c\x9c\x9f\xb3\xb9]", words):
        return "cp1252"
    best = from_bytes(words, cp_isolation=pages).best()
    return best.encoding if best else pages[0]


def _clean(cell: str) -> str:
    cell = cell.strip()
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", re.sub("[\u200b-\u200f\u202a-\u202e]", "", cell)).strip()
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def _split(text: str, delimiter: str) -> Iterator[Row]:
    lines = io.StringIO(text, newline=None)
    if delimiter.endswith("+"):
        for number, line in enumerate(lines, 1):
            yield Row(number, [_clean(cell).strip('"') for cell in re.split(delimiter, line.strip())])
        return
    reader, number = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
    try:
        for cells in reader:
            if reader.line_num > number:
                inside = (line for cell in cells for line in cell.split("\n")[1:])
                if any(delimiter in line and any(map(is_date, line.split(delimiter))) for line in inside):
                    raise csv.Error
            yield Row(number, [_clean(cell) for cell in cells])
            number = reader.line_num + 1
    except csv.Error:
        raise ValueError(f"Line {number} has a quotation mark that is not closed, or a huge cell.") from None


def _fitness(sample: str, delimiter: str, date_format: str | None) -> tuple[float, int, bool]:
    """Rate a delimiter by three figures, the first the weightiest.

    They are the rows that it splits into a date and values (each by its share of such cells), the rows that it splits
    into numbers alone, and whether the first of those has as many cells as the names above it.
    """
    dated, numeric, width, named = 0.0, 0, 0, True
    for line in sample.split("\n"):
        cells = next(_split(line[:5000], delimiter), Row(0, [])).cells
        cells = cells if len(cells) <= 2 * _SAMPLE_CELLS else cells[:_SAMPLE_CELLS] + cells[-_SAMPLE_CELLS:]
        others = [cell for cell in cells if not matches(cell, date_format)]
        values, dates = sum(is_number(cell) or is_missing(cell) for cell in others), len(cells) - len(others)
        if values and dates and not any(cell.endswith((",", ";")) for cell in cells):
            dated += (values + dates) / len(cells)
        if values == len(cells) and any(map(is_number, cells)):
            named = named if numeric else width in (0, len(cells))
            numeric += 1
        width = len(cells) or width
    return dated, 0 if dated > numeric else numeric, named


def _delimited(text: str, date_format: str | None) -> Sheet:
    # csv.Sniffer counts characters, and so takes decimal commas and title rows for the layout. The dates decide here.
    sample = "\n".join(re.split(r"\r\n|\r|\n", text[:1_000_000], maxsplit=_SAMPLE_LINES)[:_SAMPLE_LINES])
    present = [delimiter for delimiter in _DELIMITERS if delimiter[0] in sample + "\0"]
    delimiter = max(present, key=lambda candidate: _fitness(sample, candidate, date_format))
    _check_cells(text.count(delimiter[0]) * (not delimiter.endswith("+")) + max(text.count("\n"), text.count("\r")))
    return Sheet(list(_split(text, delimiter)), delimiter=delimiter)


def _check_cells(count: int) -> None:
    if count > _MOST_CELLS:
        raise ValueError(f"The file has more than the limit of {_MOST_CELLS // 10**6} million cells.")


def _stored(value: object) -> str:
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Stored(repr(value).removesuffix(".0"))
    return "" if value is None else _clean(str(value))


def _workbook(content: bytes) -> list[Sheet]:
    import openpyxl

    sheets, cells = [], 0
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked <= _LARGEST_UNPACKED:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about styles and extensions, which are not read
                for sheet in openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets:
                    sheet.reset_dimensions()  # some programs record a wrong size, which would cut the table short
                    rows = []
                    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
                        if (cells := cells + len(values) + 1) > _MOST_CELLS:
                            break
                        rows.append(Row(number, [_stored(value) for value in values]))
                    sheets.append(Sheet(rows, sheet.title))
    except Exception as error:  # openpyxl passes on whatever the zip and XML layers raise
        raise ValueError(f"This is a damaged .xlsx workbook, or an archive to unpack first ({error}).") from error
    if unpacked > _LARGEST_UNPACKED:
        raise ValueError(f"The workbook unpacks to more than the limit of {_LARGEST_UNPACKED // 10**6} MB.")
    _check_cells(cells)
    return sheets
