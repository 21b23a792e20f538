"""Importance weights: their effective size, tempering and resampling."""

import numpy as np


def resample(weights: np.ndarray, rng: np.random.Generator, count: int | None = None) -> np.ndarray:
    """Return indices by systematic resampling."""
    edges, count = np.cumsum(weights), count or len(weights)
    marks = (np.arange(count) + rng.random()) * (edges[-1] / count)
    return np.minimum(np.searchsorted(edges, marks, side="right"), np.flatnonzero(weights)[-1])


def effective_share(log_weights: np.ndarray) -> float:
    weights = np.exp(log_weights - log_weights.max())
    return float(weights.sum() ** 2 / np.square(weights).sum() / len(weights))


def next_power(log_weights: np.ndarray, increments: np.ndarray, most: float, share: float) -> float:
    """Return the largest power of `increments`, up to `most`, that leaves this share of effective points."""
    low, high = -40.0, 0.0
    if effective_share(log_weights + most * increments) >= share:
        return most
    for _ in range(16):
        middle = (low + high) / 2
        enough = effective_share(log_weights + most * 2**middle * increments) >= share
        low, high = (middle, high) if enough else (low, middle)
    return most * 2**low


def log_sum_exp(values: np.ndarray) -> np.ndarray:
    """Reduce the first axis. SciPy's version costs 100 microseconds a call, too much inside a step."""
    top = np.maximum(values.max(axis=0), -1e300)
    with np.errstate(divide="ignore"):
        return top + np.log(np.exp(values - top).sum(axis=0))


def choose(log_weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw an index along the first axis."""
    return np.argmax(log_weights + rng.gumbel(size=log_weights.shape), axis=0)
