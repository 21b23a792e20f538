"""Helpers that tests, replications and benchmarks share."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from samplers.evidence.posterior import effective_size
from zoo.core.paths import change_point_transition

SHARED = Path(os.environ.get("ZOO_REFERENCE_DATA", Path(__file__).parents[2] / "shared"))


def reference_file(name):
    """Return the path of a licensed file such as "data/crsp_daily.csv", or skip the test."""
    if not (SHARED / name).is_file():
        pytest.skip(f"{name} is licensed data, not part of the project; set ZOO_REFERENCE_DATA to its folder")
    return SHARED / name


def reference_data(name):
    frame = pd.read_csv(reference_file(f"data/{name}"))
    return frame.set_index(pd.DatetimeIndex(frame.pop("date"))) if "date" in frame else frame


def z_scores(chain, independent):
    """Compare the column means of a Markov chain with those of independent draws, in standard errors."""
    chain, independent = np.asarray(chain, dtype=float), np.asarray(independent, dtype=float)
    sizes = np.array([effective_size(column[None]) for column in chain.T])
    variance = chain.var(axis=0) / sizes + independent.var(axis=0) / len(independent)
    return (chain.mean(axis=0) - independent.mean(axis=0)) / np.sqrt(variance)


def reach_probabilities(stay, n):
    """P(every regime occurs in n observations | stay), for each row of `stay`."""
    return np.linalg.matrix_power(change_point_transition(stay), n - 1)[..., 0, -1]
