"""Score estimates of the volatility against the squared returns."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from zoo.core.arguments import check_count
from zoo.core.series import as_series, check_finite


def _mean_and_error(values: np.ndarray, lags: int) -> tuple[float, float]:
    from statsmodels.stats.sandwich_covariance import S_hac_simple

    return float(values.mean()), float(np.sqrt(S_hac_simple(values - values.mean(), lags).item()) / values.size)


def compare_volatility(y: Any, volatilities: Mapping[str, Any], lags: int | None = None) -> pd.DataFrame:
    """Score estimates of the volatility (standard deviations, by name) against the squared returns, best first.

    `bias` is the mean of estimated variance less squared return and `mse` its mean square; `mse_difference` is the
    excess over the best. Errors are Newey and West's (1987), by default with 4 (n / 100)^(2/9) `lags`. The dates of `y`
    choose the sample. A smoothed estimate has seen the return that it is scored on, so this measures fit; for
    forecasts use `zoo.backtest`.
    """
    y, errors = as_series(y), {}
    check_finite(y)
    if not volatilities or len(y) < 2:
        raise ValueError("Give at least two returns, and a dictionary from names to volatilities.")
    lags = int(4 * (len(y) / 100) ** (2 / 9)) if lags is None else check_count("lags", lags, 0)
    for name, given in volatilities.items():
        series = as_series(given)
        dated = isinstance(given, pd.Series | pd.DataFrame)
        values = (series.reindex(y.index) if dated else series).to_numpy()
        if values.size != len(y) or not (np.isfinite(values) & (values >= 0)).all():
            raise ValueError(f"{name!r} must give a standard deviation for each of the {len(y)} dates of the returns.")
        errors[name] = values**2 - y.to_numpy() ** 2
    best = min(errors.values(), key=lambda error: error @ error)
    rows = {
        name: (*_mean_and_error(error, lags), np.mean(error**2), *_mean_and_error(error**2 - best**2, lags))
        for name, error in errors.items()
    }
    columns = ["bias", "bias_se", "mse", "mse_difference", "mse_difference_se"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).sort_values("mse", kind="stable")
