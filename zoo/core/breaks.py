"""Summaries of sampled regime paths."""

from collections.abc import Sequence

import numpy as np
import pandas as pd


def break_table(index: pd.Index, positions: Sequence[np.ndarray], prob: float) -> pd.DataFrame:
    """Return a row for each break, from its sampled positions: the median date and a central `prob` interval."""
    if not 0 < prob < 1:
        raise ValueError(f"prob must lie between 0 and 1; got {prob!r}.")
    levels = {"median": 0.5, "lower": (1 - prob) / 2, "upper": (1 + prob) / 2}
    columns = {
        name: index[np.array([np.quantile(draws, level, method="inverted_cdf") for draws in positions], dtype=int)]
        for name, level in levels.items()
    }
    return pd.DataFrame(columns).rename_axis("break")


def regime_shares(paths: np.ndarray, regimes: int, index: pd.Index) -> pd.DataFrame:
    """Return the share of the paths (draw, time) in each regime on each date."""
    shares = {regime: (paths == regime).mean(axis=0) for regime in range(regimes)}
    return pd.DataFrame(shares, index=index).rename_axis(columns="regime")
