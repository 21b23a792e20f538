"""Turn what a user passes into a checked series, or say what is wrong with it."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from zoo.core.arguments import check_choice
from zoo.core.dates import checked_index, name_dates
from zoo.core.notices import ReliabilityWarning, UnitsWarning

PERCENT_IN_UNITS = {"percent": 1.0, "decimal": 0.01}
_LONGEST_ZERO_RUN = 4


def as_series(values: Any) -> pd.Series:
    """Return a float64 copy of a list, array, Series or one-column frame, on a checked index."""
    if hasattr(values, "to_pandas"):
        values = values.to_pandas()
    if isinstance(values, pd.DataFrame):
        if values.shape[1] != 1:
            raise ValueError(f"Expected one series but got the columns {list(values.columns)}. Select one.")
        values = values.iloc[:, 0]
    if not isinstance(values, pd.Series):
        array = np.ma.filled(values.astype(float), np.nan) if np.ma.isMaskedArray(values) else np.asarray(values)
        if array.ndim == 2 and array.shape[1] == 1:
            array = array[:, 0]
        if array.ndim != 1:
            raise ValueError(
                f"Expected one series of numbers but got a {type(values).__name__} of shape {array.shape}."
            )
        values = pd.Series(array)
    if values.dtype.kind in "bcmM":
        raise ValueError(f"Expected real numbers but got values of type {values.dtype}.")
    parsed = pd.to_numeric(values, errors="coerce")
    if (text := parsed.isna() & values.notna()).any():
        raise ValueError(f"Not a number: {values[text].iloc[0]!r}, at {name_dates(values.index[text])}.")
    floats = parsed.to_numpy(dtype=float, na_value=np.nan, copy=True)
    return pd.Series(floats, index=checked_index(values.index), name=values.name)


def check_finite(series: pd.Series) -> None:
    if (gaps := series.isna()).any():
        raise ValueError(
            f"The series has gaps (NaN) at {name_dates(series.index[gaps])}. Drop those dates from the prices before "
            "computing returns."
        )
    if (infinite := np.isinf(series)).any():
        raise ValueError(f"The series is infinite at {name_dates(series.index[infinite])}. Is a price zero there?")


def looks_like_prices(values: np.ndarray) -> bool:
    """Whether the values are levels: very persistent, or positive and either persistent or far from zero."""
    centred = values - values.mean()
    persistence = centred[1:] @ centred[:-1] / (centred @ centred)
    if values.min() > 0 and ((values.size >= 10 and persistence > 0.6) or values.mean() > 8 * values.std()):
        return True
    return bool(values.size >= 50 and persistence > 0.97)


def recognise_units(values: np.ndarray) -> str:
    return "decimal" if values.std() < 0.1 and np.abs(values).max() < 1 else "percent"


def as_returns(y: Any, *, least: int, purpose: str, units: str, opening: int | None = None) -> tuple[pd.Series, str]:
    """Return checked returns and their units, "percent" or "decimal". NaNs at either end are dropped.

    `least` is the number of observations that `purpose` needs. With `opening`, only that many decide the units.
    """
    check_choice("units", units, ("auto", *PERCENT_IN_UNITS))
    series = as_series(y)
    present = np.flatnonzero(series.notna())
    series = series.iloc[present[0] : present[-1] + 1] if present.size else series.iloc[:0]
    check_finite(series)
    span = f" ({name_dates(series.index[:1])} to {name_dates(series.index[-1:])})" if len(series) else ""
    if len(series) < least:
        raise ValueError(f"Too few observations for {purpose}: {len(series)}{span}, and at least {least} are needed.")
    values = series.to_numpy()
    if np.ptp(values) <= 1e-12 * np.abs(values).max():
        raise ValueError(f"The series is constant at {values[0]:g}{span}, so it has no volatility to model.")
    if units == "auto":
        if looks_like_prices(values):
            raise ValueError(
                f"The series{span} looks like prices or other levels, not returns. Pass 100 * np.log(prices).diff(). "
                'If these are returns, say so with units="percent" or units="decimal".'
            )
        units = recognise_units(values[:opening])
        if units == "decimal":
            warnings.warn(
                f"The returns look like decimals (standard deviation {values[:opening].std():.2g}), so the default "
                'priors are rescaled to match. Pass units="decimal" to confirm or units="percent" to override.',
                UnitsWarning,
                stacklevel=4,
            )
    return series, units


def warn_of_zero_runs(series: pd.Series) -> None:
    """Warn of stale prices, for a model in which a regime's variance can shrink to fit them."""
    edges = np.flatnonzero(np.diff(np.concatenate([[0], series.to_numpy() == 0, [0]])))
    starts, lengths = edges[::2], edges[1::2] - edges[::2]
    if lengths.size and lengths.max() > _LONGEST_ZERO_RUN:
        warnings.warn(
            f"{lengths.max()} returns in a row are zero from {name_dates(series.index[[starts[lengths.argmax()]]])}. "
            "A regime with almost no variance may be spent on them; drop the dates if the market was closed.",
            ReliabilityWarning,
            stacklevel=4,
        )
