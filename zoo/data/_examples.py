"""Example series, from the data that `arch` and statsmodels ship."""

from importlib import import_module

import numpy as np
import pandas as pd


def _log_returns(name: str) -> pd.Series:
    prices = import_module(f"arch.data.{name}").load()["Adj Close"]
    return (100 * np.log(prices).diff()).iloc[1:].rename(name).rename_axis("date")


def sp500() -> pd.Series:
    """Return daily log returns of the S&P 500 in percent, 1999 to 2018."""
    return _log_returns("sp500")


def nasdaq() -> pd.Series:
    """Return daily log returns of the NASDAQ Composite in percent, 1999 to 2018."""
    return _log_returns("nasdaq")


def us_macro() -> pd.DataFrame:
    """Return US output growth, the short rate and a spread, 1959Q2 to 2009Q3, dated by each quarter's first day.

    `growth` is 100 times the change in the log of real GDP, not annualised, and `short_rate` the three-month Treasury
    bill rate in percent a year; both are from statsmodels' `macrodata`. `spread` is Moody's Aaa corporate yield, from
    `arch` and averaged over the quarter, less the bill rate. So it holds a credit premium as well as the slope of the
    Treasury curve.
    """
    macro = import_module("statsmodels.datasets.macrodata").load_pandas().data
    quarters = pd.PeriodIndex.from_fields(
        year=macro["year"].astype(int), quarter=macro["quarter"].astype(int), freq="Q"
    )
    macro = macro.set_axis(pd.DatetimeIndex(quarters.to_timestamp(), freq="QS", name="date"))
    long_rate = import_module("arch.data.default").load()["AAA"].resample("QS").mean().reindex(macro.index)
    columns = {
        "growth": 100 * np.log(macro["realgdp"]).diff(),
        "short_rate": macro["tbilrate"],
        "spread": long_rate - macro["tbilrate"],
    }
    return pd.DataFrame(columns).iloc[1:]
