"""Stock index returns from the data in the `arch` package."""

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
