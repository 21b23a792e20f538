"""Impulse responses."""

import numpy as np
import pandas as pd

from zoo.core.draws import interval_levels


def response_table(coefs: np.ndarray, impacts: np.ndarray, horizon: int, names: pd.Index, prob: float) -> pd.DataFrame:
    """Summarise the responses to the shocks `impacts` (draw, regime, variable, shock) over the draws.

    `coefs` is (draw, regime, lag, equation, variable); its regime axis may have length one.
    """
    recent, quantiles, columns = [impacts], [], interval_levels(prob)
    for _ in range(horizon + 1):
        quantiles.append(np.quantile(recent[0], list(columns.values()), axis=0))
        recent = [sum(coefs[:, :, lag] @ earlier for lag, earlier in enumerate(recent)), *recent][: coefs.shape[2]]
    levels = {"regime": range(impacts.shape[1]), "shock": names, "variable": names, "step": range(horizon + 1)}
    index = pd.MultiIndex.from_product(list(levels.values()), names=list(levels))
    rows = np.array(quantiles).transpose(2, 4, 3, 0, 1).reshape(-1, 3)
    return pd.DataFrame(rows, index, list(columns)).sort_index()
