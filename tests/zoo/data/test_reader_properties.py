"""A clean series, written with a random mix of vendors' habits, is read back or refused by name."""

import contextlib
import csv
import io
import warnings

import numpy as np
import pandas as pd

import zoo

DATE_FORMATS = [
    *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%Y", "%m/%d/%y", "%d.%m.%y"),
    *("%d-%b-%y", "%d %B %Y", "%b %d, %Y", "%a, %d %b %Y 16:00:00 GMT", "%Y-%m-%dT00:00:00Z", "%m/%d/%Y 16:00"),
    "%Y-%m-%d 00:00:00-05:00",
]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "cp1250"]


def random_file(rng):
    """Return a series and the bytes of a file that holds it in the column "Close"."""

    def pick(*options):
        return options[rng.integers(len(options))]

    start = pd.Timestamp("1950-01-01") + pd.Timedelta(days=rng.integers(25_000))
    index = pd.date_range(start, periods=pick(4, 15, 40), freq=pick("B", "B", "D", "W-FRI", "MS", "BME"))
    places = pick(0, 2, 2, 3, 6)
    series = pd.Series(rng.normal(pick(0, 0, 50, 1000, 2e6), pick(1, 30), len(index)), index).round(places)
    point, group = pick((".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", "\u00a0"))
    unit = pick("{}", "{}", "${}", "{} €", "{}%", " {} ")

    def spell(value):
        return unit.format(f"{value:,.{places}f}".translate({ord(","): group, ord("."): point}))

    date_format, mark = pick(*DATE_FORMATS), pick("", ".", "NA", "#N/A", "null", "-")
    series.iloc[rng.integers(len(series))] = pick(np.nan, 1.0)
    rows = [[d.strftime(date_format), mark if np.isnan(v) else spell(v), spell(7.0)] for d, v in series.items()]
    rows = [[pick("Date", "Datum", ""), pick("Close", "CLOSE", " close "), "Öffnung"], *rows[:: pick(1, -1)]]
    order = pick([0, 1], [0, 1, 2], [0, 2, 1], [2, 1, 0])
    rows = [[row[c] for c in order] for row in rows]
    above = pick(
        [], [["Prices, daily; unadjusted"], []], [["Source", "Börse"], ["Exported", "2024-05-06"], ["Rows", 40]]
    )
    below = pick([], [[], ["Copyright 2024"]], [[""] * len(order)], [["Note: 1,000 shares; see page 2"]])
    text = io.StringIO()
    layout = {"delimiter": pick(*",;\t|"), "lineterminator": pick("\n", "\r\n", "\r")}
    csv.writer(text, quoting=pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL), **layout).writerows(above + rows + below)
    return series.dropna(), text.getvalue().encode(pick(*ENCODINGS)), (date_format, point)


def test_a_file_is_read_right_or_the_error_says_how(tmp_path):
    rng, path, refused = np.random.default_rng(0), tmp_path / "file.csv", 0
    for _ in range(400):
        expected, content, (date_format, point) = random_file(rng)
        path.write_bytes(content)
        try:
            series = zoo.data.read(path, "Close")
        except ValueError as error:
            assert "dayfirst=" in str(error) or "decimal=" in str(error), content
            series = zoo.data.read(path, "Close", dayfirst=date_format.startswith("%d"), decimal=point)
            refused += 1
        assert series.to_dict() == expected.to_dict(), content
        assert series.index.is_monotonic_increasing
    assert refused < 60


def test_damage_never_crashes_the_reader(tmp_path):
    rng, path, survived = np.random.default_rng(1), tmp_path / "file.csv", 0
    for _ in range(400):
        content = bytearray(random_file(rng)[1])
        for position in rng.integers(len(content), size=3):
            content[position : position + rng.integers(3)] = rng.choice(list(b'0123456789,;."\n-e:/ \xe9'), 1).tolist()
        path.write_bytes(content[: rng.integers(len(content) // 2, 2 * len(content))])
        with contextlib.suppress(ValueError), warnings.catch_warnings(action="ignore"):
            assert np.isfinite(zoo.data.read(path, "Close")).all()
            survived += 1
    assert 0 < survived < 400
