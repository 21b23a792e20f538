"""Paths of regimes, and the dates on which they break."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from zoo.core.arguments import check_count
from zoo.core.draws import interval_levels


def break_table(index: pd.Index, positions: Sequence[np.ndarray], prob: float) -> pd.DataFrame:
    """Return a row for each break, from its sampled positions: the median date and a central `prob` interval."""
    columns = {
        name: index[np.array([np.quantile(draws, level, method="inverted_cdf") for draws in positions], dtype=int)]
        for name, level in interval_levels(prob).items()
    }
    return pd.DataFrame(columns).rename_axis("break")


def regime_shares(paths: np.ndarray, regimes: int, index: pd.Index) -> pd.DataFrame:
    """Return the share of the paths (draw, time) in each regime on each date."""
    shares = {regime: (paths == regime).mean(axis=0) for regime in range(regimes)}
    return pd.DataFrame(shares, index=index).rename_axis(columns="regime")


def path_with_breaks(breaks: Sequence[int], n: int) -> np.ndarray:
    """Return the path whose new regimes start at the positions `breaks`."""
    positions = np.array([check_count("A break's position", position, 1, n - 1) for position in breaks], dtype=int)
    if (np.diff(positions) <= 0).any():
        raise ValueError(f"The positions of the breaks must rise; got {list(breaks)}.")
    return np.searchsorted(positions, np.arange(n), side="right")
