"""Quarterly US output growth and interest rates, from the data in statsmodels and `arch`."""

from importlib import import_module

import numpy as np
import pandas as pd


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
