import datetime
import zipfile

import openpyxl
import pandas as pd
import pytest

import zoo
from tests.support import reference_file
from zoo.data import _cells

DAYS = ["2024-01-30", "2024-01-31", "2024-02-01"]


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, *column, written_in="utf-8", **options):
        (tmp_path / "file.csv").write_bytes(content if isinstance(content, bytes) else content.encode(written_in))
        return zoo.data.read(tmp_path / "file.csv", *column, **options)

    return write_and_read


def table(dates=DAYS, values=("1.5", "2.25", "3"), separator=";"):
    return "".join(
        f"{date}{separator}{value}\n" for date, value in [("Date", "Close"), *zip(dates, values, strict=True)]
    )


def days(series):
    return list(series.index.astype(str))


@pytest.mark.parametrize(
    ("name", "column", "rows", "first", "last"),
    [
        ("yahoo_classic", "Adj Close", 299, ("1971-02-05", 100.0), ("1972-04-11", 132.470001)),
        ("yfinance_3row", "Close", 297, ("2023-01-03", 10386.98046875), ("2024-03-08", 16085.1103515625)),
        ("fred_dots", "DEXCAUS", 289, ("1971-01-04", 1.0109), ("1972-02-24", 1.0025)),
        ("french_daily", "Mkt-RF", 295, ("1926-07-01", 0.1), ("1927-06-25", -0.1)),
        ("investing_daily", "Price", 22, ("2025-01-28", 6067.7), ("2025-02-27", 5861.57)),
        ("nasdaq_com", "Close/Last", 20, ("2020-04-27", 283.17), ("2020-05-22", 318.89)),
        ("bundesbank", None, 206, ("1999-01-04", 1.1789), ("1999-10-18", 1.0868)),
        ("fred_md", "INDPRO", 298, ("1959-01-01", 22.0733), ("1983-10-01", 51.714)),
    ],
)
def test_real_downloads(name, column, rows, first, last):
    series = zoo.data.read(reference_file(f"downloads/{name}.csv"), column)
    pairs = list(zip(days(series), series, strict=True))
    assert (len(pairs), pairs[0], pairs[-1]) == (rows, first, last)


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("Price,Close,Open\nTicker,X,X\nDate,,\n2024-01-30,1.5,1\n2024-01-31,2.25,1\n2024-02-01,3,1\n", "close"),
        ("Price,Close,Close\nTicker,A,B\nDate,,\n2024-01-30,9,1.5\n2024-01-31,9,2.25\n2024-02-01,9,3\n", "B"),
        ("Made in 2024, by us\n\n,Mkt-RF,RF\n20240130, 1.5,0\n20240131, 2.25,0\n20240201, 3,0\n\nSince 2021", "mkt-rf"),
        ('"";K;K_FLAGS\nStellen;4;\nStand;14.04.2024 16:01 Uhr;\n2024-01-29;.;kein\n' + table()[11:], None),
        ("sasdate,A,B\nTransform:,5,5\n1/30/2024,1.5,1\n1/31/2024,2.25,1\n2/1/2024,3,1\n,,\n", "a"),
        ("Close,Date\n3,2024-02-01\n2.25,2024-01-31\n1.5,2024-01-30\n6.75,Total\n", None),
        ("<TICKER>,<DATE>,<TIME>,<CLOSE>\nX,20240130,0,1.5\nX,20240131,0,2.25\nX,20240201,0,3\n", "close"),
        ("Title: rate\n\nDATE        VALUE\n2024-01-30   1.5\n2024-01-31  2.25\n2024-02-01     3\n", None),
        ('"Close" "Open"\n"2024-01-30" 1.5 7\n"2024-01-31" 2.25 7\n"2024-02-01" 3 7\n', "Close"),
        ("Year,Month,Day,x\n2024,1,30,1.5\n2024,1,31,2.25\n2024,2,1,3\n", None),
        (",date,x\n0,2024-01-30,1.5\n1,2024-01-31,2.25\n2,2024-02-01,3\n", None),
        ("Date,1,2\n2024-01-30,9,1.5\n2024-01-31,9,2.25\nDate,1,2\n2024-02-01,9,3\n", "2"),
        ("as of,date,x\n2025-01-01,2024-01-30,1.5\n2025-01-01,2024-01-31,2.25\n2025-01-01,2024-02-01,3\n", None),
        ("DATE,PERIOD,x\n2024-01-30,30 Jan 2024,1.5\n2024-01-31,31 Jan 2024,2.25\n2024-02-01,01 Feb 2024,3", None),
        ("2024-03-01\n" + table() + "Downloaded on;2024-03-01\n2024-03-01 10:00\n", None),
        ("2024-01-30,1.5\n2024-01-31,2.25\n2024-02-01,3", None),
    ],
)
def test_layouts(read, text, column):
    series = read(text, column)
    assert days(series) == DAYS
    assert series.tolist() == [1.5, 2.25, 3.0]


@pytest.mark.parametrize(
    "dates",
    [
        ["30. Januar 2024", "31. Januar 2024", "1. Februar 2024"],
        ["30 janv. 2024", "31 janv. 2024", "1er févr. 2024"],
        ["30 de enero de 2024", "31 de enero de 2024", "1 de febrero de 2024"],
        ["Tuesday, January 30th, 2024", "Wednesday, January 31st, 2024", "Thursday, February 1st, 2024"],
        ["2024年1月30日", "2024年1月31日", "2024年2月1日"],
        ["2024. 01. 30.", "2024. 01. 31.", "2024. 02. 01."],
        ["Di, 30.01.2024", "Mi, 31.01.2024", "Do, 01.02.2024"],
        ["20240130 160000", "20240131T160000", "20240201T1600"],
        ["30JAN2024", "31JAN2024", "01FEB2024"],
        ["1/30/24", "1/31/24", "2/1/24"],
        ["20240130.0", "20,240,131", "2.0240201E+07"],
        ["1706572800", "1706659200", "1706745600"],
        ["2024-01-30 00:00:00+09:00", "2024-01-31 00:00:00+09:00", "2024-02-01 00:00:00+10:00"],
        ["1/30/2024 4:00:00 PM EST", "1/31/2024 4:00:00 PM EST", "2/1/2024 1:00:00 PM EST"],
    ],
)
def test_date_spellings(read, dates):
    assert days(read(table(dates))) == DAYS


@pytest.mark.parametrize(
    ("dates", "expected"),
    [
        (["202311", "202312", "202401"], ["2023-11-01", "2023-12-01", "2024-01-01"]),
        (["Nov-99", "Dec-99", "Jan-00"], ["1999-11-01", "1999-12-01", "2000-01-01"]),
        (["2023M11", "2023M12", "2024M01"], ["2023-11-01", "2023-12-01", "2024-01-01"]),
        (["2023Q3", "2023-Q4", "Q1 2024"], ["2023-07-01", "2023-10-01", "2024-01-01"]),
        (["1955", "1956", "1957"], ["1955-01-01", "1956-01-01", "1957-01-01"]),
        (["01/11/1955", "01/12/1955", "01/01/1956"], ["1955-11-01", "1955-12-01", "1956-01-01"]),
    ],
)
def test_periods_are_dated_by_their_first_day(read, dates, expected):
    assert days(read(table(dates))) == expected


def test_times_are_kept_where_dates_would_lose_something(read):
    series = read(table(["2024-10-27T02:30+02:00", "2024-10-27T02:00+01:00", "2024-10-27T02:30+01:00"]))
    assert series.index.equals(pd.date_range("2024-10-27 00:30", periods=3, freq="30min", tz="UTC"))
    assert read("Date,Time,x\n2024-01-30,09:00,1\n2024-01-30,10:00,2\n").index.hour.tolist() == [9, 10]
    tokyo = pd.bdate_range("2024-01-29", periods=9, tz="Asia/Tokyo").tz_convert("UTC")
    assert read(table(tokyo, range(9))).index.equals(tokyo)


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (["1.234,5 €", "-2,00 €", "3 €"], [1234.5, -2, 3]),
        (["1'234.5", "(2.00)", "3-"], [1234.5, -2, -3]),
        (["CHF 1\u202f234,5", "CHF \u22122", "CHF 3"], [1234.5, -2, 3]),
        (["1,23,456.5", "-$2", "$.5"], [123456.5, -2, 0.5]),
        (["Rs.15", "Rs. 2.5", "-Rs.3"], [15, 2.5, -3]),
        (["+1,5%", "0", "-1,5E-1 %"], [1.5, 0, -0.15]),
        (["1,234", "0,998", "1,001"], [1.234, 0.998, 1.001]),
    ],
)
def test_number_spellings(read, values, expected):
    assert read(table(values=values)).tolist() == expected


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("cp1252", "Clôture €"),
        ("cp1250", "Zamknięcie"),
        ("cp1251", "Цена закрытия"),
        ("cp932", "終値"),
        ("gbk", "收盘价"),
    ],
)
def test_code_pages(read, encoding, name):
    text = table().replace("Close", name)
    assert read(text, name.upper(), written_in=encoding).name == name
    assert read(text, written_in=encoding).tolist() == [1.5, 2.25, 3]
    assert read(text, written_in=encoding, encoding=encoding).name == name


@pytest.mark.parametrize(
    ("text", "argument", "value", "first"),
    [
        (table(["01/02/2024", "02/02/2024", "05/02/2024"]), "dayfirst", True, ("2024-02-01", 1.5)),
        (table(["01/02/2024", "02/02/2024", "03/02/2024"]), "dayfirst", False, ("2024-01-02", 1.5)),
        (table(["21/02/20", "22/02/20", "23/02/20"]), "date_format", "%y/%m/%d", ("2021-02-20", 1.5)),
        (table(["45321", "45322", "45323"]), "date_format", "excel", ("2024-01-30", 1.5)),
        (table(["2024_030", "2024_031", "2024_032"]), "date_format", "%Y_%j", ("2024-01-30", 1.5)),
        (table(["30012024", "31012024", "01022024"]), "date_format", "%d%m%Y", ("2024-01-30", 1.5)),
        ("Date,x\n2024-01-30 16,1\n2024-01-31 16,2\n", "date_format", "%Y-%m-%d %H", ("2024-01-30", 1)),
        (table(values=["1.234", "1.236", "1.301"]), "decimal", ",", ("2024-01-30", 1234)),
        (table(values=['"1,234"', "998", "999"], separator=","), "decimal", ".", ("2024-01-30", 1234)),
        (table(values=["shut", "2", "3"]), "missing", ["Shut"], ("2024-01-31", 2)),
        ("Date,a,b\n2024-01-30,1,2\n", "column", "b", ("2024-01-30", 2)),
        ("Trade,Settle,x\n2024-01-30,2024-02-01,1\n", "date_column", "settle", ("2024-02-01", 1)),
    ],
)
def test_ambiguity_names_the_argument_that_settles_it(read, text, argument, value, first):
    with pytest.raises(ValueError, match=f"{argument}="):
        read(text)
    series = read(text, **{argument: value})
    assert (days(series)[0], series.iloc[0]) == first


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (table(values=["1,5", "2,25", "3,1"], separator=","), "Line 2 has 3 cells"),
        (table(values=["999.5", "1,002.5", "998.1"], separator=","), "Line 3 has 3 cells"),
        (table(values=["1,5", "2.25", "3"]), "decimal marks differ"),
        (table(values=["1.5%", "0.02", "3%"]), "units differ"),
        (table(values=["$1.5", "€2", "$3"]), "units differ"),
        (table(values=["1.5", "2.5M", "3"]), "Line 3 has '2.5M'"),
        (table(values=["1.5", "#DIV/0!", "3"]), "Line 3"),
        (table(values=["1.5", "1e999", "3"]), "not a finite number"),
        (table(["2024-01-30", "2024-02-30", "2024-03-01"]), "Line 3 has '2024-02-30'"),
        (table(["30/01/2024", "01/31/2024", "01/02/2024"]), "not a date with the"),
        (table(["2024-01-30", "2024-01-31", "2024-02-0l"]), "Line 4 is not dated"),
        (table(["2O24-01-30", "2024-01-31", "2024-02-01"]), "Line 2 is not dated"),
        (table(["2024-01-30", "", "2024-02-01"]), "Line 3 is not dated"),
        (table(["Jan 20", "Jan 21", "Jan 22"]), "lack a year"),
        (table(["2024-01-30", "2024-01-30", "2024-02-01"]), "repeated: 2024-01-30"),
        ('Date,Close,note\n2024-01-30,1,"a\n2024-01-31,2,b\n2024-02-01,3,"c"\n', "Line 2 has a quotation mark"),
        ("Date,Close,Open\n2024-01-30,101,1\n2024-01-31,102,1\n2024-02-01,10", "Line 4 .* cut short"),
        ("Close\ninf\n0.5\n0.25\n", "Line 2 is not a row of numbers"),
        ("Date,Open\n2024-01-30,1\n", "no column named 'Close'.*'Open'"),
        ("Date,Close\n", "no rows of numbers"),
        ("", "no rows of numbers"),
        pytest.param("1," * 30_000, "limit of 20000 columns", id="wide"),
        ("<!DOCTYPE html><p>Too many requests", "web page"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "old .xls"),
        (b"PK\x03\x04 and no more", "damaged"),
        (bytes(range(256)), "not a text file"),
    ],
)
def test_faults_are_named(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content, "Close")


def test_what_is_repaired_is_reported(read):
    with pytest.warns(UserWarning, match="not sorted"):
        assert read(table([DAYS[1], DAYS[0], DAYS[2]])).tolist() == [2.25, 1.5, 3]
    with pytest.warns(UserWarning, match=r"-99\.99 was taken"):
        assert read(table(values=["1", "-99.99", "-3"])).tolist() == [1, -3]
    with pytest.warns(UserWarning, match="Annual"):
        assert read(",x\n202311,1\n202312,2\n202401,3\n202402,4\n\nAnnual\n,x\n2023,9\n").tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize("text", ["ret\n0.5\n-1.25\n2\n", "ret\n0,5\n-1,25\n2\n", ",ret\n0,0.5\n1,-1.25\n2,2\n"])
def test_undated_files(read, text):
    pd.testing.assert_series_equal(read(text), pd.Series([0.5, -1.25, 2], name="ret"))


def test_worksheets(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes", "exported in 2024"])
    for title, value in (("Bonds", 1.234), ("Stocks", 5.678)):
        sheet = book.create_sheet(title)
        for row in ([], [None, "Date", "Close"], [None, datetime.date(2024, 2, 1), value]):
            sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(ValueError, match=r"'Bonds', 'Stocks'.*sheet="):
        zoo.data.read(tmp_path / "book.xlsx")
    assert zoo.data.read(tmp_path / "book.xlsx", sheet="stocks").to_dict() == {pd.Timestamp("2024-02-01"): 5.678}


def test_size_limits(tmp_path, monkeypatch):
    with open(tmp_path / "large.csv", "wb") as file:
        file.truncate(_cells.LARGEST_FILE + 1)
    with pytest.raises(ValueError, match="limit of 50 MB"):
        zoo.data.read(tmp_path / "large.csv")
    monkeypatch.setattr(_cells, "_LARGEST_UNPACKED", 10**6)
    with zipfile.ZipFile(tmp_path / "large.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", bytes(10**6 + 1))
    with pytest.raises(ValueError, match="unpacks to more"):
        zoo.data.read(tmp_path / "large.xlsx")
