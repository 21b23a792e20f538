"""Turn what a user passes into a checked frame of equally spaced rows, or say what is wrong with it."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from samplers.kernels.var.state import columns_of, residual_covariance
from zoo.core.dates import name_dates
from zoo.core.notices import UnitsWarning
from zoo.core.series import as_series

_RESAMPLE = "Resample every column to the lowest frequency."
_LONGEST_CLOSURE = 14  # days, of a market with daily data
_ORDINARY_SHOCKS = (0.01, 10.0)  # standard deviations that the default priors allow for


def as_frame(values: Any, lags: int, regimes: int) -> pd.DataFrame:
    """Return a float64 copy of a frame, Series or array. Incomplete rows at either end are dropped."""
    frame = _numeric(values)
    complete = np.flatnonzero(frame.notna().all(axis=1))
    if len(frame) and not complete.size:
        counts = ", ".join(f"{name!r} has {count}" for name, count in frame.count().items())
        raise ValueError(f"No date has a value in every column ({counts}). Are their frequencies or dates different?")
    frame = frame.iloc[complete[0] : complete[-1] + 1] if complete.size else frame
    for name, column in frame.items():
        _check_values(name, column)
    width = frame.shape[1]
    if len(frame) < (least := lags + regimes * (1 + width * lags) + width):
        raise ValueError(
            f"Too few rows: {len(frame)}, and {width} variables with lags={lags} need at least {least} for {regimes} "
            f"regime{'s' * (regimes > 1)}."
        )
    _check_spacing(frame.index)
    for name, column in frame.items():
        _check_variation(name, column.to_numpy())
    _check_rank(frame, lags)
    return frame


def _numeric(values: Any) -> pd.DataFrame:
    values = values.to_pandas() if hasattr(values, "to_pandas") else values
    if not isinstance(values, pd.DataFrame | pd.Series | dict) and np.ndim(values) not in (1, 2):
        raise ValueError(
            f"Expected a column for each variable, but got a {type(values).__name__} of shape {np.shape(values)}."
        )
    frame = pd.DataFrame(values)
    if frame.shape[1] == 0:
        raise ValueError("The data have no columns.")
    if isinstance(frame.columns, pd.MultiIndex):
        raise ValueError("The columns have a MultiIndex. Give each variable one name.")
    if (repeated := frame.columns.map(str).duplicated()).any():
        raise ValueError(f"These column names are repeated: {list(frame.columns[repeated])}.")
    as_series(pd.Series(0.0, frame.index))  # a fault of the index is no column's
    columns = {}
    for name, column in frame.items():
        try:
            columns[name] = as_series(column)
        except ValueError as error:
            raise ValueError(f"Column {name!r}: {error} Dates belong in the index.") from None
    return pd.DataFrame(columns)


def _stride(positions: np.ndarray) -> int:
    """Return the spacing that all the positions keep, or 1 if they are too few to tell."""
    return int(np.gcd.reduce(np.diff(positions))) if positions.size > 10 else 1


def _check_values(name: Any, column: pd.Series) -> None:
    if (gaps := column.isna()).any():
        if gaps.mean() > 0.45:
            raise ValueError(
                f"The frequencies look mixed: {name!r} has a value on only {column.count()} of {len(column)} dates. "
                + _RESAMPLE
            )
        raise ValueError(
            f"Column {name!r} has gaps (NaN) at {name_dates(column.index[gaps])}. Fill them, or cut the sample."
        )
    if (infinite := np.isinf(column)).any():
        raise ValueError(f"Column {name!r} is infinite at {name_dates(column.index[infinite])}.")


def _check_spacing(index: pd.Index) -> None:
    stamps = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    if isinstance(stamps, pd.DatetimeIndex):
        steps = ((stamps[1:] - stamps[:-1]) / pd.Timedelta(days=1)).to_numpy()
    elif pd.api.types.is_numeric_dtype(stamps):
        steps = np.diff(stamps.to_numpy(dtype=float))
    else:
        return
    usual = np.quantile(steps, 0.5, method="lower")
    if isinstance(stamps, pd.DatetimeIndex) and usual < 5:  # weekends and holidays are not gaps
        long = steps > max(4 * usual, min(usual, 1.0) * 4.5)
        mixed = np.convolve(long, np.ones(5), "same") == 5
        odd = mixed | (steps > _LONGEST_CLOSURE)
    else:
        odd = (steps > 1.7 * usual) | (steps < 0.4 * usual)
        mixed = np.convolve(odd, np.ones(3), "same") == 3
    if odd.any():
        first = int(np.argmax(mixed if mixed.any() else odd))
        where = f"{name_dates(index[[first + 1]])} follows {name_dates(index[[first]])}"
        if mixed.any() or steps[first] < usual:
            raise ValueError(f"The frequencies look mixed: {where}, unlike most of the rows. {_RESAMPLE}")
        raise ValueError(f"The dates have a gap: {where}. A lag must be the same time span in every row.")


def _check_variation(name: Any, values: np.ndarray) -> None:
    if np.ptp(values) <= 1e-12 * np.abs(values).max():
        raise ValueError(f"Column {name!r} is constant at {values[0]:g}. Drop it: the model has an intercept.")
    if values.std() < 1e-5 * abs(values.mean()):
        raise ValueError(
            f"Column {name!r} is almost constant beside its level of {values.mean():g}. Subtract that level."
        )
    if (stride := _stride(np.flatnonzero(np.diff(values)))) > 1:
        raise ValueError(f"The frequencies look mixed: {name!r} changes only every {stride} rows. {_RESAMPLE}")


def _check_rank(frame: pd.DataFrame, lags: int) -> None:
    columns = columns_of(frame.to_numpy(), lags)[1:].T
    columns = columns - columns.mean(axis=0)
    _, singular, directions = np.linalg.svd(columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300), False)
    if singular[-1] < 1e-6:
        involved = np.abs(directions[-1]).reshape(lags + 1, -1).max(axis=0) > 1e-3
        raise ValueError(
            f"The columns {list(frame.columns[involved])} are collinear: a combination of them and their lags is "
            "constant, so an equation would have no error. Drop one."
        )


def warn_of_scales(frame: pd.DataFrame, lags: int) -> None:
    """Warn where the default priors, which are meant for percent, would overrule the data."""
    shocks = np.sqrt(np.diag(residual_covariance(frame.to_numpy(), lags)))
    odd = (shocks < _ORDINARY_SHOCKS[0]) | (shocks > _ORDINARY_SHOCKS[1]) | (frame.mean().abs().to_numpy() > 1000)
    if odd.any():
        found = ", ".join(
            f"{name!r} has mean {frame[name].mean():.3g} and shocks of about {shock:.2g}"
            for name, shock in zip(frame.columns[odd], shocks[odd], strict=True)
        )
        warnings.warn(
            f"The default priors assume columns on the scale of percent growth or interest rates, but {found}. The "
            "priors may overrule the data: rescale the columns, or pass priors for b_0, B_0 and Omega_0.",
            UnitsWarning,
            stacklevel=3,
        )
