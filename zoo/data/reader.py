"""Read one dated series from a CSV file."""

import os

import pandas as pd


def read(path: str | os.PathLike[str], column: str | None = None) -> pd.Series:
    """Return a column of a CSV file with ISO dates in its first column, oldest first, with the file's values."""
    frame = pd.read_csv(path, index_col=0)
    numeric = list(frame.select_dtypes("number"))
    if column is None and len(numeric) == 1:
        column = numeric[0]
    if column not in numeric:
        raise ValueError(f"Choose one of the numeric columns {numeric} with column= (--column on the command line).")
    series = frame[column].set_axis(pd.to_datetime(frame.index, format="ISO8601"))
    return series.sort_index().dropna().astype(float)
