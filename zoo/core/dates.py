"""Check, name and continue the index of a series."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd


def name_dates(labels: Sequence[Any] | pd.Index, most: int = 5) -> str:
    """List index labels for a message."""
    names = [
        str(label.date()) if isinstance(label, pd.Timestamp) and label == label.normalize() else str(label)
        for label in labels[:most]
    ]
    return ", ".join(names) + (f" and {len(labels) - most} more" if len(labels) > most else "")


def checked_index(index: pd.Index) -> pd.Index:
    """Return the index, with date objects and ISO date strings as timestamps. It must rise strictly."""
    if isinstance(index, pd.MultiIndex):
        raise ValueError("The data have a MultiIndex. Index them by date alone.")
    if index.inferred_type in ("date", "datetime"):
        index = pd.DatetimeIndex(index)
    elif index.inferred_type == "string":
        try:
            index = pd.to_datetime(index, format="ISO8601")
        except ValueError:
            raise ValueError(
                f"The index holds text that is not an ISO date ({name_dates(index, 3)}), so its order cannot be "
                "checked. Convert it with pd.to_datetime, or pass the values alone."
            ) from None
    if index.hasnans:
        raise ValueError(f"The dates are missing in rows {name_dates(np.flatnonzero(index.isna()).tolist())}.")
    if index.has_duplicates:
        raise ValueError(f"These dates are repeated: {name_dates(index[index.duplicated()].unique())}.")
    if not index.is_monotonic_increasing:
        first = int(np.argmax(index[1:] < index[:-1]))
        raise ValueError(
            f"The dates are not sorted: {name_dates(index[[first + 1]])} comes after {name_dates(index[[first]])}. "
            "Sort the data, oldest first, before computing returns."
        )
    return index


def _like(index: pd.Index, dates: pd.Index) -> pd.Index:
    """Put dates in the time zone or the periods of `index`."""
    if isinstance(dates, pd.DatetimeIndex) and isinstance(index, pd.PeriodIndex):
        return checked_index(dates.to_period(index.freq))
    if isinstance(dates, pd.DatetimeIndex) and isinstance(index, pd.DatetimeIndex):
        return dates.tz_convert(index.tz) if dates.tz and index.tz else dates.tz_localize(index.tz)
    return dates


def future_dates(index: pd.Index, horizon: int, dates: Any = None) -> pd.Index:
    """Return `dates`, checked, or else continue `index`. Trading days continue as weekdays, holidays unknown."""
    if dates is not None:
        future = _like(index, checked_index(pd.Index(dates if pd.api.types.is_list_like(dates) else [dates])))
        if len(future) != horizon:
            raise ValueError(f"{len(future)} dates were given for a horizon of {horizon}.")
        if isinstance(future, type(index)) and not future[0] > index[-1]:
            raise ValueError(f"The forecast dates must come after {name_dates(index[-1:])}.")
        return future
    if isinstance(index, pd.PeriodIndex):
        return pd.period_range(index[-1], periods=horizon + 1)[1:]
    recent = index[-60:]
    if not isinstance(index, pd.DatetimeIndex):
        return pd.Index(index[-1] + np.sort(np.diff(recent))[(len(recent) - 1) // 2] * np.arange(1, horizon + 1))
    with pd.option_context("future.infer_freq_returns_offset", True):
        step = index.freq or (pd.infer_freq(recent) if len(recent) > 7 else None)
    if step is None:
        gap = (recent[1:] - recent[:-1]).median()
        days = gap / pd.Timedelta(days=1)
        if 0.9 < days < 4 and (recent.day_of_week < 5).all():
            step = pd.offsets.BDay()
        elif 0.9 < days < 4 and len(recent) > 20:  # a market that trades on Sundays
            step = pd.offsets.CustomBusinessDay(weekmask=[day in recent.day_of_week for day in range(7)])
        elif days > 25:
            months = round(days / 30.44)
            if np.median(recent.day) > 25:  # last trading days of the month
                last = index[-1] + pd.offsets.MonthEnd(0)
                return pd.DatetimeIndex([last + pd.offsets.MonthEnd(months * i) for i in range(1, horizon + 1)])
            step = pd.DateOffset(months=months)
        else:
            step = pd.DateOffset(days=round(days)) if days > 0.9 else gap
    return pd.date_range(index[-1], periods=horizon + 1, freq=step)[1:]
