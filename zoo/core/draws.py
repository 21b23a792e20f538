"""Pick draws out of a posterior, and summarise them."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from samplers.graph.space import Arrays
from zoo.core.arguments import check_probability


def stacked(posterior: xr.Dataset, name: str) -> np.ndarray:
    """Return a variable's draws with the chains one after another on the first axis."""
    if name not in posterior:
        raise ValueError(f"The fit does not hold {name!r}. Was it left out by var_names?")
    values = posterior[name].transpose("chain", "draw", ...).to_numpy()
    return values.reshape(values.shape[0] * values.shape[1], *values.shape[2:])


def one_draw(draws: Arrays, index: int) -> Arrays:
    return {name: values[index] for name, values in draws.items()}


def thinned(total: int, most: int | None) -> np.ndarray:
    """Return the positions of at most `most` evenly spaced draws."""
    return np.linspace(0, total - 1, min(total, most or total)).round().astype(int)


def interval_levels(prob: float) -> dict[str, float]:
    """Return the quantile levels of a median and a central `prob` interval, by their columns' names."""
    prob = check_probability("prob", prob)
    return {"median": 0.5, "lower": (1 - prob) / 2, "upper": (1 + prob) / 2}


def intervals(draws: np.ndarray, index: Any, prob: float) -> pd.DataFrame:
    """Return a row for each column of `draws`: the median and a central `prob` interval."""
    levels = interval_levels(prob)
    return pd.DataFrame(np.quantile(draws, list(levels.values()), axis=0).T, index, list(levels))
